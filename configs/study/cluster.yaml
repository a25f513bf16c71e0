# A sweep for a computing cluster, on two questions that docs/study.md leaves open. Has the slip rate levelled
# off by t = 1,000,000,000? And how rare do clusters become at low delta? It has a billion sites for each
# delta. jobs/cluster-study.sbatch runs it, and so does
#
#   hpcring submit configs/study/cluster.yaml -o results/cluster.h5
#
# docs/performance.md gives its cost.

grid:
  N: 262144
  delta: [{start: 1.7, stop: 1.9, step: 0.04}, 1.92, 1.94, 1.96]
  seeds: 4096
time:
  method: fast
  transient: 750000000
  measure: 250000000
record:
  activity: true
observe:
  clusters: {of: clusters, per_decade: 8}    # each sample looks back over a quarter of the time so far
slurm:
  tasks: 1024
  time: "04:00:00"
