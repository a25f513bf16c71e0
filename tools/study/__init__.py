"""Draws the study of docs/study.md, which asks where and how a large ring starts to burst.

The study itself is the configs in configs/study/onset, which `hpcring run` computes. `tables.py` collects
what hpcring reports of them into the small tables of docs/data. From those alone, `findings.py` prints the
page's tables, and `figures.py` draws its figures. `rotor.py` builds one cluster from scratch.

These words are used throughout:

- A slip is a passage of a site's curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1} through π.
- A ring or a cluster bursts at time t if it slips in the last quarter of that time.
- A cluster is a group of nearby sites that burst, as `hpcring.find_clusters` finds it.
"""
