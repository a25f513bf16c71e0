"""The paper's ring in NumPy, to which the tests hold the kernels."""

from functools import partial

from hpcring.engine.methods import rk4
from hpcring.model.model import make_model


def velocities(phases, omega, coupling=1.0):
    return make_model(coupling=coupling).velocities(phases, omega)


def rk4_step(phases, omega, step, coupling=1.0):
    return rk4.rk4_step(partial(make_model(coupling=coupling).velocities, omega=omega), phases, step)
