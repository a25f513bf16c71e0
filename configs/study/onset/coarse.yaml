# Random starts across the whole range of delta, up to t = 100,000. long.yaml goes on from here.

grid:
  N: [16384, 65536]
  delta: [1.7, 1.78, 1.82, 1.86, 1.9, 1.92, 1.94, 1.96, 1.98, 1.99, 2.0, 2.01, 2.02, 2.04, 2.1]
  seeds: {16384: 16, 65536: 8}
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
