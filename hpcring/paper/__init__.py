"""`hpcring paper`: redraws the figures of Liang et al., and tests their claims against measurements.

Start reading at `reproduction.py`, which takes these steps in order:

- `plan.py` defines the sweeps, and `sweeps.py` runs them.
- `evidence.py` reads their results into arrays, and `measures.py` has the statistics on those.
- `locking.py` and `bursting.py` measure each claim, and `claim.py` has the rule for its verdict.
- `table.py` writes the table of claims, and `figures.py` draws the figures.

docs/paper.md names the paper and shows the output.
"""
