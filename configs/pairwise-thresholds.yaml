# The locking threshold of the pairwise ring, dθ_i/dt = ω_i + J sin(θ_{i+1} − θ_i) + J sin(θ_{i−1} − θ_i). It
# locks while the running sum of ω − ⟨ω⟩ stays within a range of about 2J, so Δ_c falls as N^−1/2, where the
# three-body ring keeps Δ_c = 2K. Each sample's threshold is exact: no ring is integrated.
#
#   hpcring run configs/pairwise-thresholds.yaml -o results/pairwise-thresholds.h5 --ranks 2
#   hpcring fss results/pairwise-thresholds.h5
#
# Cost: 36,000 samples, about 45 s on two cores.

mode: threshold
model:
  coupling: 0
  pairwise: 1
grid:
  N: [64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384]
  seeds: 4000
