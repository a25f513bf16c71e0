"""Small rings for the cluster that `rotor.py` builds.

A `Ring` is a state that can be integrated. A `Core` is a stretch of sites taken out of one, which can be set
into other surroundings. A core keeps its curvatures x_i = θ_{i+1} − 2θ_i + θ_{i−1} instead of its phases,
because a site's velocity is ω_i + sin x_i. `tools/study/__init__.py` defines slips and bursting.
"""

from dataclasses import dataclass, replace

import numpy as np

import hpcring
from hpcring.model.levels import from_curvature
from hpcring.model.phases import TURN, curvature, wrapped
from hpcring.observe.simulation_result import Simulation

LATE = 0.25  # a ring or a cluster still bursts if it slips in this last share of a run


@dataclass(frozen=True)
class Ring:
    """The natural frequencies and the phases, in radians, of a three-body ring with K = 1."""

    omega: np.ndarray
    phases: np.ndarray

    def run(self, time: float) -> Simulation:
        """Integrate for `time`, or until it is proven locked. Slips and means are of the last quarter."""
        windows = (1 - LATE) * time, LATE * time
        return hpcring.simulate(self.omega, self.phases, *windows, stop_when_locked=True, activity=True)

    def after(self, time: float) -> "Ring | None":
        """Return the ring as it is after `time`, or None if it no longer bursts."""
        run = self.run(time)
        return replace(self, phases=run.phases) if run.slips else None

    def core(self, sites: np.ndarray) -> "Core":
        """Take out these neighbouring sites."""
        return Core(self.omega[sites], curvature(self.phases)[sites])

    def lyapunov(self, time: float) -> float:
        """Return the largest Lyapunov exponent over `time`, of which the first fifth is a transient."""
        run = hpcring.simulate(self.omega, self.phases, time / 5, time * 4 / 5, observe={"lam": "lyapunov"})
        return run.observed["lam_1"].mean


@dataclass(frozen=True)
class Core:
    """A stretch of neighbouring sites, taken out of their ring."""

    omega: np.ndarray  # the natural frequencies
    x: np.ndarray  # the curvatures, in radians

    def among_equals(self, velocity: float, size: int) -> Ring:
        """Return a ring of `size` sites: these, and then identical ones that all move at `velocity`."""
        others = size - len(self.x)
        x = -wrapped(self.x.sum()) / others  # the curvatures of a ring must add up to whole turns
        omega = np.append(self.omega, np.full(others, velocity - np.sin(x)))
        return Ring(omega, from_curvature(np.append(self.x, np.full(others, x))))

    def among_random(self, delta: float, size: int, calm: int, random: np.random.Generator) -> Ring:
        """Return a ring of `size` sites: these, and then others with uniform frequencies of width `delta`.

        The `calm` sites on either side of the core start with zero velocity, and the rest start at random.
        """
        omega = np.append(self.omega, delta * (random.random(size - len(self.x)) - 0.5))
        x = np.append(self.x, np.arcsin(-omega[len(self.x) :]))
        far = slice(len(self.x) + calm, size - calm)
        x[far] = random.uniform(0, TURN, len(x[far]))
        x[size // 2] -= x.sum()  # closes the ring, far from the core
        return Ring(omega, from_curvature(wrapped(x)))
