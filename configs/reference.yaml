# Runs at N = 256 made just as in the paper, with a fixed step and no early stop for locked rings.
# docs/validation.md compares them with an independent code.
#
#   hpcring run configs/reference.yaml -o results/reference.h5 --ranks 2
#   hpcring export results/reference.h5 --summary
#
# Cost: 1,200 runs, about 80 s on two cores.

grid:
  N: 256
  delta: [2.0, 2.04, 2.2, 3.0]
  seeds: 300
time:
  step: 0.05
  transient: 4000
  measure: 2000
  stop_when_locked: false
