# The paper's Fig. 4a for four sizes: <F> rises from zero and the IPR peaks near delta = 2.
#
#   hpcring run configs/demo.yaml -o results/demo.h5 --ranks 2
#   hpcring report results/demo.h5 -o results/demo
#
# Cost: 2,400 runs, about 20 s on two cores, after 20 s of compiling the first time.

grid:
  N: [32, 64, 128, 256]
  delta: [1.0, 1.4, 1.6, 1.8, 1.9, 1.95, 2.0, 2.04, 2.1, 2.15, 2.2, 2.3, 2.4, 2.7, 3.0]
  seeds: 40
time:
  transient: 2000
  measure: 2000
