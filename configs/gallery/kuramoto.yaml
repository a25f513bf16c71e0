# Finite-size scaling of the Kuramoto model with random Gaussian frequencies, around K_c = √(8/π) = 1.5958.
model:
  equation: omega + K * mean(sin(theta[j] - theta[0]) for j in everyone)
  distribution: gaussian
grid:
  N: [200, 400, 800, 1600, 3200, 6400]
  delta: 1
  K: {center: 1.5958, scaled: {start: -2, stop: 2, num: 9}, exponent: 0.4}
  seeds: {200: 600, 400: 400, 800: 300, 1600: 200, 3200: 120, 6400: 80}
time: {transient: 250, measure: 100}
observe:
  r: {of: order, every: 2}
