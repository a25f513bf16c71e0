"""The compiled integrator of the general ring: its noise, one step in cache, and whole rings."""
