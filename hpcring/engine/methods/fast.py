"""The settings and the cost of the fast method. `engine/fast/` has the integration itself.

The method advances a ring by a *stride* of many ticks at once. Quiet sites cross it in one step, and only the
others take *short steps* of RK4 in float32, of one tick or less. Strides come in *tiers*: the further a site
is from any burst, and the later the time, the longer is its stride. docs/fast.md is the user's guide.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.engine.method import SITE_BYTES, Method, Stepping, Workload
from hpcring.engine.stepping import three_body_stepping
from hpcring.model.model import Model
from hpcring.model.parameters import SettingError
from hpcring.model.ring import cluster_density

TOLERANCE, TIGHTEST, LOOSEST = 0.01, 1e-5, 0.05  # the default and the limits, in radians
SMALLEST_STRIDING = 256  # sites; a smaller ring takes no strides, and gains only the longer tick
LONGEST_STRIDE = 128  # ticks, in tier 0; each further tier has four times as many
HIGHEST_TIER = 7
AGE_IN_STRIDES = 16  # a tier is used once the run has lasted for this many of its strides
FIRST_LONG_STRIDE = AGE_IN_STRIDES * 4 * LONGEST_STRIDE  # the tick at which tier 1 comes into use
BLOCK = 64  # the sites that share a tier
SUBSTEPS_PER_SPEED = 1 / 6  # a tick has one substep for each 6 K of the speed of the fastest angle
MOST_FAST_SUBSTEPS = 14  # enough for 80 K, the speed above which a site is averaged (see `stepping.py`)
# The time that a site takes for each kind of step, in steps of rk4.
SHORT_STEP_WORK, COARSE_STEP_WORK, IMPLICIT_STEP_WORK = 0.5, 3, 5

_TICKS_PER_TIME = 3  # the ticks in a time of 1/K, at the default tolerance
_EARLY_STRIDES = 160  # about how many strides a run takes before they reach their full length
_CLUSTER_SITES = 100  # about how many sites take short steps around a cluster


def blocks_in(size: int) -> int:
    """The number of blocks in a ring of this size. The last may be short."""
    return -(-size // BLOCK)


@dataclass(frozen=True, kw_only=True)
class FastMethod(Method):
    """The fast method for the paper's ring. `tolerance` is the error allowed in a coarse step, in radians."""

    tolerance: float = TOLERANCE

    name = "fast"
    setting = "tolerance"
    averages = True
    looks_ahead = True

    def __post_init__(self) -> None:
        if not TIGHTEST <= self.tolerance <= LOOSEST:
            raise SettingError(
                f"a tolerance of {self.tolerance:g} is out of range. Use {TIGHTEST:g} to {LOOSEST:g}, "
                f"or leave it out for {TOLERANCE:g}",
                "tolerance",
            )

    @classmethod
    def why_not(cls, model: Model) -> str:
        if model.is_papers_ring:
            return ""
        if not model.description:
            return "the fast method counts the slips of the curvature alone"
        return f"the fast method is validated for the paper's ring alone, and not with {model.description}"

    @cached_property
    def tick(self) -> float:
        """The longest short step. The power 0.3 makes its error fall a little faster than the tolerance."""
        return 1 / (self.model.strength * math.ceil(_TICKS_PER_TIME * (TOLERANCE / self.tolerance) ** 0.3))

    @property
    def base_rate(self) -> float:
        return self.model.strength

    def substeps(self, speed: np.ndarray) -> np.ndarray:
        """The short steps in a tick, where the fastest angle turns at `speed`."""
        needed = np.ceil(speed * (SUBSTEPS_PER_SPEED / self.base_rate))
        return np.clip(needed, 1, MOST_FAST_SUBSTEPS).astype(np.int64)

    def stepping(self, omega: np.ndarray) -> Stepping:
        """What two adjacent outliers do to each other, under K/80 in velocity, is within its tolerance."""
        coupling = self.model.strength
        return three_body_stepping(omega, coupling, self.substeps, resolves_resonances=False)

    def expected_substeps(self, runs: Workload) -> np.ndarray:
        return self.substeps(runs.spread)

    def work(self, runs: Workload) -> np.ndarray:
        steps = runs.ticks * self.expected_substeps(runs)
        if runs.size < SMALLEST_STRIDING:
            return steps
        short = np.minimum(steps, self._short_steps(runs)) * SHORT_STEP_WORK
        in_tier_0 = np.minimum(runs.ticks / 4, _EARLY_STRIDES + runs.ticks / LONGEST_STRIDE)
        # A quiet site stays in each tier while the time grows fourfold.
        in_higher = 3 * AGE_IN_STRIDES * np.log(np.maximum(runs.ticks / FIRST_LONG_STRIDE, 1)) / np.log(4)
        early = _EARLY_STRIDES + FIRST_LONG_STRIDE / LONGEST_STRIDE
        quiet = early * COARSE_STEP_WORK + in_higher * IMPLICIT_STEP_WORK
        # The lower tiers around a burst cost about as much as its short steps, until they fill the ring.
        return short + np.minimum(quiet + short, in_tier_0 * COARSE_STEP_WORK)

    def _short_steps(self, runs: Workload) -> np.ndarray:
        """The short steps that a site takes in a whole run, on average, for each Δ.

        This is a fit to runs from random phases, good to a factor of 2. Sites whose ω is further than K from
        the median burst for ever. Without those, the bursts of the start die out, in a time that grows as the
        range of ω approaches 2 K, and a few clusters last. A ring that does not lock has at least one.
        """
        coupling, pattern = self.model.strength, runs.pattern()
        offsets = np.sort(np.abs(pattern - np.median(pattern)))
        outliers = 1 - np.searchsorted(offsets, coupling / np.maximum(runs.deltas, 1e-300)) / len(offsets)
        gap = np.maximum(np.abs(2 - runs.spread / coupling), 1e-6)
        per_time = 1 / (self.tick * coupling)
        dying = np.minimum(10 * per_time + 0.3 * runs.ticks, per_time * (100 + 0.8 / gap**2))
        clusters = runs.size * cluster_density(coupling, runs.spread)
        lasting = runs.ticks * _CLUSTER_SITES / runs.size * clusters / -np.expm1(-clusters)
        return np.maximum(dying + lasting, runs.ticks * 160 * outliers * (1 + 20 * outliers))

    def state_bytes(self, size: int) -> int:
        """A ring that takes strides also keeps its phases at the start of the stride, and their parabolas."""
        return super().state_bytes(size) + (0 if size < SMALLEST_STRIDING else 24 * size)

    def working_bytes(self, size: int, *, logging_slips: bool, vectors: int = 0) -> int:
        if size < SMALLEST_STRIDING:
            return super().working_bytes(size, logging_slips=logging_slips)
        return (SITE_BYTES + 24) * size
