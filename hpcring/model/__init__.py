"""The equation of motion, its natural frequencies, and its exact locked states. Nothing here integrates.

`model.py` has the one class that holds an equation, and makes it from the keys in `parameters.py`. The user
types its text (`language/`), or sets the keys of the general ring (`ring.py`). `levels.py`,
`negative_branch.py` and `threshold.py` solve for locked states, and `certificate.py` proves that a run will
reach one.
"""
