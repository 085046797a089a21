# The 39-bus grid splits in two, and a bus goes dead for three seconds.
name: islanding
seed: 1
duration: 10
grid:
  case: ieee39
events:
  - {at: 2, type: line_trip, line: [16, 19]}               # leaves 19, 20, 33 and 34 on their own
  - {at: 4, type: line_trip, line: [12, 11], reclose: 3}
  - {at: 4, type: line_trip, line: [12, 13], reclose: 3}   # nothing feeds bus 12 now
pmus:
  - buses: [2, 6, 10, 16, 20, 23, 29]
    rate: 30
    noise: {tve: 0.00388}
rtus:
  - buses: all
    period: 2
    window: 1
    noise: {relative: 0.02, floor: 0.001}
estimators:
  - {name: classical, type: wls}
  - {name: hybrid, type: two_pass, pmu_weight: 5}
expect:
  - {estimator: classical, metric: rmse, after: 8, max: 0.02}
  - {estimator: hybrid, metric: rmse, after: 8, max: 0.02}
  - {estimator: hybrid, metric: coverage, after: 8, min: 0.99}
