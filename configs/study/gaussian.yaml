# The fast method against rk4 for Gaussian frequencies, from rings that lock to rings that burst everywhere.
#
#   hpcring validate configs/study/gaussian.yaml --whole --ranks 2
#
# Cost: 2,112 runs with each method, about four minutes on two cores.

model:
  distribution: gaussian
grid:
  N: [64, 512, 8192]
  delta: [0.2, 0.26, 0.32, 0.4, 0.6, 1.5]
  seeds: {64: 240, 512: 100, 8192: 12}
time:
  transient: 5000
  measure: 5000
