"""The general ring, which adds a pairwise term, a range, a phase lag and noise to the paper's.

With j and k running over the 2r neighbours of i, and ξ unit white noise,

    dθ_i/dt = ω_i + (J/r) Σ_j sin(θ_j − θ_i + α)
                  + K/(2r(2r − 1)) Σ_{j≠k} sin(θ_j + θ_k − 2θ_i + α) + √(2D) ξ_i

The asymmetric kernel has 2θ_j − θ_k − θ_i in the second sum. With all but K at their defaults, this is the
paper's ring. These keys are a short way to write one equation (`spelt_out`). In the other direction,
`solved_ring` recognises the rings with exact locked states in a normal form, however it was typed.
"""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hpcring.model.language.equation import Equation
from hpcring.model.lattice import RING
from hpcring.model.parameters import DEFAULTS, SettingError, in_words
from hpcring.model.phases import TURN
from hpcring.model.slip_angle import CURVATURE, SlipAngle, Stencil, bonds

_TRIPLETS = {
    "symmetric": "theta[j] + theta[k] - 2*theta[0]",
    "asymmetric": "2*theta[j] - theta[k] - theta[0]",
}
# Angles as `Equation.written_out` names them: θ_{i−1} − θ_i and θ_i − θ_{i+1}.
_BOND_BEFORE: Stencil = (((-1,), 1), ((0,), -1))
_BOND_AFTER: Stencil = (((0,), 1), ((1,), -1))


@dataclass(frozen=True)
class LockingCondition:
    """States that a ring is locked where coupling × sin(angle_i) + load_i is the same at every site.

    `levels.py` and `threshold.py` solve this exactly, and `certificate.py` proves that a run will reach it.
    """

    coupling: float
    angle: SlipAngle

    def lag_turns(self, size: int) -> float:
        """Nα/2π: the turns that a lag α adds to the sum of the angles round a ring of N sites."""
        return size * self.angle.offset / TURN

    def loads(self, omega: np.ndarray) -> np.ndarray:
        """What the sines must balance: ω for curvatures, and the running sum of ω − ⟨ω⟩ for bonds."""
        if self.angle.on_curvature:
            return omega
        excess = omega - omega[..., :1]  # exactly zero if all are equal
        excess -= excess.mean(axis=-1, keepdims=True)
        return np.cumsum(excess, axis=-1, out=excess)


@dataclass(frozen=True, kw_only=True)
class RingKeys:
    """The values of the general ring's keys, which `parameters.py` has checked."""

    coupling: float = DEFAULTS["coupling"]
    pairwise: float = DEFAULTS["pairwise"]
    range: int = DEFAULTS["range"]
    lag: float = DEFAULTS["lag"]
    noise: float = DEFAULTS["noise"]
    kernel: str = DEFAULTS["kernel"]

    def __post_init__(self) -> None:
        if not (self.coupling or self.pairwise):
            raise SettingError(
                "coupling and pairwise are both 0, so nothing couples the sites. Make one positive, if only "
                "1e-9",
                "coupling",
                "pairwise",
            )

    @property
    def on_curvature(self) -> bool:
        """Whether the coupling is the paper's with a lag, K sin(x_i + α)."""
        return (self.pairwise, self.range, self.kernel) == (0, 1, "symmetric")

    @property
    def is_attractive_pairwise(self) -> bool:
        """Whether the coupling is J sin(θ_j − θ_i) to the two nearest neighbours, with J > 0."""
        return (self.coupling, self.range, self.lag) == (0, 1, 0) and self.pairwise > 0

    @property
    def winding_angle(self) -> SlipAngle:
        if self.on_curvature:
            return SlipAngle(CURVATURE, self.lag)
        repelling = self.range == 1 and self.pairwise * math.cos(self.lag) < 0  # such bonds rest at π
        return SlipAngle(bonds(RING), -math.pi if repelling else 0.0)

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

    @property
    def formula(self) -> str:
        """The right-hand side without noise, as the user is shown it."""
        lag = " + α" if self.lag else ""
        terms = ["ω_i"]
        if self.pairwise:
            terms.append(f"{'J' if self.range == 1 else '(J/r)'} Σ_j sin(θ_j − θ_i{lag})")
        if self.coupling and (self.range, self.kernel) == (1, "symmetric"):
            terms.append(f"K sin(θ_{{i+1}} − 2θ_i + θ_{{i−1}}{lag})")
        elif self.coupling:
            angle = "θ_j + θ_k − 2θ_i" if self.kernel == "symmetric" else "2θ_j − θ_k − θ_i"
            terms.append(f"K/(2r(2r − 1)) Σ_{{j≠k}} sin({angle}{lag})")
        return " + ".join(terms)

    @property
    def description(self) -> str:
        """The keys that are not at their defaults, in words. K is named only beside J, and always there."""
        others = {name: getattr(self, name) for name in RING_KEYS if name != "coupling"}
        changed = {name: value for name, value in others.items() if value != DEFAULTS[name]}
        return in_words({"coupling": self.coupling} | changed if self.pairwise else changed)


RING_KEYS = [each.name for each in fields(RingKeys)]


def ring_among(values: Mapping[str, Any]) -> RingKeys:
    """The general ring that these values of a config's keys describe."""
    return RingKeys(**{name: values[name] for name in RING_KEYS})


def solved_ring(equation: Equation, noise: float) -> RingKeys | None:
    """The ring with exact locked states that has the right-hand side of this equation, if there is one."""
    if equation.form.lattice != RING or not equation.written_out or not equation.is_driven_by_omega:
        return None
    amounts = equation.written_out
    if amounts.keys() == {CURVATURE[0]}:
        coupling, lag = cmath.polar(amounts[CURVATURE[0]])
        return RingKeys(coupling=coupling, lag=lag + 0.0, noise=noise)  # adding zero turns -0.0 into 0.0
    pull = amounts.get(_BOND_BEFORE, 0j)
    if amounts == {_BOND_BEFORE: pull, _BOND_AFTER: -pull} and pull.real > 0 and not pull.imag:
        return RingKeys(coupling=0.0, pairwise=pull.real, noise=noise)
    return None


def ring_warnings(rings: Sequence[RingKeys]) -> Iterator[str]:
    """Warnings about the keys of a sweep's rings that are allowed, but unlikely to be what was meant."""
    if rings and rings[0].kernel != "symmetric" and not any(each.coupling for each in rings):
        yield "model.kernel: it chooses the three-body term, which coupling 0 switches off. Remove it."
    if (lag := max((abs(each.lag) for each in rings), default=0)) > 6.3:
        yield f"lag: {lag:g} is more than a whole turn. It is read in radians, not in degrees."


def cluster_density(coupling: float, spread: np.ndarray) -> np.ndarray:
    """The paper's ring's lasting clusters of slipping sites, per site, for each range of ω up to 2 K.

    This is a fit to the counts in docs/study.md, and serves only to estimate costs.
    """
    gap = np.maximum(2 - spread / coupling, 0)
    return 6e-5 * np.exp(-gap / 0.035) + 1e-3 * np.exp(-gap / 0.009)


def expected_locking(coupling: float, size: int, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of the paper's rings that lock and the time that they take, for each range `spread` of ω.

    This is a fit to runs from random phases, and serves only to estimate costs. A ring locks if it has no
    lasting cluster of slipping sites, so the share falls exponentially with N.
    """
    gap = np.maximum(2 - spread / coupling, 1e-6)  # by which the range of ω is below 2 K
    share = np.exp(-size * cluster_density(coupling, spread))
    lock_time = 25 / gap**1.6 * (size / 256) ** np.minimum(0.26 / gap**0.35, 1) / coupling
    return share, lock_time
