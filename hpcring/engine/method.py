"""The interface of a method of integration. docs/extending.md has an example.

A method is a frozen dataclass in a file of `methods/`. Its name is a choice for `time.method` in a config.
The fields that it adds are further keys under `time:`, each a positive number or None. It declares which
models it takes, its step, its cost and its memory. The stepping itself is left to an `Integrator`, which is
imported only when it is needed, since loading numba would slow every command down.

A method's longest step is called a *tick*, and all rings of a batch share it. A ring with a wide spread of
frequencies divides each tick into several equal *substeps*. A `size` here is a number of sites.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hpcring.model.base import Model
from hpcring.model.parameters import SettingError

if TYPE_CHECKING:
    from hpcring.engine.integrator import Integrator

BASE_STEP = 0.1  # the default step, times the model's strength
STABLE_STEP = 0.69  # the limit on that product: eigenvalues reach −4 × strength, and RK4 is stable to −2.78
ALIASING = 2.0  # radians; an angle that turns further than this in one step is not resolved
NOISE_SUBSTEPS = 2  # with noise the step is shortened this many times, or rare slips come far too often
MOST_STEPS = 10**12  # in one run
# The most sites × substeps in one tick. That takes some seconds, during which a run cannot stop or be saved.
_LONGEST_TICK = 2**30
SITE_BYTES = 80  # the bytes of memory that a site takes with any method

Velocities = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Stepping:
    """How each ring of a batch is stepped. Every array has a row for each ring.

    A method may average a site that turns too fast to follow (`stepping.py`).
    """

    substeps: np.ndarray  # the steps in one tick
    resolved: np.ndarray  # for each site: False if it is averaged
    drive: np.ndarray  # for each site: ω, or the constant velocity of an averaged site of the paper's ring
    unresolved: np.ndarray  # how many sites are too fast for a step that the user has fixed
    longest_move: np.ndarray  # a bound on the change of any resolved slip angle in one step, in radians
    ripple: float = 0.0  # in the paper's ring, the variance in time that an averaged site's velocity lacks


@dataclass(frozen=True)
class Workload:
    """Runs of one size whose cost is to be estimated. The arrays have one value for each width Δ."""

    size: int
    ticks: np.ndarray  # how long a run is expected to last
    deltas: np.ndarray
    extremes: np.ndarray  # the least and the greatest ω/Δ of a typical ring
    pattern: Callable[[], np.ndarray]  # gives a fair sample of ω/Δ

    @property
    def spread(self) -> np.ndarray:
        """The typical range of ω in a ring."""
        return self.deltas * np.ptp(self.extremes)


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method with its settings, applied to one model.

    Several classes may share a name. A model then gets the first that takes it.
    """

    model: Model
    noise_substeps: int = NOISE_SUBSTEPS  # no key of a config: a results file keeps the one it began with

    name: ClassVar[str]
    kernels: ClassVar[str] = ""  # the name by which `compile_kernels` knows its compiled kernels, if any
    example: ClassVar[dict[str, Any]] = {}  # arguments with which `simulate` uses those kernels
    most_slips: ClassVar[int] = 64  # the slips of one site in one tick for which counters have room
    looks_ahead: ClassVar[bool] = False  # whether one of its steps can span many ticks
    has_tangents: ClassVar[bool] = False  # whether it can integrate the tangent equation too

    defined: ClassVar[list[type["Method"]]] = []  # every class that has a name, in the order of definition

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Method.defined.append(cls)

    def __post_init__(self) -> None:
        for name, value in self.settings.items():
            if value is not None and not 0 < value < math.inf:
                raise SettingError(f"{name} is {value}. Make it finite and positive", name)

    @classmethod
    def setting_names(cls) -> list[str]:
        return [each.name for each in fields(cls)][len(fields(Method)) :]

    @property
    def settings(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in self.setting_names()}

    @classmethod
    @abstractmethod
    def why_not(cls, model: Model) -> str:
        """Why the method cannot integrate this model, for a message. Empty if it can."""

    @property
    @abstractmethod
    def tick(self) -> float:
        """The length of the method's longest step, in units of time. A run's clock counts these."""

    @property
    @abstractmethod
    def base_rate(self) -> float:
        """The rate that sets the default step, whatever the settings. For the paper's ring it is K."""

    @abstractmethod
    def stepping(self, omega: np.ndarray) -> Stepping:
        """How to step rings with these frequencies, of shape (rings, sites)."""

    @abstractmethod
    def expected_substeps(self, runs: Workload) -> np.ndarray:
        """The steps in a tick of a typical run, for each Δ."""

    @property
    def averages(self) -> bool:
        """Whether it averages outliers of ω, so that they hardly shorten the step."""
        return False

    def check_substeps(self, substeps: int, size: int, ticks: int) -> None:
        """Raise SettingError if a run of this many ticks would take too many steps."""
        if substeps > max(64, _LONGEST_TICK // size) or substeps * ticks > MOST_STEPS:
            raise SettingError(
                f"the fastest site needs a step of {self.tick / substeps:.2g}, which is beyond the limits: a "
                f"run may take {MOST_STEPS:.0e} steps, and {size:,} sites may divide the base step of "
                f"{self.tick:.2g} into {max(64, _LONGEST_TICK // size):,}. Use a narrower distribution of "
                "frequencies, fewer sites or a shorter time"
            )

    @abstractmethod
    def integrator(self, size: int) -> type["Integrator"]:
        """The class that steps rings of this size."""

    @abstractmethod
    def work(self, runs: Workload) -> np.ndarray:
        """The estimated cost of one site in a whole run, for each Δ, in rk4 steps of the paper's ring."""

    def compile(self, size: int) -> None:  # noqa: B027
        """Compile whatever code this very model needs beside `kernels`, and keep it for the other ranks."""

    @property
    def step_cost(self) -> float:
        """The time that one site takes for one ordinary step, in rk4 steps of the paper's ring."""
        return 1.0

    def state_bytes(self, size: int) -> int:
        """The bytes of one run in a checkpoint, without its records."""
        return 24 * size  # the phases and two sums, in float64

    def working_bytes(self, size: int, *, logging_slips: bool) -> int:
        """The bytes of memory that one run takes while it is integrated, without its records."""
        return (SITE_BYTES + 8 if logging_slips else SITE_BYTES) * size


@dataclass(frozen=True, kw_only=True)
class FixedStepMethod(Method):
    """A method that takes equal steps. A subclass needs only a name and `move`, and then runs in NumPy.

    Without a given `step`, each ring divides the tick into as many substeps as keep its fastest angle below
    one radian a step.
    """

    step: float | None = None

    has_tangents = True

    def __post_init__(self) -> None:
        super().__post_init__()
        strength = self.model.strength
        if self.tick * strength > STABLE_STEP:
            raise SettingError(
                f"a step of {self.step:g} is unstable at {self.model.strength_in_words}. "
                f"Keep it below {STABLE_STEP / strength:.3g}, or leave it out",
                "step",
            )

    @abstractmethod
    def move(self, velocities: Velocities, phases: np.ndarray, step: float) -> np.ndarray:
        """The phases one step later, in radians. `velocities` gives dθ/dt for any phases."""

    @classmethod
    def why_not(cls, model: Model) -> str:
        return f"{cls.name} cannot integrate noise" if model.noise_rate else ""

    @cached_property
    def default_tick(self) -> float:
        """About BASE_STEP over the model's strength or noise rate, whichever is larger.

        It is rounded down to a whole number or one over a whole number, so that round times are whole ticks.
        """
        rate = max(self.model.strength, self.model.noise_rate, self.model.least_rate) / BASE_STEP
        rate = min(max(rate, 1e-100), 1e100)
        return 1 / math.ceil(rate * (1 - 1e-12)) if rate > 1 else float(math.floor((1 + 1e-12) / rate))

    @property
    def tick(self) -> float:
        return self.step or self.default_tick

    @property
    def base_rate(self) -> float:
        return BASE_STEP / self.default_tick

    @property
    def step_cost(self) -> float:
        """A step in NumPy takes about this many times as long as one of the compiled rk4."""
        return 30.0

    def substeps(self, speed: np.ndarray, rate: np.ndarray | float = 0.0) -> np.ndarray:
        """The steps in a tick, for rings whose fastest angles turn at these speeds and with `Model.rates`."""
        if self.step is not None:
            return np.ones(len(speed), np.int64)
        by_rate = rate / self.base_rate * (self.noise_substeps if self.model.noise_rate else 1) * (1 - 1e-9)
        needed = np.ceil(np.maximum(speed * (BASE_STEP / self.base_rate), by_rate))
        return np.clip(needed, 1, 2.0**62).astype(np.int64)

    def drive(self, omega: np.ndarray) -> np.ndarray:
        """The velocities that the sites would have without any term that has phases."""
        return omega

    def stepping(self, omega: np.ndarray) -> Stepping:
        """Resolve every site. If the step is fixed, count those that are too fast for it."""
        model, drive = self.model, self.drive(omega)
        fastest = model.angle_speeds(omega).max(axis=1)
        if not model.slip_angle.from_mean:  # that angle need not be in any term of the equation
            fastest = np.maximum(fastest, np.abs(model.slip_angle.rates(drive)).max(axis=1) / ALIASING)
        substeps = self.substeps(fastest, model.rates(omega))
        step = self.tick / substeps
        unresolved = (np.maximum(fastest, model.noise_rate) > ALIASING / step).astype(np.int64)
        if unresolved.any():
            too_fast = np.maximum(model.own_speeds(omega), model.noise_rate) > ALIASING / step[:, None]
            unresolved = np.maximum(np.count_nonzero(too_fast, axis=1), unresolved)
        longest_move = step * (fastest + 4 * model.strength)
        return Stepping(substeps, np.ones(omega.shape, bool), drive, unresolved, longest_move)

    def expected_substeps(self, runs: Workload) -> np.ndarray:
        omega = np.outer(runs.deltas, runs.extremes)
        return self.substeps(self.model.speeds_among(omega), self.model.rates(omega))

    def integrator(self, size: int) -> type["Integrator"]:
        from hpcring.engine.in_numpy import NumpyIntegrator

        return NumpyIntegrator

    def work(self, runs: Workload) -> np.ndarray:
        return runs.ticks * self.step_cost * self.expected_substeps(runs)
