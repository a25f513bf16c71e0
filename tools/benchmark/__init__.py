"""hpcring's speed, as ratios measured in one run. `python -m tools.benchmark --help` lists the parts."""
