# The fewest PMUs that see all 14 buses follow a load step by themselves, with no help from SCADA.
seed: 1
duration: 4
grid: {case: ieee14}
events:
  - {at: 1, type: load_step, bus: 14, scale: 2}
pmus:
  - {buses: optimal, rate: 30, noise: {tve: 0.00388}}
rtus:
  - {buses: all, period: 2, window: 1, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: pmus-alone, type: pmu_linear}
expect:
  - {estimator: pmus-alone, metric: coverage, min: 1}
  - {estimator: pmus-alone, metric: rmse, after: 1, relative_to: classical, max: 0.8}
