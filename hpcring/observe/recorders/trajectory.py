"""`record.trajectory`: samples of the phases and velocities at equal intervals in the measuring window.

The table has `phases`, in radians, and `velocity`, both of shape (runs, samples, sites). `time` and `sites`
label those axes. A velocity is the right-hand side of the equation at that instant, without any noise.
After a run has stopped on a condition, its samples are NaN. `base.py` describes the hooks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcring.engine.method import MOST_STEPS
from hpcring.engine.protocol import Protocol
from hpcring.model.phases import to_radians
from hpcring.observe.recorders.base import Arrays, Ending, Recorder, Sites, repeated

MOST_SAMPLES = 2**26  # times × sites in one run: 1 GiB of phases and velocities


@dataclass(frozen=True)
class Trajectories(Recorder):
    every: float = 1.0  # the time between samples, which is rounded to a whole number of ticks (base steps)
    sites: Sites = None  # the sites to sample, or None for all

    key, table = "trajectory", "trajectories"

    @cached_property
    def ticks(self) -> range:
        spacing = round(min(self.every / self.protocol.measuring_tick, MOST_STEPS + 1))
        return range(self.protocol.opening, self.protocol.end + 1, max(1, spacing))

    @property
    def _shape(self) -> tuple[int, int]:
        """The numbers of samples and of sampled sites."""
        return len(self.ticks), len(self.sites or range(self.size))

    def check(self) -> None:
        if self.sites and not 0 <= min(self.sites) <= max(self.sites) < self.size:
            raise self.refusal(f"use sites from 0 to {self.size - 1}", "sites")
        if self._shape[0] * self._shape[1] > MOST_SAMPLES:
            raise self.refusal(
                f"more than the limit of {MOST_SAMPLES:,} samples a run. Raise `every`, or list fewer `sites`"
            )

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        return self.state_bytes + 8 * sum(self._shape)

    @property
    def state_bytes(self) -> int:
        return 16 * self._shape[0] * self._shape[1]

    def start(self, runs: int) -> Arrays:
        return {name: np.full((runs, *self._shape), np.nan) for name in ("phases", "velocity")}

    def look(self, state: Arrays, tick: int, turns: np.ndarray, omega: np.ndarray) -> None:
        sites = list(self.sites) if self.sites else slice(None)
        sample = self.ticks.index(tick)
        phases = to_radians(turns)
        state["phases"][:, sample] = phases[:, sites]
        state["velocity"][:, sample] = self.protocol.model.velocities(phases, omega)[:, sites]

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        time = self.protocol.time(np.array(self.ticks))
        return state | repeated(len(state["phases"]), time=time, sites=self.sites or range(self.size))

    def carry(self, state: Arrays, earlier: Protocol) -> Arrays:
        longer = self.start(len(state["phases"]))
        for name, samples in state.items():
            longer[name][:, : samples.shape[1]] = samples
        return longer
