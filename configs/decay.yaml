# How slips die away near the onset. Below Δ = 2 a few clusters go on bursting long after the rest is quiet.
#
#   hpcring run configs/decay.yaml -o decay.h5 --ranks 2      (about half a minute)
#   hpcring report decay.h5 -o report
#
# To go on to t = 30,000, set the transient to 25000 and run with `-o longer.h5 --from decay.h5`.

grid:
  N: [256, 2048]
  delta: [1.8, 1.9, 1.95, 2.0, 2.04, 2.2]
  seeds: {256: 24, 2048: 6}
time:
  transient: 5000
  measure: 5000
record:
  activity: true
  raster: {times: 400, sites: 512, seeds: 1}
  final_state: true
