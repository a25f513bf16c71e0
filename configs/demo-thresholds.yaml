# The exact threshold of each sample, which is the largest delta with a locked state. No ring is integrated.
#
#   hpcring run configs/demo-thresholds.yaml -o results/demo-thresholds.h5 --ranks 2      (a few seconds)
#   hpcring fss results/demo-thresholds.h5

mode: threshold
grid:
  N: [64, 128, 256, 512, 1024, 2048, 4096]
  seeds: 1000
