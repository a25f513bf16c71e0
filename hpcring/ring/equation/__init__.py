"""The general ring: its parameters, and what holds for each choice of them.

With j and k running over the 2r neighbours of i, and ξ unit white noise,

    dθ_i/dt = ω_i + (J/r) Σ_j sin(θ_j − θ_i + α)
                  + K/(2r(2r − 1)) Σ_{j≠k} sin(θ_j + θ_k − 2θ_i + α) + √(2D) ξ_i

The asymmetric kernel has 2θ_j − θ_k − θ_i in the second sum. `vector.py` computes the right-hand side, and
`plain.py` is its twin in NumPy. The defaults give the paper's ring, which has a quicker kernel of its own.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral
from typing import Any

from hpcring.errors import InputError

KERNELS = ("symmetric", "asymmetric")
AXES = ("coupling", "pairwise", "lag", "noise")  # the parameters that a grid may vary
LONGEST_RANGE, LARGEST_LAG = 100_000, 1000


class SettingError(InputError):
    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key  # of the setting at fault, if it is one alone


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False


@dataclass(frozen=True, kw_only=True)
class Equation:
    coupling: float = 1.0  # K
    pairwise: float = 0.0  # J
    range: int = 1  # r
    lag: float = 0.0  # α
    noise: float = 0.0  # D
    kernel: str = "symmetric"

    def __post_init__(self) -> None:
        for name in AXES:
            if not _is_finite(value := getattr(self, name)):
                raise SettingError(f"{name} is {value!r:.60}. Give a finite number", name)
            if name in ("coupling", "noise") and value < 0:
                raise SettingError(f"{name} is {value}. Make it zero or positive", name)
            object.__setattr__(self, name, float(value) + 0.0)
        if abs(self.lag) > LARGEST_LAG:
            raise SettingError(f"lag is {self.lag:g}. Give an angle in radians, within ±{LARGEST_LAG}", "lag")
        if not (self.coupling or self.pairwise):
            raise SettingError(
                "coupling and pairwise are both 0, so nothing couples the sites. Make one positive, if only "
                "1e-9",
                "coupling",
            )
        if not (isinstance(self.range, Integral) and 1 <= self.range <= LONGEST_RANGE):
            raise SettingError(
                f"range is {self.range!r:.60}. Give a whole number from 1 to {LONGEST_RANGE:,}", "range"
            )
        object.__setattr__(self, "range", int(self.range))
        if self.kernel not in KERNELS:
            raise SettingError(
                f"the kernel {self.kernel!r:.60} is unknown. Choose from: {', '.join(KERNELS)}", "kernel"
            )

    def check_size(self, size: int) -> None:
        if 2 * self.range >= size:
            raise SettingError(
                f"a range of {self.range} takes {2 * self.range} neighbours, and a ring of {size} has "
                f"{size - 1}. Use a range of at most {(size - 1) // 2}, or N above {2 * self.range}",
                "range",
            )

    @cached_property
    def departures(self) -> dict[str, Any]:
        """The parameters that set it apart from the paper's ring."""
        changed = {name: value for name in DEFAULTS if (value := getattr(self, name)) != DEFAULTS[name]}
        return {name: value for name, value in changed.items() if name != "coupling"}

    @property
    def general(self) -> bool:
        return bool(self.departures)

    @property
    def on_curvature(self) -> bool:
        """Whether the coupling is K sin(x_i + α), which no twist of the phases changes."""
        return self.departures.keys() <= {"lag", "noise"}

    @property
    def slip_offset(self) -> float:
        """Added to x_i or to θ_{i+1} − θ_i, it gives the slip angle. Bonds that repel rest at π."""
        if self.on_curvature:
            return self.lag
        return -math.pi if self.range == 1 and self.pairwise * math.cos(self.lag) < 0 else 0.0

    @property
    def strength(self) -> float:
        """The Jacobian's eigenvalues are at most 4 times as large."""
        return self.coupling + abs(self.pairwise)

    @property
    def diffusion(self) -> float:
        """At most, of a smooth change of the phases along the ring."""
        return self.strength * (self.range + 1) * (2 * self.range + 1) / 6

    @property
    def why_no_levels(self) -> str:
        """Empty if the locked states of the equation without its noise are known exactly."""
        bonds_alone = not self.coupling and self.pairwise > 0 and self.range == 1 and not self.lag
        if self.on_curvature or bonds_alone:
            return ""
        return (
            f"with {self._described()} the locked states have no exact solution. They have one at range 1, "
            "for the symmetric three-body term alone, or for a positive pairwise term alone with no lag"
        )

    @property
    def why_no_certificate(self) -> str:
        """Empty if a ring can be proven to lock, and its threshold is exact."""
        return f"with noise {self.noise:g} a ring never locks for good" if self.noise else self.why_no_levels

    @property
    def why_not_fast(self) -> str:
        """Empty if the fast method is validated."""
        reason = "the fast method is validated for the paper's ring alone, and not with {}"
        return reason.format(self._described()) if self.general else ""

    def _described(self) -> str:
        shown = {"coupling": self.coupling} if self.pairwise else {}
        values = (shown | self.departures).items()
        return ", ".join(f"{name} {value:{'g' if name in AXES else ''}}" for name, value in values)


DEFAULTS = {each.name: each.default for each in fields(Equation)}


def mixed_slips(equations: Iterable[Equation]) -> list[str]:
    """A caution, if these do not all count the same angle's slips."""
    caution = (
        "Slips and the winding are those of x_i where pairwise is 0, of θ_{i+1} − θ_i where it attracts, and "
        "of that less π where it repels. They do not compare between these parts of the grid."
    )
    kinds = {None if each.on_curvature else each.slip_offset for each in equations}
    return [caution] * (len(kinds) > 1)
