# All-to-all coupling with triplets: the explosive transition of Skardal and Arenas (2020), with its hysteresis.
# The order jumps up at K1 = 2, and down at K1 = √(8 K2) − K2 = 0.
model:
  equation: >
    omega + K1 * mean(sin(theta[j] - theta[0]) for j in everyone)
    + K2 * mean(sin(2*theta[j] - theta[k] - theta[0]) for j in everyone for k in everyone)
  parameters: {K2: 8}
  distribution: lorentzian
  sampling: regular
grid:
  N: 4000
  delta: 1
  K1: {start: -0.875, stop: 2.875, step: 0.25}
  seeds: 2
  continuation: {along: K1, direction: both}
time: {transient: 80, measure: 10}
