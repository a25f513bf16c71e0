# A noisy ring: three-body coupling K = 1 with disorder and noise D. Noise makes sites slip long before the
# disorder would, and the report draws the phase diagram over Δ and D.
#
#   hpcring run configs/noisy.yaml -o results/noisy.h5 --ranks 2
#   hpcring report results/noisy.h5 -o results/noisy
#   hpcring decay results/noisy.h5 --x noise --where delta=1.2
#
# Cost: 960 runs, about 35 s on two cores.

grid:
  N: 512
  delta: {start: 0, stop: 2.2, step: 0.2}
  noise: {start: 0.002, stop: 0.16, num: 8, spacing: log}
  seeds: 10
time:
  transient: 1000
  measure: 1000
record:
  activity: true
