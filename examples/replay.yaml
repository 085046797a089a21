# Estimates the state from a capture, with no truth. replay-source.yaml says how to make the capture.
duration: 2
grid: {case: ieee14}
recording:
  file: replay.pcap   # its signals have channels' names, so it needs no channel map
  stated: {tve: 0.003}
estimators:
  - {name: plain, type: pmu_linear}
  - {name: gaps-filled, type: pmu_linear, conditioning: [{type: fill_gaps}]}
