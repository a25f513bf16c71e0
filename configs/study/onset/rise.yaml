# Rings from random phases on both sides of delta = 2, where locked states end.

grid:
  N: [16384, 65536]
  delta: [1.94, 1.96, 1.98, 1.99, 2.0, 2.01, 2.02, 2.04, 2.1]
  seeds: 16
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
