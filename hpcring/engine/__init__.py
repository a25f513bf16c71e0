"""Integrating a model in time.

A *method* (`method.py`, `methods/`) holds a setting and knows its step and its cost. A *protocol*
(`protocol.py`) adds how long a run lasts. An *integrator* (`integrator.py`, `choice.py`) does the stepping.
`rk4/` and `fast/` hold the two integrators, and `emitting/` builds the machine code of the first.
"""
