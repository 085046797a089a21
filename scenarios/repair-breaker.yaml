# A closed line is reported open; `model_validation` overrules the report.
name: repair-breaker
duration: 6
grid: {case: ieee14}
rtus:
  - {buses: all, period: 0.5, noise: {relative: 0.01, floor: 0.001}}
data_faults:
  - {type: breaker_status, at: 3, line: [1, 5], reported: open}
estimators:
  - {name: plain, type: wls}
  - {name: repaired, type: wls, conditioning: [model_validation]}
expect:
  - {estimator: plain, metric: rmse, before: 2.9, max: 0.003}
  - {estimator: plain, metric: rmse, after: 3, min: 0.005}
  - {estimator: repaired, metric: rmse, after: 3, max: 0.003}
  - {estimator: repaired, metric: topology_found, min: 1}
  - {estimator: repaired, metric: false_switchings, max: 0}
