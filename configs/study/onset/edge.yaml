# At delta = 2 a ring's own small mean velocity matters most, so the size is also checked from above.

grid:
  N: 262144
  delta: 2.0
  seeds: 8
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
