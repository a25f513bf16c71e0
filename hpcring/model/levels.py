"""The locked states of a ring, solved exactly and without any integration in time.

In a locked state all sites turn at one velocity Ω, so K sin x_i = Ω − ω_i, where x_i = θ_{i+1} − 2θ_i +
θ_{i−1} is the curvature. The wrapped x_i of a ring add up to 2πn, and the whole number n is its winding.
Level n is the locked state with that winding in which every cos x_i ≥ 0. Its Ω is the one root of

    Σ asin((Ω − ω_i)/K) = 2πn,    with ω_max − K ≤ Ω ≤ ω_min + K.

With a lag α, x_i + α takes the place of x_i, and their sum is 2πn + Nα. The pairwise ring has the same
equations for its gradients θ_{i+1} − θ_i, with J in place of K and `LockingCondition.loads` in place of ω.
The few stable states that have a negative cosine are in `negative_branch.py`.

The compiled functions work in turns, that is radians divided by 2π. The others take and give radians.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError
from hpcring.jit.compiler import compiled
from hpcring.jit.simd import wrap
from hpcring.model.arguments import ring_array
from hpcring.model.lattice import RING
from hpcring.model.model import Model, make_model
from hpcring.model.negative_branch import NegativeBranch
from hpcring.model.phases import TURN, curvature, to_radians, wrapped
from hpcring.model.ring import LockingCondition
from hpcring.model.slip_angle import SlipAngle, bonds

LARGEST_SPECTRUM = 50_000  # sites. The time to find all eigenvalues grows as N².


def locking_of(model: Model) -> LockingCondition:
    """The model's condition for a locked state. Raises InputError, with the reason, if it offers none."""
    if not model.locking:
        raise InputError(model.why_no_levels)
    return model.locking


@compiled
def level_velocity(omega: np.ndarray, winding: float, coupling: float) -> float:
    """The Ω at which the arcsines add up to `winding` turns. That level must exist.

    With a lag, `winding` includes Nα/2π. The root is found by Newton's method, which falls back on bisection
    whenever a step would leave the bracket (low, high).
    """
    low, high, mean = -math.inf, math.inf, 0.0
    for frequency in omega:
        low, high, mean = max(low, frequency - coupling), min(high, frequency + coupling), mean + frequency
    velocity = min(max(mean / len(omega) + coupling * math.sin(TURN * winding / len(omega)), low), high)
    tolerance = 4e-16 * max(coupling, abs(velocity))
    for _ in range(200):
        excess, slope = 0.0, 0.0
        for frequency in omega:
            s = min(max((velocity - frequency) / coupling, -1.0), 1.0)
            excess += math.asin(s) - TURN * winding / len(omega)
            slope += 1 / math.sqrt((1 - s) * (1 + s))
        change = coupling * excess / slope
        if excess == 0 or high - low <= tolerance or (abs(change) <= tolerance and slope < math.inf):
            break
        low, high = (low, velocity) if excess > 0 else (velocity, high)
        velocity = velocity - change if low < velocity - change < high else (low + high) / 2
    return velocity


@compiled
def level_curvature(omega: np.ndarray, velocity: float, coupling: float, x: np.ndarray) -> None:
    """Fill x with the principal solutions of K sin x_i = Ω − ω_i, in turns."""
    for i in range(len(omega)):
        x[i] = math.asin(min(max((velocity - omega[i]) / coupling, -1.0), 1.0)) / TURN


@compiled
def close_ring(x: np.ndarray, lag: float, twist: int, phases: np.ndarray) -> None:
    """Fill in `phases[1:]` from `phases[0]`, so that their second differences are x − lag. All are in turns.

    The x − lag must add up to a whole number. Their rounding error goes to the site whose sine is flattest,
    where it changes the velocity least. The first gradient is chosen so that all gradients add up to `twist`.
    Sums are taken modulo 1, to keep their precision on long rings. `x` is overwritten.
    """
    size = len(x)
    total, flattest = 0.0, 0
    for i in range(size):
        total = wrap(total + (x[i] - lag))
        if abs(abs(x[i]) - 0.25) < abs(abs(x[flattest]) - 0.25):
            flattest = i
    x[flattest] -= total
    for i in range(size):
        x[i] -= lag
    gradient_change, sum_of_changes = 0.0, 0.0
    for i in range(1, size):
        gradient_change += x[i]
        sum_of_changes += gradient_change
    gradient = wrap((twist - sum_of_changes) / size)
    for i in range(1, size):
        phases[i] = wrap(phases[i - 1] + gradient)
        gradient = wrap(gradient + x[i])
    gap = wrap(phases[-1] + gradient - phases[0])  # by which rounding leaves the ring open; spread it evenly
    for i in range(1, size):
        phases[i] = wrap(phases[i] - gap * i / size)


def from_curvature(x: np.ndarray, lag: float = 0.0) -> np.ndarray:
    """Phases in [0, 2π), starting at 0, with the curvatures x − lag. Those must add up to whole turns."""
    turns = np.zeros(len(x))
    close_ring(x / TURN, lag / TURN, 0, turns)
    return to_radians(turns)


def level_windings(omega: np.ndarray, model: Model) -> range:
    """The windings of all levels that one ring has; empty if it has none.

    The sum of the arcsines rises with Ω, so they are the whole numbers between its values at the lowest and
    the highest Ω that is possible.
    """
    locking = locking_of(model)
    loads = locking.loads(omega)
    lag_turns = locking.lag_turns(len(loads))
    below, above = (loads - loads.max()) / locking.coupling, (loads - loads.min()) / locking.coupling
    if above.max() > 2:
        return range(0)
    lowest, highest = np.arcsin(-1 - below).sum() / TURN, np.arcsin(1 - above).sum() / TURN
    slack = 1e-15 * len(loads)  # keeps the marginal level at the very edge, as n = N/4 is at Δ = 0
    return range(math.ceil(lowest - lag_turns - slack), math.floor(highest - lag_turns + slack) + 1)


@dataclass(frozen=True, eq=False)
class LockedState:
    """A locked state θ_i = Ωt + φ_i of one ring, as `locked_states` returns it.

    Its properties, such as `velocity`, `phases` and `eigenvalues`, are computed when you ask for them.

    Attributes:
        omega: The natural frequencies ω_i, one for each site.
        coupling: The coupling K, or J for the pairwise ring.
        winding: The whole number n = Σ x_i/2π, where each curvature x_i is wrapped into (−π, π]. With a lag,
            it is x_i + α that is wrapped. For the pairwise ring it is the winding of the phases themselves.
        negative_site: The one site at which cos x_i < 0, for a state on the negative branch. It is `None`
            for a level, in which no cosine is negative.
        lag: The phase lag α, in radians.
    """

    omega: np.ndarray = field(repr=False)
    coupling: float = field(repr=False)
    winding: int
    negative_site: int | None = None
    lag: float = field(default=0.0, repr=False)

    @property
    def _loads(self) -> np.ndarray:
        return self.omega

    @cached_property
    def _root(self) -> float:
        """The value that coupling × sin(angle_i) + load_i has at every site. Here that is Ω."""
        turns = self.winding + len(self.omega) * self.lag / TURN
        if self.negative_site is None:
            return level_velocity(self._loads, turns, self.coupling)
        return NegativeBranch(self._loads, self.coupling, self.negative_site).velocity(turns)

    @property
    def velocity(self) -> float:
        """The velocity Ω at which all sites turn, in radians per unit of time."""
        return self._root

    @property
    def _slip_angles(self) -> np.ndarray:
        """The angles inside the sines: x_i + α, or θ_{i+1} − θ_i for the pairwise ring."""
        x = np.arcsin(np.clip((self._root - self._loads) / self.coupling, -1, 1))
        if (site := self.negative_site) is not None:
            x[site] = math.copysign(math.pi, x[site]) - x[site]
        return x

    @property
    def curvature(self) -> np.ndarray:
        """The curvature x_i = φ_{i+1} − 2φ_i + φ_{i−1} at each site, in (−π, π]."""
        return wrapped(self._slip_angles - self.lag) if self.lag else self._slip_angles

    @property
    def phases(self) -> np.ndarray:
        """The phase φ_i of each site, in [0, 2π) and with φ_0 = 0.

        Adding 2πm i/N, for any whole m, changes no curvature and so gives the same level.
        """
        return from_curvature(self._slip_angles, self.lag)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The N eigenvalues of the Jacobian, largest first.

        They are real, and one of them is the zero that belongs to a rotation of all phases.

        Raises:
            InputError: If the ring has more than 50,000 sites. `stability` works at any size.
        """
        from scipy.linalg import eigvals_banded

        size = len(self.omega)
        if size > LARGEST_SPECTRUM:
            raise InputError(f"spectra are limited to {LARGEST_SPECTRUM} sites. `stable` works at any size")
        # With B the difference operator, the Jacobian −K diag(cos x) BᵀB has the spectrum of the symmetric
        # −K B diag(cos x) Bᵀ. Taking the sites in the order 0, N−1, 1, N−2, ... makes that pentadiagonal.
        weight = self.coupling * np.cos(self._slip_angles)
        site = np.arange(size)
        place = np.minimum(2 * site, 2 * (size - site) - 1)
        before = np.roll(place, 1)
        band = np.zeros((3, size))
        band[0, place] = -(weight + np.roll(weight, -1))
        band[np.abs(place - before), np.minimum(place, before)] = weight
        return eigvals_banded(band, lower=True)[::-1]

    @property
    def stability(self) -> str:
        """The linear stability, as `"stable"`, `"marginal"` or `"unstable"`.

        It follows from the signs of the cosines, needs no eigenvalues, and so works at any size.
        `locked_states` returns only stable and marginal states.
        """
        cosines = np.cos(self._slip_angles)
        if self.negative_site is not None:
            return "stable" if (1 / cosines).sum() < 0 else "unstable"
        # One vanishing cosine opens the ring, which then still holds together; two cut it in pieces.
        return "marginal" if np.count_nonzero(cosines < 1e-7) > 1 else "stable"

    @property
    def stable(self) -> bool:
        """Whether `stability` is `"stable"`."""
        return self.stability == "stable"


class PairwiseState(LockedState):
    """A locked state of the ring with pairwise coupling alone. It has the attributes of `LockedState`."""

    @cached_property
    def _loads(self) -> np.ndarray:
        return LockingCondition(self.coupling, SlipAngle(bonds(RING))).loads(self.omega)

    @property
    def velocity(self) -> float:
        """The velocity Ω at which all sites turn. Pairwise forces cancel, so it is the mean frequency."""
        return float(self.omega.mean())

    @property
    def curvature(self) -> np.ndarray:
        """The curvature x_i = φ_{i+1} − 2φ_i + φ_{i−1} at each site, in (−π, π]."""
        return curvature(self.phases)

    @property
    def phases(self) -> np.ndarray:
        """The phase φ_i of each site, in [0, 2π) and with φ_0 = 0."""
        gradients = self._slip_angles / TURN
        # The rounding error of their sum goes to the bond whose sine is flattest.
        gradients[np.abs(np.abs(gradients) - 0.25).argmin()] -= gradients.sum() - self.winding
        return to_radians(np.append(0.0, np.cumsum(gradients[:-1])))


def level_of(omega: np.ndarray, model: Model, winding: int, site: int | None = None) -> LockedState:
    """The level with this winding, which must exist; or the state in which `site` has a negative cosine."""
    locking = locking_of(model)
    kind = LockedState if locking.angle.on_curvature else PairwiseState
    return kind(omega, locking.coupling, winding, site, locking.angle.offset)


def locked_states(
    omega: ArrayLike,
    coupling: float = 1.0,
    *,
    negative_branch: bool = False,
    pairwise: float = 0.0,
    lag: float = 0.0,
) -> list[LockedState]:
    """Find the locked states of a ring exactly, without integrating it.

    A level is a locked state in which every cos x_i ≥ 0, where x_i = θ_{i+1} − 2θ_i + θ_{i−1}. A ring has at
    most one level for each winding. They are known for the three-body ring with or without a lag, and for the
    ring with pairwise coupling alone.

    Args:
        omega: The natural frequencies, one for each of at least 3 sites.
        coupling: The three-body coupling K.
        negative_branch: Whether to add the stable states that have one negative cos x_i. A ring has at most
            two of them, and their `negative_site` says where that cosine is.
        pairwise: The pairwise coupling J. For the pairwise ring, give a positive J, `coupling=0` and no lag.
        lag: The phase lag α, in radians.

    Returns:
        The states in order of winding. The list is empty if the ring has none.

    Raises:
        InputError: If an argument is invalid, or the locked states of that equation have no exact solution.
    """
    omega = ring_array(omega, "omega")
    model = make_model(coupling=coupling, pairwise=pairwise, lag=lag)
    locking = locking_of(model)
    states = [level_of(omega, model, winding) for winding in level_windings(omega, model)]
    if negative_branch and 0 < np.ptp(loads := locking.loads(omega)) < 2 * locking.coupling:
        for site in (int(loads.argmin()), int(loads.argmax())):
            windings = NegativeBranch(loads, locking.coupling, site).windings(locking.lag_turns(len(omega)))
            states += [level_of(omega, model, winding, site) for winding in windings]
    return sorted(states, key=lambda state: state.winding)
