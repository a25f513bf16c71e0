# Single rings site by site, as in the paper's Fig. 3: profiles of F_i, and sampled velocities.
#
#   hpcring run configs/bursts.yaml -o results/bursts.h5
#   python -c "import hpcring; print(hpcring.load('results/bursts.h5').trajectory(0))"
#
# Cost: 6 runs, about 2 s on one core, and 50 MB.

grid:
  N: 256
  delta: [2.04, 3.0]
  seeds: [0, 1, 2]
record:
  profiles: true
  trajectory: {every: 1.0, sites: all}
