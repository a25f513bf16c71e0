# A grid that closes in on delta = 2 as the ring grows, for a data collapse.
#
#   hpcring run configs/scaling.yaml -o results/scaling.h5 --ranks 2
#   hpcring fss results/scaling.h5 --observable locked
#
# Cost: 5,200 runs, about 90 s on two cores.

grid:
  N: [32, 64, 128, 256]
  delta: {center: 2, scaled: {start: -12, stop: 12, step: 2}, exponent: 1}   # 2 + scaled / N
  seeds: 100
