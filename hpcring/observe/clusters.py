"""Finding the places where a large ring still slips, and cutting one out as a small ring of its own.

A site slips when its curvature x_i = θ_{i+1} − 2θ_i + θ_{i−1} passes through π. Near the onset of bursting,
the late slips come from a few groups of nearby sites, called clusters. A small ring around one of them is far
cheaper to follow than the whole.
"""

import operator
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError
from hpcring.model.arguments import frequencies_and_phases
from hpcring.model.phases import curvature, wrapped

# A piece's margin is its size over this. It may lie that far off centre, and is bent that far from each end.
_MARGIN_DIVISOR = 16


@dataclass(frozen=True)
class Piece:
    """A small ring that `cut_out` has made of part of a large one, ready for `simulate`.

    Attributes:
        omega: The natural frequency of each of its sites.
        phases: The phase of each of its sites, in [0, 2π).
        sites: The index that each of its sites had in the large ring.
    """

    omega: np.ndarray = field(repr=False)
    phases: np.ndarray = field(repr=False)
    sites: np.ndarray = field(repr=False)


def find_clusters(last_slip: ArrayLike, since: float, gap: int = 128) -> list[np.ndarray]:
    """Group the sites that still slipped late in a run into clusters of nearby sites.

    Args:
        last_slip: The time of each site's last slip, or NaN if it had none. It comes from `simulate` with
            `activity=True`, or from the profile of a sweep that records both `activity` and `profiles`.
        since: Only the sites that slipped after this time count.
        gap: Two such sites that are at most this many sites apart belong to the same cluster.

    Returns:
        An array of site indices for each cluster; an empty list if no site slipped after `since`. The sites
        are in their order along the ring, so a cluster that spans its ends starts with the high indices.

    Raises:
        InputError: If `last_slip` is not one time for each site, `since` is not a number, or `gap` is not a
            whole number of at least 1.
    """
    try:
        times = np.asarray(last_slip, dtype=float)
    except (TypeError, ValueError):
        times = np.empty(())
    if times.ndim != 1:
        raise InputError("last_slip must have one time a site. It comes with a run's activity")
    if not isinstance(since, Real) or np.isnan(since):
        raise InputError(f"since is {since!r}. Give a time")
    sites = np.flatnonzero(times > since)
    distances = np.diff(sites, prepend=sites[-1:] - len(times))  # to the site before, round the ring
    starts = np.flatnonzero(distances > _whole_number(gap, "gap", 1))
    if not len(starts):
        return [sites] if len(sites) else []
    return np.split(np.roll(sites, -starts[0]), starts[1:] - starts[0])


def cut_out(omega: ArrayLike, phases: ArrayLike, cluster: ArrayLike, size: int = 512) -> Piece:
    """Close the sites around a cluster into a small ring, which can be simulated alone.

    The sites keep their frequencies ω_i and curvatures x_i. But the x_i of a ring must add up to a multiple
    of 2π. So the cut is made where they nearly do, and what is missing is spread over a sixteenth of the
    piece at either end. All other sites start with their old velocities, if the equation depends on the x_i
    alone.

    Args:
        omega: The natural frequencies of the large ring, one for each site.
        phases: Its phases, in radians.
        cluster: The index of a site, or several, such as one of the arrays from `find_clusters`. They must
            span less than about three quarters of `size`.
        size: The number of sites of the small ring, from 16 to the size of the large one.

    Returns:
        The small ring, with the cluster near its middle.

    Raises:
        InputError: If an argument is invalid, or the cluster is too wide for `size`.
    """
    omega, phases = frequencies_and_phases(omega, phases)
    size = _whole_number(size, "size", _MARGIN_DIVISOR)
    total, sites = len(omega), np.atleast_1d(cluster)
    if size > total:
        raise InputError(f"size is {size}, and the ring has {total} sites. Ask for fewer")
    are_indices = sites.dtype.kind in "iu" and sites.ndim == 1 and len(sites) > 0
    if not (are_indices and 0 <= min(sites) <= max(sites) < total):
        raise InputError(f"cluster must name at least one site, from 0 to {total - 1}")
    # Each site's signed distance from the cluster's first, the shorter way round the ring.
    offsets = (sites.astype(int) - int(sites[0]) + total // 2) % total - total // 2
    span, margin = int(np.ptp(offsets)) + 1, size // _MARGIN_DIVISOR
    if span > size - 4 * margin - 1:
        raise InputError(f"the cluster spans {span} sites. Give a size of {2 * span} or more")

    from hpcring.model.levels import from_curvature  # configs are read without loading numba

    # Slide the piece along a stretch that is two margins longer, to where its x_i come nearest to closing.
    first = int(sites[0]) + offsets.min() + span // 2 - size // 2 - margin
    stretch = np.arange(first, first + size + 2 * margin) % total
    x = curvature(phases)[stretch]
    sums = np.append(0.0, np.cumsum(x))
    missing = wrapped(sums[: 2 * margin + 1] - sums[size:])
    shift = int(np.abs(missing).argmin())
    kept = slice(shift, shift + size)
    x[kept][np.r_[:margin, -margin:0]] += missing[shift] / (2 * margin)
    return Piece(omega[stretch[kept]], from_curvature(x[kept]), stretch[kept])


def _whole_number(value: int, name: str, least: int) -> int:
    with suppress(TypeError):
        if operator.index(value) >= least:
            return operator.index(value)
    raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}")
