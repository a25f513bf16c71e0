# The loop of hysteresis.yaml, eight times slower. A loop that comes from slow relaxation then shrinks, and one
# that comes from bistability does not.
#
#   hpcring run configs/study/hysteresis-slow.yaml -o results/hysteresis-slow.h5 --ranks 2
#
# Cost: about 4 minutes on two cores.

grid:
  N: 1024
  delta: [1.88, 1.9, 1.92, 1.94, 1.95, 1.96, 1.97, 1.98, 1.99, 1.995, 2.005, 2.02, 2.04]
  seeds: 16
  continuation: both
start: level
time:
  transient: 32000
  measure: 16000
