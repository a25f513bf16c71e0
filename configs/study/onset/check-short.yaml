# Compares rk4 with the fast method at early times, while clusters of slipping sites form, and above the onset.
# Run it with `hpcring validate --whole`.

grid:
  N: 16384
  delta: [1.94, 2.0, 2.04]
  seeds: 16
time:
  transient: 5000
  measure: 5000
