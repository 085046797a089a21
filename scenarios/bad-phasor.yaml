# A voltage phasor is 20% too high for a second; robust estimators find it and hold their ground.
duration: 2
seed: 1
grid: {case: ieee14}
pmus:
  - buses: [1, 2, 4, 6, 7, 8, 9, 11, 13]   # two phasors or more for every bus
    rate: 30
    noise: {tve: 0.00388}
data_faults:
  - {type: gross_error, channel: "V:4", at: 0.5, duration: 1, size: 0.2}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: tested, type: pmu_linear, bad_data: true}
  - {name: qe, type: qe}
  - {name: qc, type: qc}
  - {name: lav, type: lav}
expect:
  - {estimator: qe, metric: rmse, relative_to: plain, max: 0.3}
  - {estimator: qc, metric: rmse, relative_to: plain, max: 0.3}
  - {estimator: lav, metric: rmse, relative_to: plain, max: 0.5}
  - {estimator: qe, metric: bad_missed, max: 0}
  - {estimator: qc, metric: bad_missed, max: 0}
  - {estimator: lav, metric: bad_missed, max: 0}
  - {estimator: qe, metric: falsely_rejected, max: 3}
