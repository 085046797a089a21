# The model has one line's reactance 40% high; `model_validation` ranks it first and corrects it.
name: repair-parameter
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - {buses: all, rate: 30, noise: {tve: 0.001}}
model_error:
  branches: [{line: [2, 4], x: 1.4}]
estimators:
  - {name: plain, type: pmu_linear}
  - name: repaired
    type: pmu_linear
    conditioning: [{type: model_validation, correct_parameters: true}]
expect:
  - {estimator: plain, metric: rmse, after: 2.5, min: 0.0005}
  - {estimator: repaired, metric: rmse, after: 2.5, max: 0.00025}
  - {estimator: repaired, metric: parameters_found, min: 1}
