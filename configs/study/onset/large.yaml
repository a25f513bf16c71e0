# The largest rings, at low delta, where clusters of slipping sites are rare.

grid:
  N: [262144, 1048576]
  delta: [1.7, 1.74, 1.78, 1.82, 1.86, 1.9, 1.92, 1.94]
  seeds: 8
time:
  method: fast
  transient: 50000
  measure: 50000
record:
  activity: true
  profiles: true
  final_state: true
observe:
  clusters: {of: clusters, per_decade: 8}    # each sample looks back over a quarter of the time so far
