# At delta = 2, where locked states end, the size is also checked from above, and with more rings.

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
