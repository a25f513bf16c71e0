# Counts the clusters that still slip in the last quarter of t = 1,000,000, with as many rings as each delta needs.

grid:
  N: 262144
  delta: [1.86, 1.9, 1.92, 1.94, 1.96]
goal: {of: clusters, error: 15%}
time:
  method: fast
  transient: 750000
  measure: 250000
record:
  activity: true
observe:
  clusters: clusters    # one sample, which covers the measuring window
