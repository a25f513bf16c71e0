# Follows over 200 clusters to t = 10,000,000, to see whether the slip rate levels off.

grid:
  N: 262144
  delta: 1.94
  seeds: 88
time:
  method: fast
  transient: 7500000
  measure: 2500000
record:
  activity: true
observe:
  clusters: {of: clusters, per_decade: 8}    # each sample looks back over a quarter of the time so far
