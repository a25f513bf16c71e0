# The basins of the twisted states against K. Identical oscillators start from random phases, with pairwise and
# three-body coupling to two neighbours on each side. K makes each twisted state more stable but its basin
# smaller: from K = 4 on, ever more rings end in none (Zhang, Skardal, Battiston, Petri and Lucas, 2024).
#
#   hpcring run configs/basins.yaml -o results/basins.h5 --ranks 2
#   hpcring report results/basins.h5 -o results/basins
#
# Cost: 8,000 runs, about a minute and a half on two cores.

model:
  pairwise: 1
  range: 2
grid:
  N: 83
  delta: 0
  coupling: [0, 1, 2, 3, 4, 5, 6, 7]
  seeds: 1000
time:
  transient: 390
  measure: 10
