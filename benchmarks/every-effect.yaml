# generator-trip with every error that the meters can have, to time them.
extends: generator-trip
pmus:
  - buses: [2, 6, 10, 16, 23, 29]
    rate: 60
    filter: M
    noise: {tve: 0.003, magnitude: 0.001, angle: 0.05, correlation_time: 0.05, tails: 5, frequency: 0.002, rocof: 0.05}
    transformers: {voltage_class: 0.2, current_class: 0.3}
    quantisation: {voltage: 5.0e-5, current: 5.0e-4, angle: 0.00573}
    clock: {offset_spread: 1.0e-6, skew: 5.0e-6, skew_spread: 2.0e-6, resync: 1, reset_lag: 1,
            gps_loss: [{at: 12, duration: 3}], spoof: [{at: 25, duration: 2, step: 1.0e-5, ramp: 1.0e-6}]}
    trigger: {}
    dropout: {probability: 0.01, burst: 3}
    link: {delay: 0.02, jitter: 0.005, bandwidth: 64000, reorder: 0.01, duplicate: 0.01, outages: [{at: 20, duration: 0.5, buses: [2, 6]}]}
    devices: [{bus: 29, filter: P, currents: 1}]
    channels: [{channel: "I:2-3", ratio: 1.005, shift: 0.1}]
pdc: {wait: 0.15}
rtus:
  - {buses: all, period: 10, window: 5, polling: sequential, deadband: 0.002, noise: {relative: 0.02, floor: 0.001},
     dropout: {probability: 0.01}, link: {delay: 0.1, jitter: 0.05}}
data_faults:
  - {type: gross_error, channel: "P:4-5", at: 10, duration: 1}
  - {type: spike, channel: "V:6", at: 8}
  - {type: bias, channel: "V:10", at: 9, duration: 1, angle: 0.2}
  - {type: stuck, channel: "I:6-7", at: 14, duration: 0.2}
  - {type: scale, channel: "I:16-17", at: 15, duration: 0.2, factor: 1.1}
  - {type: sign_flip, channel: "I:23-24", at: 16, duration: 0.1}
  - {type: phase_mixup, channel: "I:10-11", at: 17, duration: 0.1}
  - {type: swap, channel: "I:6-5", other: "I:6-7", at: 18, duration: 0.1}
  - {type: outage, device: PMU 23, at: 22, duration: 1}
  - {type: breaker_status, line: [4, 14], at: 27, duration: 1}
expect: []
