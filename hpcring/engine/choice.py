"""Chooses the integrator of a method."""

from hpcring.engine.integrator import Integrator
from hpcring.engine.method import Method
from hpcring.engine.methods.fast import SMALLEST_STRIDING, FastMethod
from hpcring.engine.rk4.integrator import Rk4Integrator


def integrator_for(method: Method, sites: int) -> type[Integrator]:
    """The class that steps rings with this many sites."""
    if isinstance(method, FastMethod) and sites >= SMALLEST_STRIDING:
        from hpcring.engine.fast.integrator import FastIntegrator  # which would slow the start of rk4 down

        return FastIntegrator
    return Rk4Integrator
