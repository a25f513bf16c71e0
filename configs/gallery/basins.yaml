# Which twisted state a ring of identical oscillators ends in, from random phases.
model:
  equation: sum(sin(theta[j] - theta[0]) for j in near(1))
grid: {N: 80, delta: 0, seeds: 100000}
time: {transient: 300, measure: 1}
