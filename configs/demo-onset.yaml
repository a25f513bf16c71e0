# Where a ring starts to burst: the delta at which half of the rings still slip late in a run.
#
#   hpcring run configs/demo-onset.yaml -o results/demo-onset.h5 --ranks 2
#   hpcring export results/demo-onset.h5 --goal

grid:
  N: [256, 1024, 4096, 16384]
  delta: {search: [1.85, 2.1]}
time: {method: fast, transient: 15000, measure: 5000}
goal: {of: slip_free, crosses: 0.5, error: 0.005}
