"""The compiled integrator of the fast method. `stride.py` says how the files fit together."""
