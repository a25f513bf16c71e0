"""Sweeps as SLURM jobs that stop in time and requeue themselves."""
