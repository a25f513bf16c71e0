"""The compiled integrator of the fast method. Start with `stride.py`, which says how the files fit together."""
