# One of four PMUs on two lines is 0.2° out; `voting` finds which, and leaves it out.
name: repair-voting
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - buses: [2, 4, 6, 8, 9]          # bus 4 has two PMUs: this one on line 2-4, the next on line 4-9
    rate: 30
    noise: {tve: 0.0002}
    devices: [{bus: 4, currents: ["I:4-2"]}]
  - buses: [4]
    rate: 30
    noise: {tve: 0.0002}
    devices: [{bus: 4, currents: ["I:4-9"]}]
data_faults:
  - {type: bias, at: 2, duration: 3, device: PMU 4, angle: 0.2}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [voting]}
expect:
  - {estimator: plain, metric: absolute_rmse, before: 1.9, max: 0.0002}
  - {estimator: plain, metric: absolute_rmse, after: 2, before: 5, min: 0.0005}
  - {estimator: repaired, metric: absolute_rmse, after: 2, before: 5, max: 0.0002}
  - {estimator: repaired, metric: bad_found_share, min: 1}
  - {estimator: repaired, metric: falsely_rejected, max: 0}
