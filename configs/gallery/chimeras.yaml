# How long a chimera lives on a small ring before all its oscillators fall into step.
model:
  equation: omega + mean(sin(theta[j] - theta[0] - alpha) for j in near(0.35 * N))
  parameters: {alpha: 1.46}
grid: {N: [20, 23, 26, 29, 32, 35, 38, 40], delta: 0, seeds: 200}
time:
  transient: 0
  measure: 100000
  stop_when: {r: {above: 0.999}}
observe:
  r: {of: order, every: 50}
