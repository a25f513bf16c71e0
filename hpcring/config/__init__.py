"""Reading and checking a config, which is the YAML file or dict that describes a sweep.

Start at `schema.py`, whose `read_config` returns a checked `Config`. docs/config.md lists the keys.
"""
