# Lost frames leave buses unobserved; `fill_gaps` bridges the short gaps.
name: repair-gaps
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - buses: [2, 6, 7, 9]
    rate: 30
    noise: {tve: 0.001}
    dropout: {probability: 0.1, burst: 2}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [fill_gaps]}
expect:
  - {estimator: plain, metric: coverage, after: 1, min: 0.8, max: 0.95}
  - {estimator: repaired, metric: coverage, after: 1, min: 0.97}
  - {estimator: repaired, metric: rmse, after: 1, relative_to: plain, max: 1.2}
