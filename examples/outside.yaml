# Two outside programs, each beside the built-in estimator that does the same job.
duration: 4
grid: {case: ieee14}
events:
  - {at: 1.5, type: line_trip, line: [2, 4]}
pmus:
  - {buses: [2, 4, 6, 7, 9], rate: 30, noise: {tve: 0.005}}
rtus:
  - {buses: all, period: 1, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: linear, type: pmu_linear}
  - {name: outside-linear, type: external, command: "{python} outside_linear.py"}
  - {name: classical, type: wls}
  - {name: power-grid-model, type: external, command: "{python} outside_power_grid_model.py"}
expect:
  - {estimator: outside-linear, metric: rmse, relative_to: linear, min: 0.8, max: 1.25}
  - {estimator: power-grid-model, metric: rmse, relative_to: classical, min: 0.8, max: 1.25}
