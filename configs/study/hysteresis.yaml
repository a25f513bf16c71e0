# Start in a locked state, raise delta past the threshold, and come back down. See docs/sizes.md.
#
#   hpcring run configs/study/hysteresis.yaml -o results/hysteresis.h5 --ranks 2
#
# Cost: about 7 minutes on two cores.

grid:
  N: [1024, 16384]
  delta: [1.88, 1.9, 1.92, 1.94, 1.95, 1.96, 1.97, 1.98, 1.99, 1.995, 2.005, 2.02, 2.04]
  seeds: {1024: 48, 16384: 10}
  continuation: both
start: level
time:
  transient: 4000
  measure: 2000
