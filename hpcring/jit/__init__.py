"""What the kernels build on: numba's settings and cache, vector instructions, a sine, and threads."""
