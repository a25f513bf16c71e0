"""The equations of the ring, their natural frequencies, and their exact locked states.

`base.py` has the interface of a model, and `equations/` has a file for each model. `levels.py`,
`negative_branch.py` and `threshold.py` solve for locked states, and `certificate.py` proves that a run will
reach one. Nothing here integrates in time.
"""
