# A PMU loses GPS and drifts; `sync_check` leaves it out while its status word says so.
name: repair-sync
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - buses: [2, 4, 6, 7, 9]
    rate: 30
    noise: {tve: 0.001}
    devices:
      - {bus: 4, clock: {gps_loss: [{at: 2, duration: 3, drift: 3.0e-5}]}}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [sync_check]}
expect:
  - {estimator: plain, metric: rmse, before: 2, max: 0.0005}
  - {estimator: plain, metric: rmse, after: 2, min: 0.001}
  - {estimator: repaired, metric: rmse, after: 2, max: 0.0005}
