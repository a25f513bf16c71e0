"""The default method: classical Runge-Kutta of the fourth order, in float64.

Three classes share the name "rk4", and a model gets the first that takes it. The paper's ring has a kernel of
its own, in `engine/three_body/`. The general ring and typed equations get one from `engine/generated/`.
Any other model is integrated in NumPy. `engine/method.py` says what each attribute means.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcring.engine.method import BASE_STEP, FixedStepMethod, Stepping, Velocities, Workload
from hpcring.engine.stepping import FASTEST_RESOLVED, three_body_stepping, without_outliers
from hpcring.model.base import Model
from hpcring.model.equations import ThreeBodyRing
from hpcring.model.language.equation import Equation, has_omega
from hpcring.model.language.normal_form import NormalForm
from hpcring.model.lattice import RING

if TYPE_CHECKING:
    from hpcring.engine.integrator import Integrator

_QUANTILES = 128  # of the frequencies, from which the cost of an all-to-all run is estimated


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
    most_slips = 8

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

    @property
    def averages(self) -> bool:
        return self.step is None

    def stepping(self, omega: np.ndarray) -> Stepping:
        if not self.averages:
            return super().stepping(omega)
        coupling = self.model.coupling
        longest_move = self.tick * coupling * (1 / BASE_STEP + 4)
        return three_body_stepping(omega, coupling, self.substeps, longest_move, resolves_resonances=True)

    def expected_substeps(self, runs: Workload) -> np.ndarray:
        return self.substeps(np.minimum(runs.spread, FASTEST_RESOLVED * self.model.coupling))

    def integrator(self, size: int) -> type["Integrator"]:
        from hpcring.engine.three_body.integrator import ThreeBodyIntegrator

        return ThreeBodyIntegrator


@dataclass(frozen=True, kw_only=True)
class GeneratedRk4(_Rk4):
    """rk4 for any model that can be written in the language of equations, with or without noise."""

    name, kernels = "rk4", "general"
    example: ClassVar[dict[str, Any]] = {"lag": 0.1}

    @classmethod
    def why_not(cls, model: Model) -> str:
        return "" if model.equation_at(3) else "no kernel can be generated for it"

    def _equation(self, sites: int) -> Equation:
        equation = self.model.equation_at(self.model.lattice.shape(sites)[0])
        assert equation
        return equation

    @property
    def _form(self) -> NormalForm:
        return self._equation(1).form

    @property
    def averages(self) -> bool:
        """It does where sites are coupled only through mean fields, and no term's strength depends on ω."""
        form = self._form
        is_valid = bool(form.sums) and not form.has_neighbours and not any(map(has_omega, form.terms))
        return is_valid and self.step is None

    def drive(self, omega: np.ndarray) -> np.ndarray:
        return self._equation(omega.shape[1]).drive(omega)

    def stepping(self, omega: np.ndarray) -> Stepping:
        stepping = super().stepping(omega)
        if not self.averages:
            return stepping
        substeps, resolved = self._without_outliers(stepping.drive, stepping.substeps)
        return replace(stepping, substeps=substeps, resolved=resolved)

    def _without_outliers(self, drive: np.ndarray, substeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, angle = self.model, self.model.slip_angle
        assert model.bulk
        in_slip_angle = 0 if angle.from_mean else abs(angle.stencils[0][0][1])
        multiples = max(1.0, model.speed_factor), max(model.absolute_factor, in_slip_angle)
        least = self.substeps(np.zeros(1), model.rates(drive))
        return without_outliers(drive, (least, substeps), multiples, model.bulk.amplitude(None), self.tick)

    def expected_substeps(self, runs: Workload) -> np.ndarray:
        resolving = super().expected_substeps(runs)
        if not (self.averages and self.model.bulk) or resolving.max() == 1:
            return resolving
        pattern = np.sort(runs.pattern())
        count = min(runs.size, _QUANTILES)
        sample = pattern[((np.arange(count) + 0.5) * len(pattern) / count).astype(int)]
        sample[[0, -1]] = runs.extremes
        return self._without_outliers(self.model.bulk.drive(np.outer(runs.deltas, sample)), resolving)[0]

    @cached_property
    def step_cost(self) -> float:
        """A rough fit to the benchmark. A sum costs about the logarithm of its number of terms."""
        form, terms_in_sum = self._form, (2 * self.model.reach + 1) ** self.model.lattice.dimension
        local = [each for each in form.sums if not each.is_mean_field]
        cost = 1.0 + 0.15 * sum(len(term.multiples) for term in form.terms)
        for each in local:
            is_window = form.lattice.dimension == 1 and not each.weights
            cost += 0.4 * math.log(terms_in_sum) if is_window else min(0.25 * terms_in_sum, 50.0)
        return cost + (0.6 if self.model.noise_rate else 0.0)

    def integrator(self, size: int) -> type["Integrator"]:
        from hpcring.engine.generated.integrator import GeneratedIntegrator

        return GeneratedIntegrator

    def compile(self, size: int) -> None:
        from hpcring.engine.generated.integrator import kernel_of

        kernel_of(self.model, size)

    def state_bytes(self, size: int) -> int:
        return super().state_bytes(size) + 8 * size * len(self.model.slip_angle.stencils)

    def working_bytes(self, size: int, *, logging_slips: bool) -> int:
        """It also holds waves, long sums, profiles and kicks. A ring of short range holds them for a tile."""
        form, extra = self._form, 24
        if form.lattice != RING or not form.has_neighbours or self.model.reach > 128:
            local = [each for each in form.sums if not each.is_mean_field]
            extra = 32 + 32 * max(1, len(local)) + (32 if self.model.noise_rate else 0)
            extra += 112 * len(local) if self.model.reach > 128 ** (1 / form.lattice.dimension) / 2 else 0
        extra += 24 * (form.lattice.dimension - 1)  # a slip angle and padding for each further direction
        extra += 8 * len({term.profile for term in form.terms if term.profile})
        return super().working_bytes(size, logging_slips=logging_slips) + extra * size


class NumpyRk4(_Rk4):
    """rk4 for any other model without noise."""

    name = "rk4"
