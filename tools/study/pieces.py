"""Cuts bursting clusters out of the study's large rings, to find what keeps them alive and what ends them.

A piece is a cluster with its surroundings, closed into a small ring. `cuts` makes the pieces, and `examine`
runs one alone and puts it to a series of trials. Each gives a row of the table `pieces` in docs/data.
`tools/study/__init__.py` defines slips, bursting, clusters and points.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

import hpcring
from hpcring.model.phases import TURN, second_difference
from tools.study.rings import LATE, Ring, Row

SIZE = 512  # the fewest sites of a piece
HIGHEST_DELTA, AT_A_POINT = 1.96, 16  # clusters are cut out up to this Δ, and at most this many at each point
MARGINS = (0, 1, 2, 4, 8, 16, 32)  # how many of its own neighbours a cluster keeps on either side, in trials
VELOCITIES = (-0.05, 0.0, 0.05)  # the velocities of its surroundings, in trials
# The standard deviation of a kick in radians, the number of random restarts, and the step by which Δ falls.
KICK, RESTARTS, LOWERING = 0.1, 8, 0.01

_TRIAL = 0.1  # a trial takes this share of the time at which the cluster was cut out
_RECENT = 0.99  # a cluster is cut out if it slipped after this share of that time


@dataclass(frozen=True)
class Cut:
    """A cluster that was cut out, with what is known of it from its large ring."""

    ring: Ring  # the piece
    start: float  # the time at which it was cut out
    end: float  # the time up to which the large ring ran
    known: Row  # the large ring's N, delta and seed, the cluster's first `site`, and its last slip `in_ring`


def cuts(early: hpcring.Results, late: hpcring.Results) -> Iterator[Cut]:
    """Yield the first few clusters that burst at the end of `early`, at each point that `late` carries on."""
    for size, delta in sorted(set(zip(late["N"], late["delta"], strict=True))):
        if delta <= HIGHEST_DELTA:
            rows = late.rows(N=size, delta=delta)
            yield from islice((cut for row in rows for cut in _cuts_of(early, late, row)), AT_A_POINT)


def _cuts_of(early: hpcring.Results, late: hpcring.Results, row: int) -> Iterator[Cut]:
    """Yield the clusters of one ring, which is `row` of `late`, as they were at the end of `early`."""
    point = {name: late[name][row].item() for name in ("N", "delta", "seed")}
    (before,) = early.rows(**point)
    profile, fate = early.profile(before), late.profile(row)["last_slip"]
    start, end = early["duration"][before].item(), late["duration"][row].item()
    for cluster in hpcring.find_clusters(profile["last_slip"], since=_RECENT * start):
        span = int(cluster[-1] - cluster[0]) % point["N"] + 1
        piece = hpcring.cut_out(profile["omega"], profile["phases"], cluster, max(SIZE, 2 * span))
        known = point | {"site": int(cluster[0]), "in_ring": float(np.nanmax(fate[piece.sites]))}
        yield Cut(Ring(piece.omega, piece.phases), start, end, known)


def examine(cut: Cut) -> Row:
    """Run a piece alone with rk4 for as long as its large ring ran, and return its row of the table.

    The row has `cut.known`, the time `alone` of the piece's last slip, and `lyapunov_cut`, its Lyapunov
    exponent when it was cut out. If it still bursts at the end, the row also has:

    - `lyapunov`, and `slip_rate` in slips per unit of time, both at the end;
    - `width`: the sites from the first that slips to the last;
    - `velocity`: the median of the sites' mean velocities, which is that of the surroundings;
    - `step`: the median difference in mean velocity between neighbours, times the size of the piece;
    - `largest_W`: the largest |ω_{i+1} − 2ω_i + ω_{i−1}| at a site that slips;
    - `margin`: the fewest neighbours of its own that it needs on either side, among identical oscillators;
    - `lasts_at_V`: 1 if it lasts among identical oscillators that move at the velocity V;
    - `kicked`: 1 if it lasts after a random kick to every phase;
    - `restarted`: the share of new random phases from which it bursts again;
    - `lowest_delta`: the lowest Δ to which its frequencies can be scaled down while it bursts;
    - `profile`: the mean velocities across it.
    """
    trial, time = _TRIAL * cut.start, cut.end - cut.start
    run = cut.ring.run(time)
    row = cut.known | {
        "alone": cut.start + np.nan_to_num(run.last_slip).max(),
        "lyapunov_cut": cut.ring.lyapunov(trial / 2),
    }
    if not run.slips:
        return row
    sites = np.flatnonzero(run.last_slip > (1 - LATE) * time)
    ring, velocity = replace(cut.ring, phases=run.phases), float(np.median(run.mean_velocity))
    core, random = ring.core(sites), np.random.default_rng(cut.known["site"])
    return row | {
        "lyapunov": ring.lyapunov(trial / 2),
        "slip_rate": run.slips / (LATE * time),
        "width": len(core.x),
        "step": abs(np.median(np.diff(run.mean_velocity))) * len(ring.omega),
        "velocity": velocity,
        "largest_W": np.abs(second_difference(ring.omega)[sites]).max(),
        "margin": _least_margin(ring, sites, velocity, trial),
        **{
            f"lasts_at_{each:g}": _lasts_among_equals(ring, sites, MARGINS[-1], each, trial)
            for each in VELOCITIES
        },
        "kicked": _bursts_at(replace(ring, phases=random.normal(ring.phases, KICK)), sites, trial),
        "restarted": np.mean(
            [
                _bursts_at(replace(ring, phases=random.uniform(0, TURN, len(ring.omega))), sites, trial)
                for _ in range(RESTARTS)
            ]
        ),
        "lowest_delta": _lowest_delta(ring, cut.known["delta"], trial),
        "profile": run.mean_velocity[ring.around(sites, 8)].round(3).tolist(),
    }


def by_fast_method(cut: Cut) -> Row:
    """Return whether the piece also lasts alone with the fast method, which the large rings use.

    If a cluster ends in its ring but lasts here, the cause was the ring and not the method.
    """
    return {"lasts_fast": int(cut.ring.run(cut.end - cut.start, "fast").slips > 0)}


def _bursts_at(ring: Ring, sites: np.ndarray, time: float) -> int:
    """Return 1 if any of `sites` still bursts after `time`, and otherwise 0."""
    return int((ring.run(time).last_slip[sites] > (1 - LATE) * time).any())


def _lasts_among_equals(ring: Ring, sites: np.ndarray, margin: int, velocity: float, time: float) -> int:
    """Return 1 if `sites` and their margin still burst after `time` among identical oscillators."""
    core = ring.core(sites, margin)
    return int(core.among_equals(velocity, len(core.x) + SIZE).after(time) is not None)


def _least_margin(ring: Ring, sites: np.ndarray, velocity: float, time: float) -> float:
    """Return the least of `MARGINS` with which the cluster lasts, or NaN if none is enough."""
    return next((each for each in MARGINS if _lasts_among_equals(ring, sites, each, velocity, time)), np.nan)


def _lowest_delta(ring: Ring, delta: float, time: float) -> float:
    """Scale all frequencies down step by step, and return the last Δ at which the ring still bursts."""
    while lower := replace(ring, omega=ring.omega * (1 - LOWERING / delta)).after(time):
        ring, delta = lower, delta - LOWERING
    return round(delta, 6)
