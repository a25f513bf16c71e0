# The curves of coarse.yaml that still fall at its end, carried on to t = 1,000,000 with --from.

grid:
  N: [16384, 65536]
  delta: [1.86, 1.9, 1.92, 1.94, 1.96, 1.98, 2.0]
  seeds: {16384: 16, 65536: 8}
time:
  method: fast
  transient: 500000
  measure: 500000
record:
  activity: true
  profiles: true
observe:
  clusters: {of: clusters, per_decade: 8}    # each sample looks back over a quarter of the time so far
