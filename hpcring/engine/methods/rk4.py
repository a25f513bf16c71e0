"""The default method: classical Runge-Kutta of the fourth order, in float64.

Unless the user fixes the step, each ring divides the tick into as many substeps as keep its fastest angle
below one radian a step, and outliers of ω are averaged where that is valid (`engine/stepping.py`).
`engine/method.py` says what each attribute means.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.engine import speeds
from hpcring.engine.method import BASE_STEP, Method, Stepping, Workload, same_everywhere
from hpcring.engine.rk4.sum_kinds import LONGEST_LOCAL, SumKind, box_shape, kind_of
from hpcring.engine.stepping import (
    FASTEST_RESOLVED,
    MOST_WITHOUT_AVERAGING,
    three_body_stepping,
    without_outliers,
)
from hpcring.model.model import Model
from hpcring.model.parameters import SettingError

# The limit on step × strength: eigenvalues reach −4 × strength, and RK4 is stable to −2.78.
STABLE_STEP = 0.69
ALIASING = 2.0  # radians; an angle that turns further than this in one step is not resolved
_QUANTILES = 128  # of the frequencies, from which the cost of an all-to-all run is estimated


def rk4_step(velocities: Callable[[np.ndarray], np.ndarray], phases: np.ndarray, step: float) -> np.ndarray:
    """The phases one step later, as the reference for the kernels. `velocities` gives dθ/dt of any phases."""
    k1 = velocities(phases)
    k2 = velocities(phases + step / 2 * k1)
    k3 = velocities(phases + step / 2 * k2)
    k4 = velocities(phases + step * k3)
    return phases + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def _slip_angle_may_be_fastest(model: Model) -> bool:
    """Whether the slip angle can set the step, as it need not be in any term of the equation.

    A plain bond of a periodic lattice cannot, since `speeds.angle_speeds` covers all nearest neighbours.
    Nor can the curvature of a ring whose only term it is.
    """
    angle = model.slip_angle
    if model.ring and model.ring.on_curvature:
        return not angle.on_curvature
    return not (angle.from_mean or (model.slips_name == "bond" and model.lattice.periodic))


@dataclass(frozen=True, kw_only=True)
class Rk4(Method):
    step: float | None = None

    name, setting = "rk4", "step"
    has_tangents = True

    def __post_init__(self) -> None:
        if self.step is None:
            return
        if not 0 < self.step < math.inf:
            raise SettingError(f"step is {self.step}. Make it finite and positive", "step")
        if self.step * self.model.strength > STABLE_STEP:
            raise SettingError(
                f"a step of {self.step:g} is unstable at {self.model.strength_in_words}. "
                f"Keep it below {STABLE_STEP / self.model.strength:.3g}, or leave it out",
                "step",
            )

    @cached_property
    def default_tick(self) -> float:
        """About BASE_STEP over the model's strength or noise rate, whichever is larger.

        Except in the paper's ring, it is rounded down to a whole number or one over a whole number, so that
        round times are whole ticks.
        """
        model = self.model
        if model.is_papers_ring:
            return BASE_STEP / model.strength
        rate = max(model.strength, model.noise_rate, model.least_rate) / BASE_STEP
        rate = min(max(rate, 1e-100), 1e100)
        return 1 / math.ceil(rate * (1 - 1e-12)) if rate > 1 else float(math.floor((1 + 1e-12) / rate))

    @property
    def tick(self) -> float:
        return self.step or self.default_tick

    @property
    def base_rate(self) -> float:
        return self.model.strength if self.model.is_papers_ring else BASE_STEP / self.default_tick

    @property
    def averages(self) -> bool:
        """It does in the paper's ring, and all to all if no term's strength depends on ω."""
        form = self.model.form
        is_valid = self.model.is_papers_ring or (form.is_all_to_all and not form.has_omega_in_terms)
        return is_valid and self.step is None

    def substeps(self, speed: np.ndarray, rate: np.ndarray | float = 0.0) -> np.ndarray:
        """The steps in a tick, for rings with these speeds of their fastest angles, and `speeds.rates`."""
        if self.step is not None:
            return np.ones(len(speed), np.int64)
        by_rate = rate / self.base_rate * (self.noise_substeps if self.model.noise_rate else 1) * (1 - 1e-9)
        needed = np.ceil(np.maximum(speed * (BASE_STEP / self.base_rate), by_rate))
        return np.minimum(np.maximum(needed, 1.0), 2.0**62).astype(np.int64)

    def stepping(self, omega: np.ndarray) -> Stepping:
        """If the step is fixed, every site is resolved, and those that are too fast for it are counted."""
        model = self.model
        if model.is_papers_ring and self.averages:
            return three_body_stepping(omega, model.strength, self.substeps, resolves_resonances=True)
        drive = model.equation_for(omega.shape[1]).drive(omega)
        fastest = speeds.angle_speeds(model, omega, drive).max(axis=1)
        if _slip_angle_may_be_fastest(model):
            fastest = np.maximum(fastest, np.abs(model.slip_angle.rates(drive)).max(axis=1) / ALIASING)
        substeps = self.substeps(fastest, speeds.rates(model, omega))
        resolved, unresolved = same_everywhere(True, omega.shape), np.zeros(len(omega), np.int64)
        if self.averages and substeps.max() > MOST_WITHOUT_AVERAGING:
            substeps, resolved = self._without_outliers(drive, substeps)
        if self.step and (too_fast := np.maximum(fastest, model.noise_rate) > ALIASING / self.step).any():
            own = np.maximum(speeds.own_speeds(model, omega, drive), model.noise_rate)
            unresolved = np.maximum(np.count_nonzero(own > ALIASING / self.step, axis=1), too_fast)
        return Stepping(substeps, resolved, drive, unresolved)

    def _without_outliers(self, drive: np.ndarray, substeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        model, angle = self.model, self.model.slip_angle
        relative, absolute = speeds.speed_factors(model)
        multiples = relative, max(absolute, 0 if angle.from_mean else abs(angle.stencils[0][0][1]))
        least = self.substeps(np.zeros(1), speeds.rates(model, drive))
        return without_outliers(drive, (least, substeps), multiples, model.bulk.amplitude(None), self.tick)

    def expected_substeps(self, runs: Workload) -> np.ndarray:
        model = self.model
        if model.is_papers_ring:
            return self.substeps(np.minimum(runs.spread, FASTEST_RESOLVED * model.strength))
        omega = np.outer(runs.deltas, runs.extremes)
        resolving = self.substeps(speeds.speeds_among(model, omega), speeds.rates(model, omega))
        if not self.averages or resolving.max() <= MOST_WITHOUT_AVERAGING:
            return resolving
        pattern = np.sort(runs.pattern())
        count = min(runs.size, _QUANTILES)
        sample = pattern[((np.arange(count) + 0.5) * len(pattern) / count).astype(int)]
        sample[[0, -1]] = runs.extremes
        return self._without_outliers(model.bulk.drive(np.outer(runs.deltas, sample)), resolving)[0]

    def work(self, runs: Workload) -> np.ndarray:
        return runs.ticks * self.step_cost * self.expected_substeps(runs)

    @cached_property
    def step_cost(self) -> float:
        """A rough fit to the benchmark. A running sum or an FFT puts a limit on the cost of a wide sum."""
        if self.model.is_papers_ring:
            return 1.0
        form = self.model.form
        cost = 1.1 + 0.1 * sum(len(term.multiples) for term in form.terms)
        terms_in_sum = (2 * self.model.reach + 1) ** form.lattice.dimension
        for each in form.sums:
            if not each.is_mean_field:
                is_window = form.lattice.dimension == 1 and not each.weights
                cost += min(0.06 * terms_in_sum, 1.7 if is_window else 6.0)
        return cost + (0.6 if self.model.noise_rate else 0.0)

    def state_bytes(self, size: int) -> int:
        angles = 0 if self.model.is_papers_ring else len(self.model.slip_angle.stencils)
        return super().state_bytes(size) + 8 * size * angles

    def working_bytes(self, size: int, *, logging_slips: bool, vectors: int = 0) -> int:
        """The kernel copies all arrays, and adds waves, sums and kicks, unless it steps a ring in tiles."""
        model, equation = self.model, self.model.equation_for(size)
        form, kinds = equation.form, {each: kind_of(equation, each) for each in equation.form.sums}
        extra: float = 0 if model.is_papers_ring else 24
        extra += 8 * len({term.profile for term in form.terms if term.profile})
        apart = {SumKind.MEAN_FIELD, SumKind.FOURIER} | ({SumKind.WINDOW} if vectors else set())
        if form.lattice.dimension > 1 or model.reach > LONGEST_LOCAL or apart & set(kinds.values()):
            boxes = sum(
                math.prod(box_shape(equation, s)) / size for s in kinds if kinds[s] == SumKind.FOURIER
            )
            in_layer = 32 + 32 * sum(kind != SumKind.MEAN_FIELD for kind in kinds.values()) + 16 * boxes
            extra += 8 + in_layer + 48 * boxes + 24 * (form.lattice.dimension - 1)
            extra += (32 if model.noise_rate else 0) + vectors * in_layer
        return super().working_bytes(size, logging_slips=logging_slips) + int(extra * size)
