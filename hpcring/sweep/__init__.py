"""Runs a sweep, which is the whole grid of a config, on one or many MPI ranks.

A run is one ring at one point of the grid with one seed. A leg is one launch of a sweep, which may be stopped
and resumed by the next. Start reading at `leg.py`. `grid.py` numbers the runs, `master_worker.py` hands them
out, `runner.py` computes them, and `write_checkpoints.py` saves them. With a goal, `rounds.py` chooses them.
"""
