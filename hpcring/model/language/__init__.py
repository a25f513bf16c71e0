"""Equations that are typed as text. docs/equations.md describes the language.

An equation goes through three steps, and its text is never run or copied into code:

1. `syntax.py` checks the text, and turns it into a tree of the nodes in `tree.py`.
2. `expansion.py` multiplies the tree out into a `NormalForm`, which has no values of parameters in it yet.
   `engine/rk4/` makes a kernel from that.
3. `equation.py` puts in the parameters and the size, and gives the velocities in NumPy.
"""
