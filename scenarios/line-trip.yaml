# A tie line of the two-area grid trips and closes again; RTUs report its breakers at once.
seed: 1
duration: 10
grid: {case: kundur}
events:
  - {at: 2, type: line_trip, line: [7, 8], circuit: 2}
  - {at: 6.5, type: line_close, line: [7, 8], circuit: 2}
pmus:
  - {buses: [6, 9], rate: 30, noise: {tve: 0.00388}, link: {delay: 0.02, jitter: 0.005}}
rtus:
  - {buses: all, period: 4, window: 2, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: hybrid, type: two_pass, pmu_weight: 5}
expect:
  - {estimator: hybrid, metric: rmse, after: 2, relative_to: classical, max: 0.8}
