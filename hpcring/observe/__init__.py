"""Running rings and measuring them.

`batch.py` takes some runs from start to end, `observables.py` has the numbers that describe a finished run,
and `recorders/` has the optional records in time or by site. `simulation.py` does all this for one ring,
and `simulation_result.py` has the classes that it returns.
"""
