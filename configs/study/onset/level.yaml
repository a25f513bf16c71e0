# Rings that start from a locked state, slightly perturbed. Above its threshold a ring has no locked state, and
# starts from the last one that it had.

grid:
  N: [4096, 16384]
  delta: [1.94, 1.96, 1.98, 1.99, 2.0, 2.01, 2.02, 2.04]
  seeds: {4096: 16, 16384: 8}
start:
  state: level
  noise: 0.01
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
