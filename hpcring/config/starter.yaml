# A ring of phase oscillators: dθ_i/dt = ω_i + K sin(θ_{i+1} − 2θ_i + θ_{i−1}).
# As it stands, this takes about five seconds on one core.
#
#   hpcring plan THIS.yaml
#   hpcring run THIS.yaml -o results.h5 [--ranks 4]
#   hpcring report results.h5 -o report
#
# Add seeds, deltas or sizes and run again: only the new runs are computed.

model:
  distribution: uniform       # of the frequencies ω; or lorentzian, or gaussian
  coupling: 1.0               # K
  # pairwise: 0.5             # the general ring: also range, lag, noise and kernel
  # Or your own equation, in place of those keys. Any of its parameters can be an axis of the grid.
  # equation: omega + J * sum(sin(theta[j] - theta[0]) for j in near(1))
  # parameters: {J: 1}
  # dimension: 2              # a lattice of N × N sites
  # boundary: open

grid:
  N: [32, 64, 128]            # the sizes of the ring
  delta: {start: 1.6, stop: 2.8, num: 13}                  # the widths Δ of the distribution
  # delta: [1.9, 2.0, 2.1]
  # delta: {start: 0.01, stop: 1, num: 9, spacing: log}
  # delta: {center: 2, scaled: [-8, 0, 8], exponent: 1}    # center + scaled / N^exponent
  # noise: [0, 0.01, 0.1]     # coupling, pairwise, lag and noise can be axes too
  seeds: 16                   # a count, or a list
  # continuation: both        # carry each seed's state up the deltas and back down

# Or let a goal choose the runs. Remove `seeds`, and write `delta: {search: [1.6, 2.8]}`.
# goal: {of: slip_free, crosses: 0.5, error: 0.01}

time:
  transient: 1000             # the time before measuring
  measure: 1000               # the time over which means are taken
  # stop_when_locked: false   # integrate to the end even if a ring is proven to lock, as the paper does
  # stop_when: {r: {above: 0.999}}                         # end a run when something observed passes a limit
  # step: 0.1                 # by default chosen from the frequencies
  # method: fast              # for large rings and long times; `hpcring validate` compares it with rk4

# observe:                    # columns and series in time, under names of your choice
#   r: {of: order, every: 1}  # or roughness, clusters, lyapunov, or "mine:f" for a function in mine.py

# start: {state: level, winding: 0, noise: 0.1}             # by default random phases
# record: {profiles: true, trajectory: {every: 1, sites: [0, 1]}}
# record: {activity: true, raster: {seeds: 1}, final_state: true}   # slips in time, and what `run --from` needs
# slurm: {partition: compute, tasks: 32, time: "04:00:00"}  # for `hpcring submit`
