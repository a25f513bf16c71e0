# How slips die away on a large ring, started from random phases.
#
#   hpcring run configs/demo-decay.yaml -o results/demo-decay.h5 --ranks 2      (about 50 s, and 35 s to compile)
#   hpcring decay results/demo-decay.h5

grid:
  N: 16384
  delta: [1.8, 1.9, 1.94, 1.98, 2.0, 2.04]
  seeds: 8
time:
  method: fast
  transient: 20000
  measure: 10000
record:
  activity: true
  raster: {seeds: 1}
