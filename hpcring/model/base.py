"""The interface of a model, which is an equation of motion for a ring. docs/extending.md has an example.

A model is a frozen dataclass in a file of `equations/`, and its fields are its parameters. Each becomes a key
under `model:` in a config. A real one may also be an axis under `grid:`, and is then a column of the results.
What a model does not declare does not hold for it: it has no exact locked states and no certificate of
locking unless it offers them. A certificate is a test which proves that a run will lock (`certificate.py`).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from hpcring.model.lattice import MOST_SITES, RING, Lattice
from hpcring.model.parameters import Parameter, SettingError, Value
from hpcring.model.phases import TURN
from hpcring.model.slip_angle import SlipAngle
from hpcring.model.slips import WINDING, natural_name, slip_angle_of

if TYPE_CHECKING:
    from hpcring.model.language.equation import Equation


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
class Model(ABC):
    """An equation of motion. Arrays of phases and frequencies have the sites along their last axis."""

    slips: str = ""  # the name of its slip angle (`slips.py`); if empty, the natural one for this model alone

    name: ClassVar[str]  # one word, which results files use in the names of tables
    has_twisted_states: ClassVar[bool] = True  # if so, its sweeps get the column `twist`

    def __post_init__(self) -> None:
        for name, declared in self.parameters().items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))

    # What every model must declare.

    @abstractmethod
    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """The right-hand side dθ_i/dt without any noise, for phases in radians."""

    @property
    @abstractmethod
    def formula(self) -> str:
        """The right-hand side as the user is shown it."""

    @property
    @abstractmethod
    def strength(self) -> float:
        """A rate that sets the step. No eigenvalue of the Jacobian is over 4 times as large."""

    @property
    @abstractmethod
    def winding_angle(self) -> SlipAngle:
        """The angle whose wrapping gives the winding. Without an `equation_at`, its slips are counted too."""

    # What a model may offer.

    def equation_at(self, size: int) -> "Equation | None":
        """Its right-hand side in the language of `language/`, from which a kernel is generated."""
        return None

    @cached_property
    def bulk(self) -> "Equation | None":
        """That equation far from any open boundary, from which its slip angle follows."""
        return self.equation_at(MOST_SITES)

    @property
    def locking(self) -> LockingCondition | None:
        """The condition for its locked states without any noise, if they are known exactly."""
        return None

    @property
    def certificate(self) -> LockingCondition | None:
        """The same condition, if the proof of docs/model.md holds, so that a run can be certified to lock."""
        return None

    def expected_locking(self, size: int, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The share of runs that lock and the time that they take, for each range `spread` of ω, if known.

        It serves only to estimate costs.
        """
        return None

    @classmethod
    def warnings(cls, models: Sequence[Self]) -> Iterator[str]:
        """Warnings about a sweep's parameters that are allowed, but unlikely to be what was meant."""
        return iter(())

    # What a model must change if the default is not true of it.

    @property
    def lattice(self) -> Lattice:
        """The shape on which its sites sit."""
        return RING

    @property
    def least_rate(self) -> float:
        """The rate that sets the step if its strength is smaller."""
        return 0.0

    @property
    def reach(self) -> int:
        """How many neighbours on each side enter the velocity of a site."""
        return 1

    @property
    def is_long_range(self) -> bool:
        """Whether each site is coupled to a good share of all sites."""
        return False

    @property
    def noise_rate(self) -> float:
        """The rate at which noise randomises the slip angles, which limits the step. Zero without noise."""
        return 0.0

    def rates(self, omega: np.ndarray) -> np.ndarray | float:
        """For each ring, the rate at which its coupling or its noise acts, whichever is higher."""
        return max(self.strength, self.noise_rate)

    @property
    def speed_factor(self) -> float:
        """The angles inside its sines turn at up to about this many times the local range of ω."""
        return 2.0

    @property
    def absolute_factor(self) -> float:
        """They also turn at up to this many times ω itself, if a common rotation changes the equation."""
        return 0.0

    def angle_speeds(self, omega: np.ndarray) -> np.ndarray:
        """How fast the angles in the sines of each site can turn, for frequencies of shape (rings, sites)."""
        from scipy.ndimage import morphological_gradient

        return morphological_gradient(omega, (1, 2 * self.reach + 1), mode="wrap") * self.speed_factor

    def speeds_among(self, omega: np.ndarray) -> np.ndarray:
        """The largest of those speeds if all the frequencies in a row of `omega` were those of neighbours."""
        return np.ptp(omega, axis=1) * self.speed_factor

    def own_speeds(self, omega: np.ndarray) -> np.ndarray:
        """Like `angle_speeds`, but an outlier's speed counts for it alone, and not for its neighbours too."""
        outlying = np.abs(omega - np.median(omega, axis=1, keepdims=True)) * self.speed_factor
        return np.minimum(outlying, self.angle_speeds(omega))

    @property
    def formula_note(self) -> str:
        """What has to be said after the formula and the values of its real parameters."""
        return ""

    @property
    def strength_in_words(self) -> str:
        """What makes up its `strength`, for a message."""
        return f"coupling {self.strength:g}"

    @property
    def why_no_levels(self) -> str:
        """The reason that it offers no `locking`, for a message. Empty if it does offer one."""
        return "" if self.locking else f"with {self.description} the locked states have no exact solution"

    @property
    def why_no_certificate(self) -> str:
        """The reason that it offers no `certificate`, for a message. Empty if it does offer one."""
        if self.certificate:
            return ""
        return self.why_no_levels or f"with {self.description} there is no proof that a ring stays locked"

    # What follows from the above.

    @cached_property
    def slips_name(self) -> str:
        return self.slips or (natural_name([self.bulk]) if self.bulk else WINDING)

    @cached_property
    def slip_angle(self) -> SlipAngle:
        """The angle whose passages through π are counted as slips."""
        if self.slips_name == WINDING or not self.bulk:
            return self.winding_angle
        return slip_angle_of(self.slips_name, self.bulk, self.lattice)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """Its declared parameters, by name."""
        return _declared(cls)

    @property
    def changed(self) -> dict[str, Value]:
        """The values of those parameters that are not at their defaults."""
        values = {name: getattr(self, name) for name in self.parameters()}
        return {name: value for name, value in values.items() if value != self.parameters()[name].default}

    @property
    def description(self) -> str:
        """The changed parameters in words, such as "lag 0.3, noise 0.1"."""
        return in_words(self.changed)

    @property
    def diffusion(self) -> float:
        """An upper bound on the diffusion constant with which a smooth change of the phases spreads."""
        return self.strength * (self.reach + 1) * (2 * self.reach + 1) / 6

    def check_size(self, size: int) -> None:
        """Raise SettingError if a ring of this size is too small for the model or for its slip angle."""
        self._check_slip_angle(size)
        if 2 * self.reach >= size:
            raise SettingError(
                f"a range of {self.reach} takes {2 * self.reach} neighbours, and a ring of {size} has "
                f"{size - 1}. Use a range of at most {(size - 1) // 2}, or N above {2 * self.reach}",
                "range",
            )

    def _check_slip_angle(self, size: int) -> None:
        if 2 * self.slip_angle.reach >= size:
            raise SettingError(f"at N = {size} it reaches too far. Keep its offsets below N/2", "slip_angle")


@cache
def _declared(kind: type[Model]) -> dict[str, Parameter]:
    return {each.name: each.metadata["parameter"] for each in fields(kind) if "parameter" in each.metadata}


def in_words(values: dict[str, Value]) -> str:
    """Values of parameters for a message, such as "lag 0.3, kernel asymmetric"."""
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in values.items()
    )
