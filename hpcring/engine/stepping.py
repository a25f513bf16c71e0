"""Which sites a method averages, so that an outlier of ω does not set the step of all the others.

A run divides its tick (the method's longest step) into as many substeps as its fastest angle needs. A site
that would need very many may be *averaged* instead: its coupling is replaced by the time mean and variance
that it has to the second order in 1/ω. All other sites are *resolved*, however short the step.

A site is averaged only where that is valid. Its ω must be purely additive, and so far from those that it is
coupled to that nothing can lock to it. Its variance must be known too. It is in the paper's ring, where a
site has one sine, and with all-to-all coupling, where all its sines add up to one. docs/model.md and
docs/equations.md give the errors.
"""

from collections.abc import Callable

import numpy as np

from hpcring.engine.method import Stepping
from hpcring.model.phases import second_difference

FASTEST_RESOLVED = 80  # times K: in the paper's ring, a curvature that turns faster than this is an outlier
_FAR = 4  # two rates are far apart if they differ by this many times the strength with which they could lock
_SMALLEST_GROUP = 1e-3  # a smaller share of the sites can lock to each other without moving any average
_BULK = 0.95  # the share of all-to-all sites that are always resolved
_LARGEST_RIPPLE = 1 / 8  # radians, by which a mean field may shake the phase of an averaged site
_LEAST_GAIN = 4  # all-to-all sites are averaged only if that divides the number of steps by more than this
MOST_WITHOUT_AVERAGING = 2 * _LEAST_GAIN  # substeps, since a run that averages takes at least 2


def three_body_stepping(
    omega: np.ndarray,
    coupling: float,
    substeps: Callable[[np.ndarray], np.ndarray],
    *,
    resolves_resonances: bool,
) -> Stepping:
    """The averaged sites and the substeps of the paper's rings with frequencies of shape (rings, sites).

    The curvature x_i turns at about W_i = ω_{i+1} − 2ω_i + ω_{i−1}. Where that is fast, K sin x_i has the
    mean K²/W_i and the variance K²/2. Two adjacent curvatures with nearly the same |W| act on each other
    with the strength K²/|W|, and can lock.

    `substeps` gives the steps in a tick from the largest |W_i| of each ring's resolved sites.
    """
    rate = second_difference(omega)
    speed, drive, rings = np.abs(rate), omega, len(omega)
    resolved = speed <= FASTEST_RESOLVED * coupling
    if resolves_resonances and not resolved.all():
        ring, site = np.nonzero(~resolved)
        own, beside = speed[ring, site], speed[ring, (site + np.array([[-1], [1]])) % omega.shape[1]]
        can_lock = np.abs(beside - own).min(axis=0) * own < _FAR * coupling**2
        can_lock &= np.bincount(ring[can_lock], minlength=rings)[ring] > _SMALLEST_GROUP * omega.shape[1]
        limit = np.zeros(rings)
        np.maximum.at(limit, ring[can_lock], own[can_lock])
        resolved[ring, site] = own <= limit[ring]
    if not resolved.all():
        drive = omega.copy()
        drive[~resolved] += coupling**2 / rate[~resolved]
    return Stepping(
        substeps=substeps(speed.max(axis=1, where=resolved, initial=0.0)),
        resolved=resolved,
        drive=drive,
        unresolved=np.zeros(rings, np.int64),
        ripple=coupling**2 / 2,
    )


def without_outliers(
    drive: np.ndarray,
    substeps: tuple[np.ndarray, np.ndarray],
    multiples: tuple[float, float],
    amplitude: float,
    tick: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The substeps and the resolved sites of all-to-all runs, whose `drive` has the shape (runs, sites).

    `substeps` has the number that the coupling alone needs, and the number that would resolve every site. An
    angle turns at up to multiples[0] times a site's distance from the median of the drive, plus multiples[1]
    times the drive itself. `amplitude` bounds what the coupling adds to a velocity.
    """
    (least, most), (relative, absolute) = substeps, multiples
    ordered, sites = np.sort(drive, axis=1), drive.shape[1]
    centre = (ordered[:, [sites // 2]] + ordered[:, [(sites - 1) // 2]]) / 2
    ordered -= centre
    bulk = np.quantile(np.abs(ordered), _BULK, axis=1, keepdims=True)
    # Within this distance, an angle that mixes a site's phase with those of the bulk could stand still.
    near = (2 * relative - 1) * bulk + absolute * (2 * np.abs(centre) + bulk)
    near = np.maximum(np.maximum(near, amplitude / _LARGEST_RIPPLE), _farthest_group(ordered, amplitude))
    common = absolute * np.abs(centre)
    needed = np.ceil(np.minimum(((relative + absolute) * near + common) * tick, 2.0**60))[:, 0]
    needed = np.maximum(needed, np.maximum(least, 2)).astype(np.int64)
    averaging = most > _LEAST_GAIN * needed
    farthest = np.maximum(near, (needed[:, None] / tick - common) / (relative + absolute))
    return np.where(averaging, needed, most), (np.abs(drive - centre) <= farthest) | ~averaging[:, None]


def _farthest_group(ordered: np.ndarray, amplitude: float) -> np.ndarray:
    """The largest |drive| in each sorted row that belongs to a group which could lock by itself, or 0.

    A site feels m others with the strength amplitude × m/N, and can lock to them if they are that close.
    """
    sites, farthest = ordered.shape[1], np.zeros((len(ordered), 1))
    tail = int((1 - _BULK) * sites) + 1  # only the sites at either end can be outliers
    others = max(1, int(_SMALLEST_GROUP * sites))
    while others < min(2 * tail, sites):
        for side in (ordered, ordered[:, ::-1]):
            outer = side[:, : min(tail, sites - others)]
            is_close = np.abs(side[:, others:][:, :tail] - outer) <= _FAR * amplitude * others / sites
            farthest = np.maximum(farthest, np.abs(outer).max(1, keepdims=True, where=is_close, initial=0))
        others *= 2
    return farthest
