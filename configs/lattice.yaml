# Noisy oscillators on a square lattice of N × N sites. The report has pictures of their vortices.
model:
  equation: omega + J * sum(sin(theta[j] - theta[0]) for j in near(1))
  dimension: 2
  distribution: gaussian
  noise: 0.02
grid:
  N: [16, 32, 64]
  delta: 1
  J: {start: 0.25, stop: 2, step: 0.25}
  seeds: 10
time: {transient: 200, measure: 100}
record: {profiles: true}
