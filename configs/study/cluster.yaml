# A sweep for a computing cluster, on two questions that docs/study.md leaves open. Does the slip rate level
# off just below delta = 2, by t = 30,000,000? And how rare do bursting sites become at low delta? It has
# 670 million sites for each delta. jobs/cluster-study.sbatch runs it, and so does
#
#   hpcring submit configs/study/cluster.yaml -o results/cluster.h5
#
# docs/performance.md gives its cost.

grid:
  N: [65536, 262144]
  delta: [{start: 1.7, stop: 1.9, step: 0.04}, 1.92, 1.94, 1.96, 1.97, 1.98, 1.99, 2.0]
  seeds: 2048
time:
  method: fast
  transient: 15000000
  measure: 15000000
record:
  activity: true
slurm:
  tasks: 1024
  time: "04:00:00"
