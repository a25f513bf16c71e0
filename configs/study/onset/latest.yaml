# Follows the first rings of late.yaml to t = 100,000,000.

grid:
  N: 262144
  delta: 1.94
  seeds: 6
time:
  method: fast
  transient: 75000000
  measure: 25000000
record:
  activity: true
observe:
  clusters: {of: clusters, per_decade: 8}    # each sample looks back over a quarter of the time so far
