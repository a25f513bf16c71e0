"""From results to ensembles, scaling fits, figures and the report. Nothing here uses MPI."""
