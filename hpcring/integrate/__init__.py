"""Integrating a model in time. `method.py` has the interface, and `methods/` a file for each method.

`three_body/`, `general/` and `fast/` hold the compiled kernels that those methods use.
"""
