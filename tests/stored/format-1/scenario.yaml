name: stored
seed: 1
duration: 1
grid: {case: kundur}
events:
  - {at: 0.3, type: line_trip, line: [7, 8], circuit: 2}
pmus:
  - buses: [7, 9]
    rate: 20
    noise: {tve: 0.004}
    clock: {offset: 0, skew: 5.0e-6, resync: 0.1}
    dropout: {probability: 0.05, burst: 2}
    link: {delay: 0.02, jitter: 0.005}
pdc: {wait: 0.1}
rtus:
  - {buses: all, period: 0.5, window: 0.1, noise: {relative: 0.02, floor: 0.001}}
data_faults:
  - {type: gross_error, channel: "P:5-6", at: 0.5, duration: 0.1}
estimators:
  - {name: classical, type: wls, bad_data: true}
  - {name: hybrid, type: two_pass, pmu_weight: 5, ageing: 10, conditioning: [fill_gaps]}
expect:
  - {estimator: hybrid, metric: rmse, after: 0.3, relative_to: classical, max: 1}
