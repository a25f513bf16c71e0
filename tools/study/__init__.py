"""The study of docs/study.md, which asks where and how a large ring starts to burst.

`measuring.py` does all the computing, and is the place to start reading. It runs large rings (`sweeps.py`),
cuts their clusters out and runs those alone (`pieces.py`), and builds a cluster from scratch (`rotor.py`).
`reduction.py` turns the results into the small tables of docs/data (`tables.py`). From those alone,
`estimates.py` computes numbers with errors, `findings.py` prints the page's tables, and `figures.py` draws.

These words are used throughout:

- A slip is a passage of a site's curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1} through π.
- A ring or a cluster bursts at time t if it slips in the last quarter of that time.
- A cluster is a group of nearby sites that burst, as `hpcring.find_clusters` finds it.
- A point is one pair of the ring's size N and the width Δ of its natural frequencies.
"""
