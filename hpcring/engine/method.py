"""What the two methods of integration in `methods/` have in common.

A method's name is a choice for `time.method` in a config, and its one setting is a further key under `time:`.
It knows which models it takes, its step, its cost and its memory. The stepping itself is left to an
`Integrator` (`choice.py`), so that a config can be read without loading numba.

A method's longest step is called a *tick*, and all rings of a batch share it. A ring with a wide spread of
frequencies divides each tick into several equal *substeps*. A `size` here is a number of sites.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from hpcring.model.model import Model
from hpcring.model.parameters import SettingError

BASE_STEP = 0.1  # the default step, times the model's strength
NOISE_SUBSTEPS = 2  # with noise the step is shortened this many times, or rare slips come far too often
MOST_STEPS = 10**12  # in one run
# The most sites × substeps in one tick. That takes some seconds, during which a run cannot stop or be saved.
_LONGEST_TICK = 2**30
SITE_BYTES = 80  # the bytes of memory that a site takes with any method


def same_everywhere(value: object, shape: tuple[int, ...]) -> np.ndarray:
    """An array that takes no memory, as from `np.broadcast_to`, which is several times slower."""
    one = np.array(value)
    return np.ndarray(shape, one.dtype, one, strides=(0,) * len(shape))


@dataclass(frozen=True)
class Stepping:
    """How each ring of a batch is stepped. Every array has a row for each ring.

    A method may average a site that turns too fast to follow (`stepping.py`).
    """

    substeps: np.ndarray  # the steps in one tick
    resolved: np.ndarray  # for each site: False if it is averaged
    drive: np.ndarray  # for each site: ω, or the constant velocity of an averaged site of the paper's ring
    unresolved: np.ndarray  # how many sites are too fast for a step that the user has fixed
    ripple: float = 0.0  # in the paper's ring, the variance in time that an averaged site's velocity lacks

    @cached_property
    def has_averaged_sites(self) -> bool:
        return not self.resolved.all()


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
    """A method with its setting, applied to one model."""

    model: Model
    noise_substeps: int = NOISE_SUBSTEPS  # no key of a config: a results file keeps the one it began with

    name: ClassVar[str]
    setting: ClassVar[str]  # the name of the field that a config may set
    looks_ahead: ClassVar[bool] = False  # whether one of its steps can span many ticks
    has_tangents: ClassVar[bool] = False  # whether it can integrate the tangent equation too

    @property
    def settings(self) -> dict[str, float | None]:
        return {self.setting: getattr(self, self.setting)}

    @classmethod
    def why_not(cls, model: Model) -> str:
        """Why the method cannot integrate this model, for a message. Empty if it can."""
        return ""

    @property
    def most_slips(self) -> int:
        """The slips of one site in one tick for which counters have room."""
        return 8 if self.model.is_papers_ring else 64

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
    @abstractmethod
    def averages(self) -> bool:
        """Whether it averages outliers of ω, so that they hardly shorten the step."""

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
    def work(self, runs: Workload) -> np.ndarray:
        """The estimated cost of one site in a whole run, for each Δ, in rk4 steps of the paper's ring."""

    @property
    def step_cost(self) -> float:
        """The time that one site takes for one ordinary step, in rk4 steps of the paper's ring."""
        return 1.0

    def state_bytes(self, size: int) -> int:
        """The bytes of one run in a checkpoint, without its records."""
        return 24 * size  # the phases and two sums, in float64

    def working_bytes(self, size: int, *, logging_slips: bool, vectors: int = 0) -> int:
        """The bytes of memory that one run takes with this many tangent vectors, without its records."""
        return (SITE_BYTES + 8 if logging_slips else SITE_BYTES) * size
