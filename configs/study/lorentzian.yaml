# Where the IPR peaks for Lorentzian frequencies, against N. See docs/sizes.md.
#
#   hpcring run configs/study/lorentzian.yaml -o results/lorentzian.h5 --ranks 2
#
# Cost: about 7 minutes on two cores.

model:
  distribution: lorentzian
grid:
  N: [32, 64, 128, 256, 512, 1024, 2048]
  delta: {center: 0, scaled: {start: 0.5, stop: 32, num: 13, spacing: log}, exponent: 1}
  seeds: {32: 600, 64: 400, 128: 250, 256: 200, 512: 100, 1024: 50, 2048: 25}
time:
  transient: 1000
  measure: 1000
