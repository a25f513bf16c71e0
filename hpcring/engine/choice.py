"""Chooses the integrator of a method.

Each is imported only when it is needed, since loading its kernels would slow every other run's start down.
"""

from hpcring.engine.integrator import Integrator
from hpcring.engine.method import Method
from hpcring.engine.methods.fast import SMALLEST_STRIDING, FastMethod


def integrator_for(method: Method, sites: int) -> type[Integrator]:
    """The class that steps rings with this many sites."""
    if isinstance(method, FastMethod) and sites >= SMALLEST_STRIDING:
        from hpcring.engine.fast.integrator import FastIntegrator

        return FastIntegrator
    if method.model.is_papers_ring:
        from hpcring.engine.three_body.integrator import ThreeBodyIntegrator

        return ThreeBodyIntegrator
    from hpcring.engine.generated.integrator import GeneratedIntegrator

    return GeneratedIntegrator


def compile_for(method: Method, sites: int) -> None:
    """Compile whatever code this very model needs beside `Method.kernels`, and keep it for other ranks."""
    if not method.model.is_papers_ring:
        from hpcring.engine.generated.integrator import kernel_of

        kernel_of(method.model, sites)
