# A current reads double through a load step; `ptdf` finds the flow that no injection explains.
name: repair-ptdf
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: load_step, bus: 14, scale: 1.3}
pmus:
  - {buses: [2, 4, 5, 6, 7, 9], rate: 30, noise: {tve: 0.001}}
data_faults:
  - {type: scale, at: 2, duration: 3, channel: "I:2-5", factor: 2}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [ptdf]}
expect:
  - {estimator: plain, metric: rmse, before: 1.9, max: 0.0004}
  - {estimator: plain, metric: rmse, after: 2, min: 0.0007}
  - {estimator: repaired, metric: rmse, after: 2, max: 0.0004}
  - {estimator: repaired, metric: bad_found_share, min: 1}
  - {estimator: repaired, metric: falsely_rejected, max: 0}
