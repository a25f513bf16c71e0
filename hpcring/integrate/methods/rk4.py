"""The default method: classical Runge-Kutta of the fourth order, in float64.

Three classes share the name "rk4", and a model gets the first that takes it. The paper's ring and the general
ring each have a compiled kernel, in `integrate/three_body/` and `integrate/general/`. Any other model is
integrated in NumPy. `integrate/method.py` says what each attribute means.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcring.integrate.method import BASE_STEP, FixedStepMethod, Stepping, Velocities
from hpcring.integrate.stepping import MOST_SUBSTEPS, averaged_stepping
from hpcring.model.base import Model
from hpcring.model.equations import GeneralRing, ThreeBodyRing

if TYPE_CHECKING:
    from hpcring.integrate.integrator import Integrator


def rk4_step(velocities: Velocities, phases: np.ndarray, step: float) -> np.ndarray:
    """The phases one step later. `velocities` gives dθ/dt for any phases."""
    k1 = velocities(phases)
    k2 = velocities(phases + step / 2 * k1)
    k3 = velocities(phases + step / 2 * k2)
    k4 = velocities(phases + step * k3)
    return phases + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


class _Rk4(FixedStepMethod):
    def move(self, velocities: Velocities, phases: np.ndarray, step: float) -> np.ndarray:
        return rk4_step(velocities, phases, step)


@dataclass(frozen=True, kw_only=True)
class ThreeBodyRk4(_Rk4):
    """rk4 for the paper's ring. Unless a `step` is given, it averages the fastest sites (`stepping.py`)."""

    model: ThreeBodyRing

    name = kernels = "rk4"
    most_substeps = most_slips = MOST_SUBSTEPS

    @classmethod
    def why_not(cls, model: Model) -> str:
        return "" if isinstance(model, ThreeBodyRing) else "its kernel is for the paper's ring"

    @cached_property
    def default_tick(self) -> float:
        return BASE_STEP / self.model.coupling

    @property
    def base_rate(self) -> float:
        return self.model.coupling

    @property
    def step_cost(self) -> float:
        return 1.0

    def stepping(self, omega: np.ndarray) -> Stepping:
        if self.step is not None:
            return super().stepping(omega)
        longest_move = self.tick * self.model.coupling * (1 / BASE_STEP + 4)
        return averaged_stepping(omega, self.model.coupling, self.substeps, longest_move)

    def integrator(self, size: int) -> type["Integrator"]:
        from hpcring.integrate.three_body.integrator import ThreeBodyIntegrator

        return ThreeBodyIntegrator


@dataclass(frozen=True, kw_only=True)
class GeneralRk4(_Rk4):
    """rk4 for the general ring, with or without noise."""

    model: GeneralRing

    name, kernels = "rk4", "general"
    example: ClassVar[dict[str, Any]] = {"lag": 0.1}

    @classmethod
    def why_not(cls, model: Model) -> str:
        return "" if isinstance(model, GeneralRing) else "its kernel is for the general ring"

    @property
    def step_cost(self) -> float:
        """An estimate. The sums over neighbours cost about log(range), and noise adds a constant."""
        model = self.model
        sums = (3.0 if model.coupling else 2.0) * max(1.0, 0.6 + 0.5 * math.log(model.range))
        return (1.1 if model.on_curvature else sums) + (0.6 if model.noise else 0.0)

    def integrator(self, size: int) -> type["Integrator"]:
        from hpcring.integrate.general.integrator import GeneralIntegrator

        return GeneralIntegrator

    def state_bytes(self, size: int) -> int:
        return super().state_bytes(size) + 8 * size  # it also keeps the slip angles

    def working_bytes(self, size: int, *, logging_slips: bool) -> int:
        """It also holds the slip angles, the end terms of a window, and the sums over neighbours."""
        extra = 24 * size + 16_000 * self.model.range
        return super().working_bytes(size, logging_slips=logging_slips) + extra


class NumpyRk4(_Rk4):
    """rk4 for any other model without noise."""

    name = "rk4"
