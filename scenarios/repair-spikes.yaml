# Spikes strike before and after a real step; `spike_filter` drops them and follows the step.
name: repair-spikes
duration: 6
grid: {case: ieee14}
events:
  - {at: 3, type: generator_trip, bus: 2}
pmus:
  - {buses: [2, 6, 7, 9], rate: 30, noise: {tve: 0.001}, trigger: {}}
data_faults:
  - {type: spike, at: 1.5, channel: "V:6", size: 0.2}
  - {type: spike, at: 2.2, channel: "I:9-14", size: 0.3}
  - {type: gross_error, at: 4.5, duration: 0.06, channel: "V:2", size: -0.1}      # two frames
  - {type: gross_error, at: 5.3, duration: 0.1, device: PMU 6, flagged: true}     # the PMU notices
estimators:
  - {name: plain, type: pmu_linear}
  - {name: repaired, type: pmu_linear, conditioning: [spike_filter]}
expect:
  - {estimator: plain, metric: max_error, before: 5, min: 0.03}
  - {estimator: plain, metric: coverage, after: 5, max: 0.99}
  - {estimator: repaired, metric: max_error, max: 0.003}
  - {estimator: repaired, metric: bad_found_share, before: 5, min: 1}
  - {estimator: repaired, metric: falsely_rejected, max: 0}
  - {estimator: repaired, metric: detection_delay, relative_to: plain, max: 1}
