# The exact threshold of each sample, with no integration. See docs/sizes.md.
#
#   hpcring run configs/study/thresholds.yaml -o results/thresholds.h5 --ranks 2
#
# Cost: about 7 minutes on two cores.

mode: threshold
grid:
  N: [32, 64, 128, 256, 512, 2048, 8192, 32768, 131072, 1e6]
  seeds:
    {32: 20000, 64: 20000, 128: 20000, 256: 20000, 512: 20000, 2048: 20000,
     8192: 8000, 32768: 3000, 131072: 1000, 1e6: 400}
