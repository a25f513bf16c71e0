# Slips on rings of 65,536 sites up to t = 100,000, with the fast method.
#
#   hpcring run configs/fast.yaml -o fast.h5 --ranks 2      (under a minute)
#   hpcring report fast.h5 -o report

grid:
  N: 65536
  delta: [1.9, 1.94, 1.96, 1.98, 2.0]
  seeds: 2
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
  raster: {seeds: 1}
  final_state: true
