# Noisy PMUs; `buffer` averages while the grid is steady and lets go when a generator trips.
name: repair-buffer
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - {buses: [2, 6, 7, 9], rate: 30, noise: {tve: 0.00388}}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [buffer]}
expect:
  - {estimator: plain, metric: rmse, after: 1, before: 3, min: 0.001}
  - {estimator: repaired, metric: rmse, after: 1, before: 3, relative_to: plain, max: 0.6}
  - {estimator: repaired, metric: rmse, after: 3, relative_to: plain, max: 1}
  - {estimator: repaired, metric: buffer_delay, max: 0.5}
