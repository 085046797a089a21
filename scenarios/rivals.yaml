# The hybrids from Chejarla's thesis and a Kalman filter follow a generator trip between two scans.
duration: 4
seed: 1
grid: {case: ieee14}
events:
  - {at: 1, type: generator_trip, bus: 2}
pmus:
  - buses: [2, 9]
    rate: 30
    noise: {tve: 0.00388}
    dropout: {probability: 0.01, burst: 3}
rtus:
  - {buses: all, period: 10, window: 5, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: sequential, type: sequential}
  - {name: single-stage, type: single_stage}
  - {name: pseudo-flow, type: pseudo_flow}
  - {name: rbf, type: rbf}
  - {name: kalman, type: ekf}
expect:
  - {estimator: single-stage, metric: rmse, after: 1, relative_to: classical, max: 0.3}
  - {estimator: sequential, metric: rmse, after: 1, relative_to: classical, max: 0.8}
  - {estimator: kalman, metric: rmse, after: 1, relative_to: classical, max: 0.8}
  - {estimator: pseudo-flow, metric: rmse, after: 1, relative_to: classical, max: 0.9}
  - {estimator: rbf, metric: rmse, after: 1, relative_to: classical, max: 0.5}
