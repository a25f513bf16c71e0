# Study (b): the onset of bursting from random phases, observed until t = 24,000. See docs/study.md.
#
#   hpcring run configs/study/onset-long.yaml -o results/onset-long.h5 --ranks 2
#
# Cost: about 15 minutes on two cores.

grid:
  N: [64, 128, 256, 512, 1024, 2048, 4096]
  delta: [1.8, 1.85, 1.88, 1.9, 1.92, 1.94, 1.95, 1.96, 1.97, 1.98, 1.99, 2.0, 2.02, 2.04, 2.08, 2.15]
  seeds: {64: 128, 128: 64, 256: 48, 512: 32, 1024: 24, 2048: 16, 4096: 10}
time:
  transient: 16000
  measure: 8000
