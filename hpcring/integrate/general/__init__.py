"""The compiled RK4 integrator of the general ring, whose equation is in `model/equations/general.py`.

`terms.py` has the right-hand side, `noise.py` the random numbers, and `step.py` one step. `strips.py` takes
rings through many steps, and `integrator.py` connects it to a batch of runs.
"""
