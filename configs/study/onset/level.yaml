# The smaller rings of rise.yaml, started from a locked state that is slightly perturbed. Above its threshold a
# ring has no locked state, and starts from the last one that it had.

grid:
  N: 16384
  delta: [1.94, 1.96, 1.98, 1.99, 2.0, 2.01, 2.02, 2.04]
  seeds: 16
start:
  state: level
  noise: 0.01
time:
  method: fast
  transient: 50000
  measure: 50000
