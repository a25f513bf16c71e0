"""An equation that the user has typed as text (see `model/language/`), on any lattice and with noise.

The text says nothing of steps, slips or locked states, so this file derives all that from its normal form.
It also notices when the text is a ring that is solved exactly, so that `make_model` can return that instead.
"""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import final

import numpy as np

from hpcring.model.base import Model
from hpcring.model.equations.general import GeneralRing
from hpcring.model.equations.three_body import ThreeBodyRing
from hpcring.model.language.equation import Equation, has_omega
from hpcring.model.language.expansion import normal_form
from hpcring.model.language.syntax import parse
from hpcring.model.lattice import MOST_SITES, RING, Lattice
from hpcring.model.parameters import SettingError, parameter
from hpcring.model.slip_angle import CURVATURE, SlipAngle, Stencil, bonds, own_phase

# Angles as `Equation.written_out` names them: x_i, θ_{i−1} − θ_i and θ_i − θ_{i+1}.
_CURVATURE: Stencil = CURVATURE[0]
_BOND_BEFORE: Stencil = (((-1,), 1), ((0,), -1))
_BOND_AFTER: Stencil = (((0,), 1), ((1,), -1))


@final
@dataclass(frozen=True, kw_only=True)
class TypedEquation(Model):
    boundary: str = parameter("periodic", choices=("periodic", "open"))
    dimension: int = parameter(1, least=1, most=3)
    equation: str = parameter("")
    noise: float = parameter(0.0, "D", least=0)
    values: tuple[tuple[str, float], ...] = ()  # of the parameters in the text
    size: int = 3  # N, on which ranges and weights may depend

    name = "typed"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (sites := self.lattice.sites(self.size)) > MOST_SITES:
            raise SettingError(
                f"in {self.dimension} dimensions N is the length of a side, so N = {self.size:,} has "
                f"{sites:,} sites, and the limit is {MOST_SITES:,}. Use a smaller N",
                "dimension",
            )
        self.equation_at(self.size).check()
        if not math.isfinite(self.strength):
            raise SettingError("the coupling overflows. Use smaller numbers", "equation")

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.dimension, self.boundary == "periodic")

    def equation_at(self, size: int) -> Equation:
        return Equation(normal_form(self.equation, self.lattice), dict(self.values), size)

    @cached_property
    def bulk(self) -> Equation:
        """The equation far from any open boundary, from which its rates and its slip angle follow."""
        return Equation(normal_form(self.equation, Lattice(self.dimension)), dict(self.values), self.size)

    def check_size(self, size: int) -> None:
        """The equation has been checked at its own size."""
        self._check_slip_angle(size)

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return self.equation_at(self.size).velocities(phases, omega)

    @property
    def formula(self) -> str:
        return parse(self.equation, self.dimension).tidy + (" + √(2D) ξ_i" if self.noise else "")

    @property
    def description(self) -> str:
        return "this equation" if self.lattice == RING else f"this equation on {self.lattice.name}"

    @property
    def strength_in_words(self) -> str:
        return "the coupling of this equation"

    @property
    def has_twisted_states(self) -> bool:  # type: ignore[override]
        return self.lattice.periodic and self.bulk.form.has_neighbours

    @cached_property
    def strength(self) -> float:
        """Terms whose strength depends on ω are left to `angle_speeds`."""
        for term in self.bulk.form.drive:
            self.bulk.coefficient(term)  # so that a bad one is refused before any run
        return float(self.bulk.stiffness(None)) / 4

    @property
    def least_rate(self) -> float:
        """An axis may take the coupling to zero, and the phases still have to be followed."""
        return 1.0

    @cached_property
    def _noise_on_angles(self) -> float:
        """D Σ n² for the term with the largest multiples n of phases, and at least 3D."""
        return self.noise * max([3, *(sum(n * n for n in term.multiples) for term in self.bulk.form.terms)])

    @property
    def noise_rate(self) -> float:
        """What lies above 24D is left to `rates`, and so shortens the substeps and not the tick."""
        return min(self._noise_on_angles, 24 * self.noise)

    def rates(self, omega: np.ndarray) -> np.ndarray | float:
        """The rate is also high enough that no term turns the angle of another by over a radian a step."""
        widest = max((sum(map(abs, each)) for _, each, _ in self.bulk.parts(omega)), default=0)
        coupling = np.maximum(self.bulk.stiffness(omega) / 4, widest * self.bulk.amplitude(omega) / 10)
        return np.maximum(coupling.max(axis=1) if np.ndim(coupling) else coupling, self._noise_on_angles)

    @cached_property
    def reach(self) -> int:
        form = self.bulk.form
        return max(1, form.farthest_offset, *(self.bulk.reach_of(each) for each in form.sums))

    @property
    def is_long_range(self) -> bool:
        return any(not each.radii for each in self.bulk.form.sums) or self.reach > max(4, self.size / 10)

    @cached_property
    def winding_angle(self) -> SlipAngle:
        form, coupling = self.bulk.form, self.bulk.written_out or {}
        if not form.has_neighbours:
            return SlipAngle(own_phase(self.lattice), lattice=self.lattice, from_mean=bool(form.sums))
        if self.bulk.ignores_twists:
            return SlipAngle(CURVATURE, cmath.phase(coupling.get(_CURVATURE, 1)), lattice=self.lattice)
        bond = ((self.lattice.origin, 1), (self.lattice.bonds[-1], -1))
        repelling = self.reach == 1 and coupling.get(bond, 0j).real > 0  # such bonds rest at π
        return SlipAngle(bonds(self.lattice), -math.pi if repelling else 0.0, lattice=self.lattice)

    @cached_property
    def _multiples(self) -> list[list[int]]:
        return [term.multiples for term in self.bulk.terms]

    @property
    def speed_factor(self) -> float:
        """In an angle Σ n θ, the multiples that cancel turn at most with the range of ω."""
        return max(((sum(map(abs, each)) - abs(sum(each))) / 2 for each in self._multiples), default=0.0)

    @property
    def absolute_factor(self) -> float:
        """The multiples that do not cancel turn with the velocity itself. So does a slip angle θ_i."""
        is_alone = not self.bulk.form.sums and not self.bulk.form.farthest_offset
        return max([int(is_alone), *(abs(sum(each)) for each in self._multiples)])

    def angle_speeds(self, omega: np.ndarray) -> np.ndarray:
        from scipy.ndimage import morphological_gradient

        drive = self.equation_at(self.size).drive(omega)
        if 2 * self.reach + 1 >= self.size:
            spread = np.ptp(drive, axis=1, keepdims=True)
        else:
            window, mode = (
                (1, *[2 * self.reach + 1] * self.dimension),
                "wrap" if self.lattice.periodic else "nearest",
            )
            spread = morphological_gradient(self.lattice.unflattened(drive), window, mode=mode).reshape(
                omega.shape
            )
        return self._speeds(omega, drive, spread)

    def speeds_among(self, omega: np.ndarray) -> np.ndarray:
        drive = self.bulk.drive(omega)
        return self._speeds(omega, drive, np.ptp(drive, axis=1, keepdims=True)).max(axis=1)

    def own_speeds(self, omega: np.ndarray) -> np.ndarray:
        drive = self.equation_at(self.size).drive(omega)
        return self._speeds(omega, drive, np.abs(drive - np.median(drive, axis=1, keepdims=True)))

    def _speeds(self, omega: np.ndarray, drive: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The speeds of angles whose sites differ by `spread` in `drive`, their velocity if uncoupled."""
        speeds = np.abs(drive) * self.absolute_factor
        speeds += max(1.0, self.speed_factor) * spread
        if any(map(has_omega, self.bulk.form.terms)):  # a step then stays below 1/2 over the stiffness
            np.maximum(speeds, 2 * self.bulk.stiffness(omega), out=speeds)
        return speeds

    @property
    def why_no_levels(self) -> str:
        return f"the locked states of {self.description} have no exact solution here"

    def solved_ring(self) -> Model | None:
        """The model with exact locked states that has the same right-hand side, if there is one."""
        if (
            self.lattice != RING
            or self.slips.endswith("mean_phase")
            or not (coupling := self.bulk.written_out)
            or not self.bulk.is_driven_by_omega
        ):
            return None
        if coupling.keys() == {_CURVATURE}:
            strength, lag = cmath.polar(coupling[_CURVATURE])
            if lag or self.noise:
                return GeneralRing(coupling=strength, lag=lag, noise=self.noise)
            return ThreeBodyRing(coupling=strength)
        pull = coupling.get(_BOND_BEFORE, 0j)
        if coupling == {_BOND_BEFORE: pull, _BOND_AFTER: -pull} and pull.real > 0 and not pull.imag:
            return GeneralRing(coupling=0.0, pairwise=pull.real, noise=self.noise)
        return None
