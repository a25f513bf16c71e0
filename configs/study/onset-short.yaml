# Study (b): the onset of bursting from random phases, observed until t = 3,000. See docs/study.md.
#
#   hpcring run configs/study/onset-short.yaml -o results/onset-short.h5 --ranks 2
#
# Cost: about 6 minutes on two cores.

grid:
  N: [64, 128, 256, 512, 1024, 2048, 4096]
  delta: [1.8, 1.85, 1.88, 1.9, 1.92, 1.94, 1.95, 1.96, 1.97, 1.98, 1.99, 2.0, 2.02, 2.04, 2.08, 2.15]
  seeds: {64: 512, 128: 256, 256: 128, 512: 96, 1024: 64, 2048: 40, 4096: 24}
time:
  transient: 2000
  measure: 1000
