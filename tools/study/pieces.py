"""Clusters cut out of the large rings, to find what keeps them alive and what ends them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

import hpcring
from hpcring.model.phases import TURN, second_difference
from tools.study.rings import LATE, Ring, Row

SIZE = 512
HIGHEST_DELTA, AT_A_POINT = 1.96, 16
MARGINS = (0, 1, 2, 4, 8, 16, 32)
VELOCITIES = (-0.05, 0.0, 0.05)
KICK, RESTARTS, LOWERING = 0.1, 8, 0.01

_TRIAL = 0.1  # a trial takes this share of the time at which the cluster was cut out
_RECENT = 0.99  # a cluster is cut out if it slipped after this share of that time


@dataclass(frozen=True)
class Cut:
    """A cluster at the time `start`, whose ring was followed to `end`. `known` is its row so far."""

    ring: Ring
    start: float
    end: float
    known: Row


def cuts(early: hpcring.Results, late: hpcring.Results) -> Iterator[Cut]:
    """Clusters that burst at the end of `early`: the first few at each point that `late` carries on."""
    for size, delta in sorted(set(zip(late["N"], late["delta"], strict=True))):
        if delta <= HIGHEST_DELTA:
            rows = late.rows(N=size, delta=delta)
            yield from islice((cut for row in rows for cut in _cuts_of(early, late, row)), AT_A_POINT)


def _cuts_of(early: hpcring.Results, late: hpcring.Results, row: int) -> Iterator[Cut]:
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
    """Run it alone for as long as its ring ran. If it lasts, put it to the trials."""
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
    """Whether it lasts alone with its ring's method. That tells the ring's part from the method's."""
    return {"lasts_fast": int(cut.ring.run(cut.end - cut.start, "fast").slips > 0)}


def _bursts_at(ring: Ring, sites: np.ndarray, time: float) -> int:
    return int((ring.run(time).last_slip[sites] > (1 - LATE) * time).any())


def _lasts_among_equals(ring: Ring, sites: np.ndarray, margin: int, velocity: float, time: float) -> int:
    core = ring.core(sites, margin)
    return int(core.among_equals(velocity, len(core.x) + SIZE).after(time) is not None)


def _least_margin(ring: Ring, sites: np.ndarray, velocity: float, time: float) -> float:
    """How many of its own neighbours the cluster needs on either side."""
    return next((each for each in MARGINS if _lasts_among_equals(ring, sites, each, velocity, time)), np.nan)


def _lowest_delta(ring: Ring, delta: float, time: float) -> float:
    """The last Δ at which it bursts, as all frequencies are scaled down step by step."""
    while lower := replace(ring, omega=ring.omega * (1 - LOWERING / delta)).after(time):
        ring, delta = lower, delta - LOWERING
    return round(delta, 6)
