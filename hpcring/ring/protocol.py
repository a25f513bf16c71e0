"""A run's equation, how it is integrated and measured, and the clock that follows from it.

Time is counted in ticks. A tick is one RK4 step, or several where the default step rule divides it. Each
of the two windows is cut into equal ticks no longer than the step, so both end exactly on time. Whatever
happens in a run happens at a tick that depends on the protocol alone, never on where the run was paused.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.ring.equation import Equation, SettingError
from hpcring.ring.stepping import BASE_STEP, STABLE_STEP, general_tick

MOST_TICKS = 10**12
METHODS = ("rk4", "fast")
TOLERANCE, TIGHTEST, LOOSEST = 0.01, 1e-5, 0.05  # of the fast method, in radians
SMALLEST_STRIDING = 256  # sites
_FAST_TICKS = 3  # in a time of 1/K, at the default tolerance


@dataclass(frozen=True, kw_only=True)
class Protocol(Equation):
    transient: float
    measure: float
    step: float | None = None  # None: chosen from the frequencies
    stop_when_locked: bool = False
    method: str = "rk4"
    tolerance: float | None = None  # of the fast method, where None becomes the default

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("transient", "measure", "step"):
            value, may_be_zero = getattr(self, name), name in ("transient", "measure")
            if value is not None and not (0 < value < math.inf or (may_be_zero and value == 0)):
                kind = "zero or positive" if may_be_zero else "positive"
                raise SettingError(f"{name} is {value}. Make it finite and {kind}", name)
        self._check_method()
        if self.longest_tick * self.strength > STABLE_STEP:
            pairwise = f" and pairwise {self.pairwise:g}" * bool(self.pairwise)
            raise SettingError(
                f"a step of {self.step:g} is unstable at coupling {self.coupling:g}{pairwise}. "
                f"Keep it below {STABLE_STEP / self.strength:.3g}, or leave it out",
                "step",
            )
        if self.duration > MOST_TICKS * self.longest_tick:
            raise SettingError(
                f"transient + measure is more than the limit of {MOST_TICKS:.0e} steps. "
                "Shorten them, or lengthen the step"
            )

    def _check_method(self) -> None:
        if self.method not in METHODS:
            raise SettingError(
                f"the method {str(self.method)[:60]!r} is unknown. Choose from: {', '.join(METHODS)}",
                "method",
            )
        if self.method == "rk4":
            if self.tolerance is not None:
                raise SettingError(
                    "rk4 has no tolerance, but a step. Set the method to fast, or leave the tolerance out",
                    "tolerance",
                )
        elif self.why_not_fast:
            raise SettingError(f"{self.why_not_fast}. Use rk4", "method")
        elif self.step is not None:
            raise SettingError(
                "the fast method chooses its steps from its tolerance. Leave the step out, or use rk4", "step"
            )
        elif self.tolerance is None:
            object.__setattr__(self, "tolerance", TOLERANCE)
        elif not TIGHTEST <= self.tolerance <= LOOSEST:
            raise SettingError(
                f"a tolerance of {self.tolerance:g} is out of range. Use {TIGHTEST:g} to {LOOSEST:g}, "
                f"or leave it out for {TOLERANCE:g}",
                "tolerance",
            )

    @property
    def duration(self) -> float:
        return self.transient + self.measure

    @cached_property
    def longest_tick(self) -> float:
        if self.tolerance:  # the error of RK4 then falls a little faster than the tolerance
            return 1 / (self.coupling * math.ceil(_FAST_TICKS * (TOLERANCE / self.tolerance) ** 0.3))
        return self.step or (general_tick(self) if self.general else BASE_STEP / self.coupling)

    @cached_property
    def pace(self) -> float:
        """The rate that sets the default tick: K for the paper's ring."""
        return BASE_STEP / general_tick(self) if self.general else self.coupling

    @property
    def family(self) -> str:
        """Runs of one size and sweep have records and states of one shape if they have this in common."""
        return f"{'general' if self.general else 'paper'}-{self.pace:.13g}"

    def strides(self, size: int) -> bool:
        """Whether a ring takes long strides. A small one gains only the longer tick from the fast method."""
        return self.method == "fast" and size >= SMALLEST_STRIDING

    def state_bytes(self, size: int) -> int:
        """Of a run in a checkpoint, without its records."""
        return (32 if self.general or self.strides(size) else 24) * size

    def _ticks_in(self, time: float) -> int:
        return math.ceil(time / self.longest_tick * (1 - 1e-14))  # 0.3 / 0.1 is 3, whatever the rounding

    @cached_property
    def opening(self) -> int:
        """The tick at which the measuring window opens."""
        return self._ticks_in(self.transient)

    @cached_property
    def end(self) -> int:
        return self.opening + self._ticks_in(self.measure)

    @cached_property
    def halfway(self) -> int:
        return (self.opening + self.end) // 2

    @cached_property
    def transient_tick(self) -> float:
        return self.transient / self.opening if self.transient else self.longest_tick

    @cached_property
    def measuring_tick(self) -> float:
        return self.measure / (self.end - self.opening) if self.measure else self.longest_tick

    def tick_length(self, tick: int) -> float:
        """The time from this tick to the next."""
        return self.measuring_tick if tick >= self.opening else self.transient_tick

    def time(self, tick: np.ndarray) -> np.ndarray:
        early = tick * self.transient / max(1, self.opening)
        late = self.transient + (tick - self.opening) * self.measure / max(1, self.end - self.opening)
        return np.minimum(np.where(tick < self.opening, early, late), self.duration)

    @cached_property
    def even(self) -> bool:
        """Whether the ticks of both windows have one length."""
        return not (self.opening and self.measure) or self.transient_tick == self.measuring_tick

    def edge_times(self, ticks: np.ndarray) -> np.ndarray:
        """Like `time`, but rounded so that runs of different lengths agree on a tick's time to the bit."""
        times = ticks * self.duration / max(1, self.end) if self.even else self.time(ticks)
        times[ticks == self.opening], times[ticks == self.end] = self.transient, self.duration
        return times

    def next_event(self, tick: int) -> int:
        """The first tick after this one at which the measuring window opens, halves or closes."""
        return self.opening if tick < self.opening else self.halfway if tick < self.halfway else self.end


def check_spacing(tick: int) -> int:
    """The certificate is tried every 4 ticks, and later every 2 to 3% of the time."""
    return max(4, 1 << max(0, tick.bit_length() - 6))


def next_check(tick: int) -> int:
    """The first tick after this one at which the certificate is tried."""
    spacing = check_spacing(tick)
    return tick + spacing - tick % spacing
