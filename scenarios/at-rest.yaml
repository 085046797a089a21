# A grid at rest, perfect meters everywhere: each estimator must recover the power flow.
duration: 2
grid: {case: ieee14}
pmus:
  - {buses: all, rate: 30}
rtus:
  - {buses: all, period: 1, currents: true}
estimators:
  - {name: classical, type: wls}
  - {name: linear, type: pmu_linear}
  - {name: hybrid, type: two_pass}
expect:
  - {estimator: classical, metric: max_error, max: 1.0e-6}
  - {estimator: linear, metric: max_error, max: 1.0e-6}
  - {estimator: hybrid, metric: max_error, max: 1.0e-6}
