"""Locked states, solved exactly.

A locked ring has K sin x_i = Ω − ω_i at every site, and Σ x_i = 2πn. Level n has every x_i on the
principal branch of the arcsine, so Ω is the root of Σ asin((Ω − ω_i)/K) = 2πn in [ω_max − K, ω_min + K].

With a lag, x_i + α takes the place of x_i, and their sum is 2πn + Nα. The pairwise ring has the same
equations for its gradients θ_{i+1} − θ_i, with J for K and its `loads` for ω.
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
from hpcring.model.base import LockingCondition, Model, SlipAngle
from hpcring.model.equations import make_model
from hpcring.model.negative_branch import NegativeBranch
from hpcring.model.phases import TURN, curvature, to_radians, wrapped

LARGEST_SPECTRUM = 50_000  # its time grows as N²


def locking_of(model: Model) -> LockingCondition:
    """The model's condition for a locked state. Raises InputError, with the reason, if it offers none."""
    if not model.locking:
        raise InputError(model.why_no_levels)
    return model.locking


@compiled
def level_velocity(omega: np.ndarray, winding: float, coupling: float) -> float:
    """Ω of a level that exists and whose arcsines add up to that many turns.

    By Newton's method kept inside a shrinking bracket.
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
    """Fill in the phases after the first, so that their second differences are x − lag. All in turns.

    Their sum is a whole number but for rounding; what is missing goes to the site whose sine is flattest. The
    first gradient is the one for which all gradients add up to `twist`. Sums are taken mod 1, to keep
    their precision on long rings.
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
    rise, risen = 0.0, 0.0
    for i in range(1, size):
        rise += x[i]
        risen += rise
    gradient = wrap((twist - risen) / size)
    for i in range(1, size):
        phases[i] = wrap(phases[i - 1] + gradient)
        gradient = wrap(gradient + x[i])
    gap = wrap(phases[-1] + gradient - phases[0])
    for i in range(1, size):
        phases[i] = wrap(phases[i] - gap * i / size)


def from_curvature(x: np.ndarray, lag: float = 0.0) -> np.ndarray:
    """Phases in [0, 2π) with the curvatures x_i − lag, which must add up to whole turns. The first is 0."""
    turns = np.zeros(len(x))
    close_ring(x / TURN, lag / TURN, 0, turns)
    return to_radians(turns)


def _angles(omega: np.ndarray, velocity: float, coupling: float) -> np.ndarray:
    return np.arcsin(np.clip((velocity - omega) / coupling, -1, 1))


def level_windings(omega: np.ndarray, model: Model) -> range:
    """The windings of all levels. The sum of the arcsines rises with Ω, so they are consecutive."""
    locking = locking_of(model)
    omega, coupling, turned = locking.loads(omega), locking.coupling, len(omega) * locking.angle.offset / TURN
    below, above = (omega - omega.max()) / coupling, (omega - omega.min()) / coupling
    if above.max() > 2:
        return range(0)
    lowest, highest = np.arcsin(-1 - below).sum() / TURN, np.arcsin(1 - above).sum() / TURN
    slack = 1e-15 * len(omega)  # keeps the marginal level at the very edge, as n = N/4 is at Δ = 0
    return range(math.ceil(lowest - turned - slack), math.floor(highest - turned + slack) + 1)


@dataclass(frozen=True, eq=False)
class LockedState:
    """A state θ_i = Ωt + φ_i. Everything but the winding is computed on demand."""

    omega: np.ndarray = field(repr=False)
    coupling: float = field(repr=False)
    winding: int
    negative_site: int | None = None  # the one site with cos x < 0, if there is one
    lag: float = field(default=0.0, repr=False)

    @property
    def _loads(self) -> np.ndarray:
        return self.omega

    @cached_property
    def _root(self) -> float:
        turns = self.winding + len(self.omega) * self.lag / TURN
        if self.negative_site is None:
            return level_velocity(self._loads, turns, self.coupling)
        return NegativeBranch(self._loads, self.coupling, self.negative_site).velocity(turns)

    @property
    def velocity(self) -> float:
        """The collective velocity Ω."""
        return self._root

    @property
    def _slip_angles(self) -> np.ndarray:
        x = _angles(self._loads, self._root, self.coupling)
        if (site := self.negative_site) is not None:
            x[site] = math.copysign(math.pi, x[site]) - x[site]
        return x

    @property
    def curvature(self) -> np.ndarray:
        """x_i = φ_{i+1} − 2φ_i + φ_{i−1}, in (−π, π]."""
        return wrapped(self._slip_angles - self.lag) if self.lag else self._slip_angles

    @property
    def phases(self) -> np.ndarray:
        """φ_i in [0, 2π), with φ_0 = 0. Adding 2πm i/N, for any whole m, gives the same level."""
        return from_curvature(self._slip_angles, self.lag)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The Jacobian's spectrum, largest first. It is real, and one zero belongs to rotation.

        J = −K diag(cos x) BᵀB, with B the difference operator, has the spectrum of the symmetric
        −K B diag(cos x) Bᵀ. Taking the sites in the order 0, N−1, 1, N−2, ... makes that pentadiagonal.
        """
        from scipy.linalg import eigvals_banded

        size = len(self.omega)
        if size > LARGEST_SPECTRUM:
            raise InputError(f"spectra are limited to {LARGEST_SPECTRUM} sites. `stable` works at any size")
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
        """ "stable", "marginal" or "unstable", in O(N), from the signs that the spectrum must have."""
        cosines = np.cos(self._slip_angles)
        if self.negative_site is not None:
            return "stable" if (1 / cosines).sum() < 0 else "unstable"
        # One vanishing cosine opens the ring, which then still holds together; two cut it in pieces.
        return "marginal" if np.count_nonzero(cosines < 1e-7) > 1 else "stable"

    @property
    def stable(self) -> bool:
        return self.stability == "stable"


class PairwiseState(LockedState):
    """Of the pairwise ring, whose `coupling` is J. The winding is that of the phases themselves."""

    @cached_property
    def _loads(self) -> np.ndarray:
        return LockingCondition(self.coupling, SlipAngle(on_curvature=False)).loads(self.omega)

    @property
    def velocity(self) -> float:
        return float(self.omega.mean())

    @property
    def curvature(self) -> np.ndarray:
        return curvature(self.phases)

    @property
    def phases(self) -> np.ndarray:
        """φ_i in [0, 2π), with φ_0 = 0. What rounding leaves open goes to the bond whose sine is flattest."""
        gradients = self._slip_angles / TURN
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
    """All levels of the frequencies `omega`, in order of winding; none if the ring cannot lock.

    With `negative_branch`, also the stable states that have one negative cos x_i. For the pairwise ring,
    give `coupling=0` and `pairwise`.
    """
    omega = ring_array(omega, "omega")
    model = make_model(coupling=coupling, pairwise=pairwise, lag=lag)
    locking = locking_of(model)
    states = [level_of(omega, model, winding) for winding in level_windings(omega, model)]
    if negative_branch and 0 < np.ptp(load := locking.loads(omega)) < 2 * locking.coupling:
        for site in (int(load.argmin()), int(load.argmax())):
            windings = NegativeBranch(load, locking.coupling, site).windings(len(omega) * lag / TURN)
            states += [level_of(omega, model, winding, site) for winding in windings]
    return sorted(states, key=lambda state: state.winding)
