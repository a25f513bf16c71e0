# rk4 against the fast method, below 2 and up to t = 100,000: hpcring validate --whole

grid:
  N: 4096
  delta: 1.98
  seeds: 32
time:
  transient: 50000
  measure: 50000
