# A load rises by half, seen by two PMU fleets of different rates and quality.
seed: 1
duration: 8
grid: {case: ieee14}
events:
  - {at: 2, type: load_step, bus: 3, scale: 1.5}
pmus:
  - {buses: [2, 9], rate: 60, noise: {tve: 0.002}}
  - {buses: [6], rate: 30, noise: {tve: 0.005}, link: {delay: 0.04, jitter: 0.01}}
rtus:
  - {buses: all, period: 5, window: 2, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: hybrid, type: two_pass, pmu_weight: 5}
expect:
  - {estimator: hybrid, metric: rmse, after: 2, relative_to: classical, max: 0.7}
