# Instrument transformers of class 0.5 bias every phasor; `calibration` finds correction factors.
name: repair-calibration
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - buses: all
    rate: 30
    noise: {tve: 0.0003}
    transformers: {voltage_class: 0.5, current_class: 0.5}
    stated: {tve: 0.0003}           # estimators are not told of the transformers' errors
    devices: [{bus: 4, transformers: {voltage_class: 0, current_class: 0}}]
estimators:
  - {name: plain, type: pmu_linear}
  - name: repaired
    type: pmu_linear
    conditioning:
      # Without one trusted channel, an error that all channels share cannot be found.
      - {type: calibration, trusted: ["V:4"]}
expect:
  - {estimator: plain, metric: absolute_rmse, after: 1, min: 0.0004}
  - {estimator: repaired, metric: absolute_rmse, after: 1, relative_to: plain, max: 0.5}
  - {estimator: repaired, metric: mismatch_left, max: 0.1}
