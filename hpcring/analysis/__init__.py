"""From results to ensembles, and the ring's questions put to `scaling`. Nothing here draws or uses MPI."""

from hpcring.moved import keep_old_paths

keep_old_paths()
