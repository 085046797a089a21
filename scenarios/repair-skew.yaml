# Clocks that drift between GPS pulses put a sawtooth on the angles; `skew` finds and removes it.
name: repair-skew
duration: 20
grid: {case: ieee14}
events:
  - {at: 15.25, type: generator_trip, bus: 2}
pmus:
  - buses: [2, 6, 7, 9]
    rate: 30
    noise: {tve: 0.0002}
    devices:                        # 0.004, 0.0065 and 0.009 degrees per frame, as in Zhang (2012)
      - {bus: 6, clock: {skew: 5.56e-6, resync: 1, reset_lag: 1}}
      - {bus: 7, clock: {skew: 9.03e-6, resync: 1, reset_lag: 1}}
      - {bus: 9, clock: {skew: 1.25e-5, resync: 1, reset_lag: 1}}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [skew]}
expect:
  - {estimator: plain, metric: absolute_rmse, after: 4, min: 0.001}
  - {estimator: repaired, metric: absolute_rmse, after: 4, max: 0.0002}
  - {estimator: repaired, metric: skew_error, max: 0.05}
