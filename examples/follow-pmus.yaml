# The estimator in follow_pmus.py, against the classical one. These four PMUs see all 14 buses.
duration: 8
grid: {case: ieee14}
events:
  - {at: 2, type: load_step, bus: 9, scale: 1.8}
pmus:
  - {buses: [2, 6, 7, 9], rate: 30, noise: {tve: 0.005}}
rtus:
  - {buses: all, period: 4, window: 2, noise: {relative: 0.02, floor: 0.001}}
estimators:
  - {name: classical, type: wls}
  - {name: mine, type: follow_pmus:FollowPmus, memory: 2}
expect:
  - {estimator: mine, metric: rmse, after: 2, relative_to: classical, max: 0.8}
