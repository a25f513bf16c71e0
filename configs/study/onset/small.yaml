# Many small rings, for the share that lock and the time that they take.

grid:
  N: [256, 1024, 4096]
  delta: [1.7, 1.78, 1.82, 1.86, 1.9, 1.92, 1.94, 1.96, 1.98, 1.99, 2.0, 2.01]
  seeds: {256: 128, 1024: 64, 4096: 32}
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
