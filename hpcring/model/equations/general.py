"""The general ring, which adds a pairwise term, a range, a phase lag and noise to the paper's.

With j and k running over the 2r neighbours of i, and ξ unit white noise,

    dθ_i/dt = ω_i + (J/r) Σ_j sin(θ_j − θ_i + α)
                  + K/(2r(2r − 1)) Σ_{j≠k} sin(θ_j + θ_k − 2θ_i + α) + √(2D) ξ_i

The asymmetric kernel has 2θ_j − θ_k − θ_i in the second sum. These parameters are a short way to write one
typed equation (`spelt_out`), and get the kernel that is generated for it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, final

import numpy as np

from hpcring.model.base import LockingCondition, Model, in_words
from hpcring.model.equations.three_body import ThreeBodyRing, require_coupling
from hpcring.model.language.equation import Equation
from hpcring.model.language.expansion import normal_form
from hpcring.model.lattice import RING
from hpcring.model.parameters import parameter
from hpcring.model.phases import second_difference
from hpcring.model.slip_angle import CURVATURE, SlipAngle, bonds

_TRIPLETS = {
    "symmetric": "theta[j] + theta[k] - 2*theta[0]",
    "asymmetric": "2*theta[j] - theta[k] - theta[0]",
}
KERNELS = tuple(_TRIPLETS)


@final  # a subclass with another term would inherit a text that lacks it
@dataclass(frozen=True, kw_only=True)
class GeneralRing(Model):
    coupling: float = parameter(1.0, "K", least=0)
    pairwise: float = parameter(0.0, "J")
    range: int = parameter(1, "r", least=1, most=100_000)
    lag: float = parameter(0.0, "α", least=-1000, most=1000, advice="Give an angle in radians, within ±1000")
    noise: float = parameter(0.0, "D", least=0)
    kernel: str = parameter("symmetric", choices=KERNELS)

    name = "general"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_coupling(self)

    @cached_property
    def on_curvature(self) -> bool:
        """Whether the coupling is the paper's with a lag, K sin(x_i + α)."""
        return self.changed.keys() <= {"coupling", "lag", "noise"}

    def spelt_out(self, dimension: int = 1) -> tuple[str, dict[str, float]]:
        """The same equation as text, with only the terms that are on, and its parameters' values."""
        r, lag, terms = self.range, " + α" if self.lag else "", ["omega"]
        if self.pairwise:
            terms.append(
                f"{'J' if r == 1 else f'J / {r}'} * sum(sin(theta[j] - theta[0]{lag}) for j in near({r}))"
            )
        if self.coupling and (r, self.kernel, dimension) == (1, "symmetric", 1):
            terms.append(f"K * sin(theta[1] - 2*theta[0] + theta[-1]{lag})")
        elif self.coupling:
            angle = _TRIPLETS[self.kernel] + lag
            terms.append(f"K * mean(sin({angle}) for j in near({r}) for k in near({r}) if j != k)")
        return " + ".join(terms), {"K": self.coupling, "J": self.pairwise, "α": self.lag}

    def equation_at(self, size: int) -> Equation:
        text, values = self.spelt_out()
        return Equation(normal_form(text, RING), values, size)

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return self.equation_at(phases.shape[-1]).velocities(phases, omega)

    @property
    def formula(self) -> str:
        lag = " + α" if self.lag else ""
        terms = ["ω_i"]
        if self.pairwise:
            terms.append(f"{'J' if self.range == 1 else '(J/r)'} Σ_j sin(θ_j − θ_i{lag})")
        if self.coupling and (self.range, self.kernel) == (1, "symmetric"):
            terms.append(f"K sin(θ_{{i+1}} − 2θ_i + θ_{{i−1}}{lag})")
        elif self.coupling:
            angle = "θ_j + θ_k − 2θ_i" if self.kernel == "symmetric" else "2θ_j − θ_k − θ_i"
            terms.append(f"K/(2r(2r − 1)) Σ_{{j≠k}} sin({angle}{lag})")
        if self.noise:
            terms.append("√(2D) ξ_i")
        return " + ".join(terms)

    @property
    def formula_note(self) -> str:
        return f"and the range r = {self.range}" if "Σ" in self.formula else ""

    @property
    def strength(self) -> float:
        return self.coupling + abs(self.pairwise)

    @property
    def strength_in_words(self) -> str:
        return f"coupling {self.coupling:g}" + (f" and pairwise {self.pairwise:g}" if self.pairwise else "")

    @cached_property
    def winding_angle(self) -> SlipAngle:
        if self.on_curvature:
            return SlipAngle(CURVATURE, self.lag)
        repelling = self.range == 1 and self.pairwise * math.cos(self.lag) < 0  # such bonds rest at π
        return SlipAngle(bonds(RING), -math.pi if repelling else 0.0)

    @cached_property
    def locking(self) -> LockingCondition | None:
        """Two cases are solved: the paper's ring with a lag, and attractive pairwise coupling alone.

        Each lists the parameters that it allows, so that a parameter which is added later rules it out.
        """
        if self.on_curvature:
            return LockingCondition(self.coupling, self.winding_angle)
        pairwise_ring = self.changed.keys() <= {"coupling", "pairwise", "noise", "kernel"}
        if pairwise_ring and self.coupling == 0 and self.pairwise > 0:
            return LockingCondition(self.pairwise, self.winding_angle)
        return None

    @property
    def certificate(self) -> LockingCondition | None:
        return None if self.noise else self.locking

    def expected_locking(self, size: int, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if self.on_curvature:
            return ThreeBodyRing(coupling=self.coupling).expected_locking(size, spread)
        return None

    @classmethod
    def warnings(cls, models: Sequence[Self]) -> Iterator[str]:
        if models[0].kernel != "symmetric" and not any(each.coupling for each in models):
            yield "model.kernel: it chooses the three-body term, which coupling 0 switches off. Remove it."
        if (lag := max(abs(each.lag) for each in models)) > 6.3:
            yield f"lag: {lag:g} is more than a whole turn. It is read in radians, not in degrees."

    @property
    def reach(self) -> int:
        return self.range

    @property
    def noise_rate(self) -> float:
        """D Σ n² over the multiples n of the phases in the three-body term, or 3D without that term."""
        return self.noise * (6 if self.coupling else 3)

    @property
    def speed_factor(self) -> float:
        return 2.0 if self.coupling and not self.on_curvature else 1.0

    def angle_speeds(self, omega: np.ndarray) -> np.ndarray:
        return np.abs(second_difference(omega)) if self.on_curvature else super().angle_speeds(omega)

    def own_speeds(self, omega: np.ndarray) -> np.ndarray:
        return self.angle_speeds(omega) if self.on_curvature else super().own_speeds(omega)

    @property
    def description(self) -> str:
        """K is named beside J, even at its default, since it is their combination that matters."""
        others = {name: value for name, value in self.changed.items() if name != "coupling"}
        return in_words({"coupling": self.coupling} | others if self.pairwise else others)

    @property
    def why_no_levels(self) -> str:
        if self.locking:
            return ""
        return (
            f"{super().why_no_levels}. They have one at range 1, for the symmetric three-body term alone, or "
            "for a positive pairwise term alone with no lag"
        )

    @property
    def why_no_certificate(self) -> str:
        return f"with noise {self.noise:g} a ring never locks for good" if self.noise else self.why_no_levels
