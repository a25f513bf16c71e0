"""Finding the places where a large ring still slips, and making a small ring of one."""

import operator
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from hpcring.errors import InputError
from hpcring.model.arguments import ring_array
from hpcring.model.levels import from_curvature
from hpcring.model.phases import curvature, wrapped

_SLACK = 16  # a piece may lie off centre by one in this many of its sites


@dataclass(frozen=True)
class Piece:
    """A small ring, ready for `simulate`. `sites` are its places in the ring that it was cut from."""

    omega: np.ndarray = field(repr=False)
    phases: np.ndarray = field(repr=False)
    sites: np.ndarray = field(repr=False)


def find_clusters(last_slip: ArrayLike, since: float, gap: int = 128) -> list[np.ndarray]:
    """The sites that slipped after the time `since`, in groups that are more than `gap` sites apart.

    Each group runs along the ring, so one that spans its ends starts with the high sites.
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
    starts = np.flatnonzero(np.diff(sites, prepend=sites[-1:] - len(times)) > _whole(gap, "gap", 1))
    if not len(starts):
        return [sites] * bool(len(sites))
    return np.split(np.roll(sites, -starts[0]), starts[1:] - starts[0])


def cut_out(omega: ArrayLike, phases: ArrayLike, cluster: ArrayLike, size: int = 512) -> Piece:
    """A ring of `size` sites around a site or a cluster, with the ω_i and x_i that they had.

    The x_i of a ring add up to whole turns. The ends are placed where they nearly do, and what is missing is
    spread over the sixteenth of the piece at either end, so the rest starts with its old velocities.
    """
    omega, phases = ring_array(omega, "omega"), ring_array(phases, "phases")
    whole, size, sites = len(omega), _whole(size, "size", _SLACK), np.atleast_1d(cluster)
    if len(phases) != whole:
        raise InputError(f"omega has {whole} sites and phases has {len(phases)}. Give one of each a site")
    if size > whole:
        raise InputError(f"size is {size}, and the ring has {whole} sites. Ask for fewer")
    if (
        sites.dtype.kind not in "iu"
        or sites.ndim != 1
        or not 0 <= min(sites, default=-1) <= max(sites) < whole
    ):
        raise InputError(f"cluster must name at least one site, from 0 to {whole - 1}")
    offsets = (sites.astype(int) - int(sites[0]) + whole // 2) % whole - whole // 2
    span, slack = int(np.ptp(offsets)) + 1, size // _SLACK
    if span > size - 4 * slack - 1:
        raise InputError(f"the cluster spans {span} sites. Give a size of {2 * span} or more")
    first = int(sites[0]) + offsets.min() + span // 2 - size // 2 - slack
    reach = np.arange(first, first + size + 2 * slack) % whole
    x = curvature(phases)[reach]
    sums = np.append(0.0, np.cumsum(x))
    missing = wrapped(sums[: 2 * slack + 1] - sums[size:])
    shift = int(np.abs(missing).argmin())
    kept = slice(shift, shift + size)
    x[kept][np.r_[:slack, -slack:0]] += missing[shift] / (2 * slack)
    return Piece(omega[reach[kept]], from_curvature(x[kept]), reach[kept])


def _whole(value: int, name: str, least: int) -> int:
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}")
