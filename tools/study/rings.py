"""One small ring, by default under rk4 in float64, and the things that the study does to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import hpcring
from hpcring.model.levels import from_curvature
from hpcring.model.phases import TURN, curvature, wrapped
from hpcring.observe.simulation import Simulation

LATE = 0.25  # what slips in this last share of a run is said to burst still

_NUDGE, _LEG = 1e-8, 20.0  # of the twin trajectory: its distance, and the time after which that is restored

Row = dict[str, Any]


@dataclass(frozen=True)
class Ring:
    omega: np.ndarray
    phases: np.ndarray

    def run(self, time: float, method: str = "rk4") -> Simulation:
        """It is measured late."""
        windows = (1 - LATE) * time, LATE * time
        return hpcring.simulate(
            self.omega, self.phases, *windows, method=method, stop_when_locked=True, activity=True
        )

    def after(self, time: float) -> "Ring | None":
        """The ring then, if it still bursts."""
        run = self.run(time)
        return replace(self, phases=run.phases) if run.slips else None

    def around(self, sites: np.ndarray, margin: int) -> np.ndarray:
        return np.arange(sites.min() - margin, sites.max() + margin + 1) % len(self.omega)

    def core(self, sites: np.ndarray, margin: int = 0) -> "Core":
        kept = self.around(sites, margin)
        return Core(self.omega[kept], curvature(self.phases)[kept])

    def lyapunov(self, time: float) -> float:
        """The largest exponent, by Benettin's method. The first fifth of the time aligns the twin."""
        phases, growth = self.phases, []
        apart = np.random.default_rng(0).normal(size=len(phases))
        for _ in range(round(time / _LEG)):
            twin = phases + _NUDGE * apart / np.linalg.norm(apart)
            phases, twin = (hpcring.simulate(self.omega, each, _LEG, 0).phases for each in (phases, twin))
            apart = wrapped(twin - phases)
            growth.append(np.log(np.linalg.norm(apart) / _NUDGE) / _LEG)
        return float(np.mean(growth[len(growth) // 5 :]))


@dataclass(frozen=True)
class Core:
    """Neighbouring sites, taken out of their ring."""

    omega: np.ndarray
    x: np.ndarray

    def among_equals(self, velocity: float, size: int) -> Ring:
        """The first sites of a ring whose others are alike, and move together at `velocity`."""
        others = size - len(self.x)
        x = -wrapped(self.x.sum()) / others
        omega = np.append(self.omega, np.full(others, velocity - np.sin(x)))
        return Ring(omega, from_curvature(np.append(self.x, np.full(others, x))))

    def among_random(self, delta: float, size: int, calm: int, random: np.random.Generator) -> Ring:
        """The first sites of a ring of the usual kind, in which `calm` sites on either side start at rest."""
        omega = np.append(self.omega, delta * (random.random(size - len(self.x)) - 0.5))
        x = np.append(self.x, np.arcsin(-omega[len(self.x) :]))
        far = slice(len(self.x) + calm, size - calm)
        x[far] = random.uniform(0, TURN, len(x[far]))
        x[size // 2] -= x.sum()
        return Ring(omega, from_curvature(wrapped(x)))
