# Study (d): where the IPR peaks for Lorentzian frequencies, against N. See docs/study.md.
#
#   hpcring run configs/study/lorentzian.yaml -o results/lorentzian.h5 --ranks 2
#
# Cost: about 10 minutes on two cores.

model:
  distribution: lorentzian
grid:
  N: [32, 64, 128, 256, 512, 1024, 2048]
  delta: {center: 0, scaled: {start: 0.5, stop: 32, num: 13, spacing: log}, exponent: 1}
  seeds: {32: 1000, 64: 600, 128: 400, 256: 300, 512: 150, 1024: 80, 2048: 40}
time:
  transient: 1000
  measure: 1000
