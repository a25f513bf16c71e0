# The phases of a ring roughen like a growing surface, under noise or under disorder, and faster with a lag.
model:
  equation: omega + sum(sin(theta[j] - theta[0] + alpha) for j in near(1))
  distribution: gaussian
grid:
  N: 4096
  delta: [0, 0.02]
  noise: [0, 0.02]
  alpha: [0, 1]
  seeds: 20
start: twisted
time: {transient: 0, measure: 10000}
observe:
  w2: {of: roughness, per_decade: 8}
