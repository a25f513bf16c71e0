# More and larger rings than in coarse.yaml at delta = 2, where locked states end, to test for an effect of N.

grid:
  N: [65536, 262144]
  delta: 2.0
  seeds: {65536: 32, 262144: 8}
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
