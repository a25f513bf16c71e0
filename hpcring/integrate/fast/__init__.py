"""The kernels of the fast method. stride.py tells how they fit together."""
