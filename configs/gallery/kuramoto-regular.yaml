# The same model with regular frequencies. Its transition is narrower, and takes far longer to settle.
model:
  equation: omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)
  distribution: gaussian
  sampling: regular
grid:
  N: [200, 400, 800, 1600, 3200]
  delta: 1
  K: {center: 1.5958, scaled: {start: -8, stop: 8, num: 9}, exponent: 0.8}
  seeds: 10
time: {transient: 3000, measure: 3000}
observe:
  r: {of: order, every: 5}
