# The XY model on a square lattice, at the temperature T = noise. Its BKT transition is at T = 0.8929.
model:
  equation: sum(sin(theta[j] - theta[0]) for j in near(1))
  dimension: 2
grid:
  N: [8, 12, 16, 24, 32, 48, 64]
  delta: 0
  noise: {start: 0.8, stop: 1.1, step: 0.025}
  seeds: 16
start: twisted
time: {transient: 1000, measure: 5000, step: 0.025}
observe:
  r: {of: order, every: 5}
