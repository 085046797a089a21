# Loads wander at random, and a turbine forces Kundur's two areas to swing against each other.
name: forced-oscillation
seed: 1
duration: 15
grid:
  case: kundur
  fluctuation: {sigma: 0.003, correlation_time: 5}
events:
  - {at: 5, type: forced_oscillation, bus: 1, frequency: 0.6, amplitude: 0.1}
pmus:
  - buses: [5, 9]
    rate: 30
    noise: {tve: 0.00388}
rtus:
  - buses: all
    period: 4
    window: 2
    noise: {relative: 0.02, floor: 0.001}
estimators:
  - {name: classical, type: wls}
  - {name: hybrid, type: two_pass, pmu_weight: 5, ageing: 4}
expect:
  - {estimator: hybrid, metric: rmse, after: 5, relative_to: classical, max: 0.8}
