# A 100 ms fault, cleared by a line trip: over before any scan, but plain to the PMUs.
seed: 1
duration: 6
grid: {case: ieee14}
events:
  - {at: 1.5, type: fault, bus: 4, duration: 0.1, trip_line: [4, 5]}
pmus:
  - {buses: [2, 6, 7, 9], rate: 60, noise: {tve: 0.00388}, link: {delay: 0.02, jitter: 0.005}}
rtus:
  - {buses: all, period: 4, window: 2, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: linear, type: pmu_linear}
  - {name: hybrid, type: two_pass, pmu_weight: 5}
expect:
  - {estimator: classical, metric: max_error, min: 0.5}
  - {estimator: linear, metric: max_error, max: 0.03}
  - {estimator: linear, metric: detection_delay, max: 0.1}
  - {estimator: hybrid, metric: rmse, relative_to: classical, max: 0.5}
