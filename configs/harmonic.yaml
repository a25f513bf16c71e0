# The paper's ring with a second harmonic of either sign. The runs at K2 = 0 are the paper's, bit for bit.
model:
  equation: >
    omega + K * sin(theta[1] - 2*theta[0] + theta[-1])
    + K2 * sin(2 * (theta[1] - 2*theta[0] + theta[-1]))
  parameters: {K: 1}
grid:
  N: [64, 128, 256]
  delta: {start: 1.6, stop: 2.8, step: 0.1}
  K2: [-0.2, 0, 0.2, 0.4]
  seeds: 20
time: {transient: 1000, measure: 500}
