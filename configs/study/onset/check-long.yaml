# Compares rk4 with the fast method below delta = 2, up to t = 100,000. Run it with `hpcring validate --whole`.

grid:
  N: 4096
  delta: 1.98
  seeds: 32
time:
  transient: 50000
  measure: 50000
