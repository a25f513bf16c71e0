"""Everything that is kept on disk: the results file, its checkpoints and its lock.

docs/format.md describes the format, and `layout.py` defines the terms. `snapshot.py` reads a sweep,
`checkpoints.py` saves one in progress, and `assembly.py` writes its results file.
"""
