# The larger rings of large.yaml, carried on to t = 1,000,000 with --from.

grid:
  N: 1048576
  delta: [1.78, 1.82, 1.86, 1.9, 1.92]
  seeds: 8
time:
  method: fast
  transient: 500000
  measure: 500000
record:
  activity: true
  profiles: true
observe:
  clusters: {of: clusters, per_decade: 8}    # each sample looks back over a quarter of the time so far
