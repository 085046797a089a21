# Bursts of lost and late frames: a PMU-only estimator has gaps, and a hybrid has none.
seed: 1
duration: 8
grid: {case: ieee14}
events:
  - {at: 2, type: load_step, bus: 3, scale: 1.5}
pmus:
  - buses: [2, 6, 7, 9]
    rate: 60
    noise: {tve: 0.00388}
    dropout: {probability: 0.1, burst: 6}
    link: {delay: 0.05, jitter: 0.02}
pdc: {wait: 0.08}
rtus:
  - {buses: all, period: 5, window: 2, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: linear, type: pmu_linear}
  - {name: hybrid, type: two_pass, pmu_weight: 5}
expect:
  - {estimator: linear, metric: coverage, min: 0.7, max: 0.95}
  - {estimator: hybrid, metric: coverage, min: 1}
  - {estimator: hybrid, metric: latency, max: 0.08}
  - {estimator: hybrid, metric: rmse, after: 2, relative_to: classical, max: 0.7}
