# Finds the delta at which half of the rings of 2^20 sites still slip in the last quarter of t = 1,000,000.
# Each size has a config of its own, since a large ring is costly at the delta where a small one has its onset.

grid:
  N: 1048576
  delta: {search: [1.84, 1.92]}
goal: {of: slip_free, crosses: 0.5, error: 0.004}
time:
  method: fast
  transient: 750000
  measure: 250000
