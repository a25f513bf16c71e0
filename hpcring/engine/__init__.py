"""Integrating a model in time.

A *method* (`method.py`, `methods/`) holds a setting and knows its step and its cost. A *protocol*
(`protocol.py`) adds how long a run lasts. An *integrator* (`integrator.py`, `choice.py`) does the stepping.
`three_body/`, `general/` and `fast/` hold the integrators that have compiled kernels.
"""
