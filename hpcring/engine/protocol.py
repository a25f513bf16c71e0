"""The protocol of a run: its model and method, how long it lasts, and the clock that follows from these.

A run has two windows of time: a transient, and then the window in which it is measured. Time is counted in
ticks. Each window is cut into equal ticks no longer than the method's step, so that both end exactly on
time. Whatever happens in a run happens at a tick that depends on the protocol alone, and never on where the
run was paused.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcring.engine.method import MOST_STEPS, NOISE_SUBSTEPS, Method
from hpcring.engine.methods import DEFAULT_METHOD, SETTINGS, make_method
from hpcring.model.model import Model, make_model
from hpcring.model.parameters import SettingError

# If a batch's state has an array of this name, the integrator adds to it what wrapping takes off the phases.
WHOLE_TURNS = "whole_turns"


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """How a run is integrated and for how long. A recorder finds it in `self.protocol`.

    Attributes:
        method: The method of integration with its settings, which also holds the model.
        transient: The time before the measuring window opens.
        measure: The length of the measuring window, in units of time.
        stop_when_locked: Whether a run ends as soon as the certificate proves that it will lock.
    """

    method: Method
    transient: float
    measure: float
    stop_when_locked: bool = False

    def __post_init__(self) -> None:
        for name in ("transient", "measure"):
            value = getattr(self, name)
            if not 0 <= value < math.inf:
                raise SettingError(f"{name} is {value}. Make it finite and zero or positive", name)
        if self.duration > MOST_STEPS * self.longest_tick:
            raise SettingError(
                f"transient + measure is more than the limit of {MOST_STEPS:.0e} steps. "
                "Shorten them, or lengthen the step"
            )

    @property
    def model(self) -> Model:
        return self.method.model

    @property
    def duration(self) -> float:
        """The length of the whole run, in units of time."""
        return self.transient + self.measure

    @property
    def longest_tick(self) -> float:
        """The method's step. The ticks of a window are shorter if it does not divide that window."""
        return self.method.tick

    @property
    def family(self) -> str:
        """A label that runs of one sweep and size share if their records and states have the same shape."""
        return f"{self.model.name}-{self.method.base_rate:.13g}"

    def _ticks_in(self, time: float) -> int:
        return math.ceil(time / self.longest_tick * (1 - 1e-14))  # 0.3 / 0.1 is 3, whatever the rounding

    @cached_property
    def opening(self) -> int:
        """The tick at which the measuring window opens."""
        return self._ticks_in(self.transient)

    @cached_property
    def end(self) -> int:
        """The tick at which the run ends."""
        return self.opening + self._ticks_in(self.measure)

    @cached_property
    def halfway(self) -> int:
        """The tick in the middle of the measuring window, rounded down."""
        return (self.opening + self.end) // 2

    @cached_property
    def transient_tick(self) -> float:
        """The length of a tick in the transient, in units of time."""
        return self.transient / self.opening if self.transient else self.longest_tick

    @cached_property
    def measuring_tick(self) -> float:
        """The length of a tick in the measuring window, in units of time."""
        return self.measure / (self.end - self.opening) if self.measure else self.longest_tick

    def tick_length(self, tick: int) -> float:
        """The time from this tick to the next."""
        return self.measuring_tick if tick >= self.opening else self.transient_tick

    def time(self, tick: np.ndarray) -> np.ndarray:
        """The time at each of these ticks."""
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
        if tick < self.opening:
            return self.opening
        return self.halfway if tick < self.halfway else self.end


def make_protocol(
    *,
    transient: float,
    measure: float,
    stop_when_locked: bool = False,
    method: str = DEFAULT_METHOD,
    noise_substeps: int = NOISE_SUBSTEPS,
    **given: Any,
) -> Protocol:
    """A protocol from the keys of a config. `given` is for `make_model` and `make_method`."""
    settings = {name: given.pop(name) for name in SETTINGS if name in given}
    chosen = make_method(method, make_model(**given), noise_substeps, **settings)
    return Protocol(method=chosen, transient=transient, measure=measure, stop_when_locked=stop_when_locked)


def check_spacing(tick: int) -> int:
    """The ticks between two tests of the certificate of locking, at this point of a run.

    It is a power of two: 4 at first, and from tick 256 on between 1/64 and 1/32 of the ticks so far.
    """
    return max(4, 1 << max(0, tick.bit_length() - 6))


def next_check(tick: int) -> int:
    """The first tick after this one at which the certificate is tried."""
    spacing = check_spacing(tick)
    return tick + spacing - tick % spacing
