"""The study of docs/study.md: where and how a large ring starts to burst.

`sweeps`, `pieces` and `rotor` measure. `reduction` turns their results into the tables of docs/data, from
which `estimates`, `findings` and `figures` work.
"""
