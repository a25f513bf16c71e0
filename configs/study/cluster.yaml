# Study (b) at cluster size: rings up to a million sites, observed until t = 200,000.
# jobs/cluster-study.sbatch runs it, and so does
#
#   hpcring submit configs/study/cluster.yaml -o results/cluster.h5
#
# Cost, from `hpcring plan`: 222,544 runs and 9,800 core-hours (17,400 if none locks early),
# or 10 to 17 hours on 1,024 ranks; 350 MB a rank; 40 MB of results.

grid:
  N: [1024, 4096, 16384, 65536, 262144, 1048576]
  delta: [{start: 1.95, stop: 2.01, step: 0.0025}, 2.02, 2.04, 2.08]
  seeds: {1024: 4000, 4096: 2000, 16384: 1000, 65536: 500, 262144: 320, 1048576: 128}
time:
  transient: 150000
  measure: 50000
slurm:
  tasks: 1024
  time: "04:00:00"
