# Karlsen's (2016) experiment: the Alta plant trips in the 50 Hz Finnmark grid, with assumed dynamics.
name: finnmark
seed: 1
duration: 32
grid:
  case: finnmark10
events:
  - {at: 5, type: generator_trip, bus: 3}
pmus:
  - buses: [1, 5, 7, 10]
    rate: 50
    noise: {tve: 0.00388}
rtus:
  - buses: all
    period: 10
    window: 5
    noise: {relative: 0.02, floor: 0.0001}   # the base is 1,000 MVA, so flows are small
estimators:
  - {name: classical, type: wls}
  - {name: hybrid, type: two_pass, pmu_weight: 5}
  - {name: hybrid-aged, type: two_pass, pmu_weight: 5, ageing: 10}
expect:
  - {estimator: hybrid, metric: rmse, after: 5, relative_to: classical, max: 0.8}
  - {estimator: hybrid-aged, metric: rmse, after: 5, relative_to: classical, max: 0.8}
