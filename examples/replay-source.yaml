# Makes a recording for replay.yaml: a load step on IEEE 14, seen by four PMUs that lose some frames.
#   testbed run examples/replay-source.yaml -o runs/source
#   testbed export runs/source --to pcap -o examples/replay.pcap
duration: 2
grid: {case: ieee14}
events:
  - {at: 1, type: load_step, bus: 9, scale: 1.5}
pmus:
  - buses: [2, 6, 7, 9]
    rate: 30
    noise: {tve: 0.003}
    dropout: {probability: 0.02}
