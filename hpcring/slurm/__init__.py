"""Runs a sweep as a SLURM job that stops before its time limit, and requeues itself until it is done.

On the login node, `script.py` writes the batch script and submits it. Each time that SLURM starts the job,
the script calls `job.py`, which runs one leg (one launch of the sweep) through `step.py`, and talks to SLURM
through `controller.py`. docs/cluster.md describes this for users.
"""
