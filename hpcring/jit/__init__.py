"""What all compiled code builds on: numba's settings and cache, vector instructions, and a sine."""
