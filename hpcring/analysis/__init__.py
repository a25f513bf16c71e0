"""Loads results, averages them over seeds, and fits them with `hpcring.scaling`. Nothing here draws.

The data flow from `results.py` (one file) through `pooling.py` (several files as one) and `ensemble.py`
(averages over seeds) to `fitting.py` (finite-size scaling) and `decaying.py` (scaling in time). `goals.py`
answers the goal of a sweep.
"""
