# Triplets make the transition of all-to-all oscillators explosive, with hysteresis.
model:
  equation: >
    omega + K1 * mean(sin(theta[j] - theta[0]) for j in everyone)
    + K2 * mean(sin(2*theta[j] - theta[k] - theta[0]) for j in everyone for k in everyone)
  parameters: {K2: 8}
  distribution: lorentzian
  sampling: regular
grid:
  N: 10000
  delta: 1
  K1: {start: -0.55, stop: 2.55, step: 0.1}
  seeds: 2
  continuation: {along: K1, direction: both}
time: {transient: 180, measure: 20}
observe:
  r: {of: order, every: 1}
