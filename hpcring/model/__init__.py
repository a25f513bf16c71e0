"""The equations, their frequencies, and their exact locked states.

`base.py` has the interface of a model, and `equations/` a file for each model.
"""
