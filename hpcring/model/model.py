"""The model, which is one equation of motion, and `make_model`, which makes it from the keys of a config.

Every equation is a text in the language of `language/`, whether the user has typed it or has set the keys of
the general ring (`ring.py`). The text says nothing of steps, slips or locked states, so all that is derived
here from its normal form. Arrays of phases and frequencies have the sites along their last axis.
"""

import cmath
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hpcring.model.language.equation import Equation
from hpcring.model.language.expansion import normal_form
from hpcring.model.language.normal_form import NormalForm
from hpcring.model.language.syntax import identifier, parse, require_distinct
from hpcring.model.lattice import MOST_SITES, RING, Lattice
from hpcring.model.parameters import DEFAULTS, KEYS, Parameter, SettingError
from hpcring.model.ring import RING_KEYS, LockingCondition, RingKeys, ring_among, solved_ring
from hpcring.model.slip_angle import CURVATURE, SlipAngle, bonds, own_phase
from hpcring.model.slips import WINDING, natural_name, slip_angle_of

Values = tuple[tuple[str, float], ...]  # the parameters of a text, as pairs (`identifier`, value)

_ANY_NUMBER = Parameter(0.0)
_MOST_CACHED = 64  # models, and equations


@dataclass(frozen=True, kw_only=True)
class Model:
    """An equation with the values of its parameters, its lattice, its noise and its slip angle.

    `ring` has the general ring's keys if those wrote the equation on a ring, or if it was typed and is one of
    the rings that are solved exactly. Its step and its winding then follow from those keys, by the rules of
    docs/general.md, and it is the same model at every N.
    """

    text: str  # the right-hand side without noise
    values: Values = ()
    lattice: Lattice = RING
    size: int = MOST_SITES  # N, on which ranges and weights may depend
    noise: float = 0.0  # D
    slips: str = ""  # the name of its slip angle (`slips.py`); if empty, the natural one for this model alone
    ring: RingKeys | None = None

    # The equation.

    @cached_property
    def form(self) -> NormalForm:
        """Its normal form, which has no values of parameters or of N in it."""
        return normal_form(self.text, self.lattice)

    def equation_at(self, side: int) -> Equation:
        """Its right-hand side on a lattice of this N, from which a kernel is generated."""
        return _equation(self.text, self.lattice, self.values, side)

    def equation_for(self, sites: int) -> Equation:
        """The same, on a lattice with this number of sites."""
        return self.equation_at(self.lattice.shape(sites)[0])

    @cached_property
    def bulk(self) -> Equation:
        """The equation far from any open boundary, from which its rates and its slip angle follow."""
        return _equation(self.text, Lattice(self.lattice.dimension), self.values, self.size)

    def velocities(self, phases: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """The right-hand side dθ_i/dt without any noise, for phases in radians."""
        return self.equation_for(phases.shape[-1]).velocities(phases, omega)

    @cached_property
    def is_papers_ring(self) -> bool:
        """Whether it is dθ_i/dt = ω_i + K sin x_i with the slips of the curvature x_i. K is `strength`."""
        is_plain = self.ring is not None and self.ring.on_curvature and not (self.ring.lag or self.noise)
        return is_plain and self.slips in ("", "curvature", WINDING)

    @property
    def name(self) -> str:
        """One word for its kind, which results files use in the names of tables."""
        return "paper" if self.is_papers_ring else "general" if self.ring else "typed"

    @cached_property
    def reach(self) -> int:
        """How many neighbours on each side enter the velocity of a site."""
        form = self.bulk.form
        return max(1, form.farthest_offset, *(self.bulk.reach_of(each) for each in form.sums))

    @property
    def is_long_range(self) -> bool:
        """Whether each site is coupled to a good share of all sites."""
        return any(not each.radii for each in self.bulk.form.sums) or self.reach > max(4, self.size / 10)

    def check_size(self, size: int) -> None:
        """Raise SettingError if this N is too small for the slip angle or for the general ring's range."""
        if 2 * self.slip_angle.reach >= size:
            raise SettingError(f"at N = {size} it reaches too far. Keep its offsets below N/2", "slip_angle")
        if self.ring and 2 * (reach := self.ring.range) >= size:
            raise SettingError(
                f"a range of {reach} takes {2 * reach} neighbours, and a ring of {size} has "
                f"{size - 1}. Use a range of at most {(size - 1) // 2}, or N above {2 * reach}",
                "range",
            )

    # The rates that set the step. `engine/speeds.py` has those that depend on the frequencies.

    @cached_property
    def strength(self) -> float:
        """No eigenvalue of the Jacobian is over 4 times this rate, but for terms that depend on ω."""
        if self.ring:
            return self.ring.coupling + abs(self.ring.pairwise)
        return float(self.bulk.stiffness(None)) / 4

    @property
    def least_rate(self) -> float:
        """The rate that sets the step if the strength is smaller, as where an axis takes it to zero."""
        return 0.0 if self.ring else 1.0

    @cached_property
    def noise_on_angles(self) -> float:
        """D Σ n² for the term with the largest multiples n of phases, and at least 3D."""
        if self.ring:
            return self.noise * (6 if self.ring.coupling else 3)
        return self.noise * max([3, *(sum(n * n for n in term.multiples) for term in self.bulk.form.terms)])

    @property
    def noise_rate(self) -> float:
        """As much of that rate as sets the tick. What lies above 24D shortens only the substeps."""
        return min(self.noise_on_angles, 24 * self.noise)

    @property
    def diffusion(self) -> float:
        """An upper bound on the diffusion constant with which a smooth change of the phases spreads."""
        return self.strength * (self.reach + 1) * (2 * self.reach + 1) / 6

    # Windings and slips.

    @cached_property
    def winding_angle(self) -> SlipAngle:
        """The angle whose wrapping gives the winding."""
        if self.is_papers_ring:
            return SlipAngle(CURVATURE, tie=0.0)
        if self.ring:
            return self.ring.winding_angle
        form, coupling = self.bulk.form, self.bulk.written_out or {}
        if not form.has_neighbours:
            return SlipAngle(own_phase(self.lattice), lattice=self.lattice, from_mean=bool(form.sums))
        if self.bulk.ignores_twists:
            return SlipAngle(CURVATURE, cmath.phase(coupling.get(CURVATURE[0], 1)), lattice=self.lattice)
        bond = ((self.lattice.origin, 1), (self.lattice.bonds[-1], -1))
        repelling = self.reach == 1 and coupling.get(bond, 0j).real > 0  # such bonds rest at π
        return SlipAngle(bonds(self.lattice), -math.pi if repelling else 0.0, lattice=self.lattice)

    @cached_property
    def slips_name(self) -> str:
        return self.slips or natural_name([self.bulk])

    @cached_property
    def slip_angle(self) -> SlipAngle:
        """The angle whose passages through π are counted as slips."""
        if self.is_papers_ring or self.slips_name == WINDING:
            return self.winding_angle
        return slip_angle_of(self.slips_name, self.bulk, self.lattice)

    @property
    def has_twisted_states(self) -> bool:
        """Whether its sweeps get the column `twist`. In the paper's ring a twist tells no states apart."""
        return self.lattice.periodic and self.bulk.form.has_neighbours and not self.is_papers_ring

    # Exact locked states.

    @cached_property
    def locking(self) -> LockingCondition | None:
        """The condition for its locked states without any noise, if they are known exactly."""
        if self.ring and (self.ring.on_curvature or self.ring.is_attractive_pairwise):
            return LockingCondition(self.strength, self.winding_angle)
        return None

    @property
    def certificate(self) -> LockingCondition | None:
        """The same condition, if the proof of docs/model.md holds, so that a run can be certified to lock."""
        return None if self.noise else self.locking

    # Words for messages.

    @property
    def description(self) -> str:
        """What sets it apart from the paper's ring, such as "lag 0.3, noise 0.1"."""
        if self.ring:
            return self.ring.description
        return "this equation" if self.lattice == RING else f"this equation on {self.lattice.name}"

    @property
    def strength_in_words(self) -> str:
        if not self.ring:
            return "the coupling of this equation"
        pairwise = f" and pairwise {self.ring.pairwise:g}" if self.ring.pairwise else ""
        return f"coupling {self.ring.coupling:g}{pairwise}"

    @property
    def why_no_levels(self) -> str:
        """The reason that it has no `locking`. Empty if it has one."""
        if self.locking:
            return ""
        if not self.ring:
            return f"the locked states of {self.description} have no exact solution here"
        return (
            f"with {self.description} the locked states have no exact solution. They have one at range 1, "
            "for the symmetric three-body term alone, or for a positive pairwise term alone with no lag"
        )

    @property
    def why_no_certificate(self) -> str:
        """The reason that it has no `certificate`. Empty if it has one."""
        if self.ring and self.noise:
            return f"with noise {self.noise:g} a ring never locks for good"
        return self.why_no_levels


@lru_cache(_MOST_CACHED)
def _equation(text: str, lattice: Lattice, values: Values, side: int) -> Equation:
    """Equal equations are one object, so that what follows from their values is worked out once."""
    return Equation(normal_form(text, lattice), dict(values), side)


def make_model(
    size: int = 3, parameters: Mapping[str, Any] | None = None, slip_angle: str = "", **keys: Any
) -> Model:
    """The model with these values of the keys in `parameters.py`, and the defaults of all others.

    `parameters` has the values of the names in a typed equation, which may also depend on the `size` N.
    `slip_angle` is a name of `slips.py`. Raises SettingError if anything is wrong with them.
    """
    chosen = dict(DEFAULTS)
    chosen.update({name: KEYS[name].checked(name, value) for name, value in keys.items()})
    text, lattice = chosen["equation"], Lattice(chosen["dimension"], chosen["boundary"] == "periodic")
    if text:
        for name in RING_KEYS:
            if name != "noise" and chosen[name] != DEFAULTS[name]:
                problem = f"{name} is no part of an equation that is typed. Write its term in `equation`"
                raise SettingError(problem, name)
    elif parameters:
        raise SettingError(
            "parameters belong to a typed equation. Give an `equation`, or remove them", "parameters"
        )
    elif lattice == RING:
        return _ring_model(ring_among(chosen), slip_angle)
    else:
        text, parameters = ring_among(chosen).spelt_out(lattice.dimension)
    parameters = parameters or {}
    require_distinct(parameters, "parameters")
    values = tuple(
        (identifier(name), float(_ANY_NUMBER.checked(name, value))) for name, value in parameters.items()
    )
    return _typed_model(text, values, lattice, size, chosen["noise"], slip_angle)


@lru_cache(_MOST_CACHED)
def _ring_model(ring: RingKeys, slips: str) -> Model:
    text, values = ring.spelt_out()
    return Model(text=text, values=tuple(values.items()), noise=ring.noise, slips=slips, ring=ring)


@lru_cache(_MOST_CACHED)
def _typed_model(text: str, values: Values, lattice: Lattice, size: int, noise: float, slips: str) -> Model:
    """The checked model of a text. If that is one of the solved rings, it is the model of that ring."""
    if (sites := lattice.sites(size)) > MOST_SITES:
        raise SettingError(
            f"in {lattice.dimension} dimensions N is the length of a side, so N = {size:,} has "
            f"{sites:,} sites, and the limit is {MOST_SITES:,}. Use a smaller N",
            "dimension",
        )
    model = Model(text=text, values=values, lattice=lattice, size=size, noise=noise, slips=slips)
    model.equation_at(size).check()
    for term in model.bulk.form.drive:
        model.bulk.coefficient(term)  # so that a bad one is refused before any run
    if not math.isfinite(model.strength):
        raise SettingError("the coupling overflows. Use smaller numbers", "equation")
    ring = None if slips.endswith("mean_phase") else solved_ring(model.equation_at(size), noise)
    return _ring_model(ring, slips) if ring else model


def model_of(values: Mapping[str, Any], size: int) -> Model:
    """Like `make_model`, from keys and parameters side by side, as a results file has them.

    A parameter of a typed equation hides a key of the same name. Any other name is passed over.
    """
    names = names_in(values)
    keys = {name: value for name, value in values.items() if name not in names and name in KEYS}
    return make_model(size, {name: values[name] for name in names if name in values}, **keys)


def names_in(values: Mapping[str, Any], given: Iterable[str] = ()) -> list[str]:
    """The sorted names of the parameters in the typed equation among these values of keys, if any.

    A name keeps the spelling that it has among the `given` names or the keys, such as ϵ for ε.
    """
    if not (text := values.get("equation")):
        return []
    dimension = KEYS["dimension"].checked("dimension", values.get("dimension", 1))
    typed = parse(KEYS["equation"].checked("equation", text), dimension).parameters
    spelt = {identifier(name): name for name in (*values, *given)}
    return sorted(spelt.get(identifier(name), name) for name in typed)


def unused_parameters(values: Mapping[str, Any], given: Collection[str]) -> list[str]:
    """A warning for each of the `given` names that the typed equation among these values of keys lacks."""
    used = names_in(values, given)
    unused = [name for name in given if name not in used]
    return [f"parameters: {name} is not in the equation, so it has no effect. Remove it." for name in unused]
