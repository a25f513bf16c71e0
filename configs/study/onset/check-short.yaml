# rk4 against the fast method, while clusters form and above the onset: hpcring validate --whole

grid:
  N: 16384
  delta: [1.94, 2.0, 2.04]
  seeds: 16
time:
  transient: 5000
  measure: 5000
