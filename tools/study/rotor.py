"""Builds a cluster that bursts at a low Δ, from six sites whose frequencies alternate between ±Δ/2.

An infinite random ring holds every short pattern of frequencies and phases somewhere, however rare it is. So
if one pattern keeps bursting at some Δ, even when it is disturbed, then the infinite ring starts to burst at
that Δ or below. `tools/study/__init__.py` defines bursting.
"""

from typing import Any

import joblib
import numpy as np
import pandas as pd

from hpcring.model.phases import TURN
from tools.study.rings import LATE, Core, Ring

DELTAS = (1.4, 1.42, 1.44, 1.46, 1.48, 1.5, 1.6, 1.7)
SITES, TRIES = 6, 2000  # the sites of the cluster, and the random starts at each Δ
# It is planted in RINGS random rings of SIZE sites, of which CALM on either side of it start at rest.
RINGS, SIZE, CALM = 8, 2048, 256
TIME = 1e5  # for which those rings run

_SCATTER = 0.01  # each |ω| falls short of Δ/2 by a random share of up to this much
_TRIAL_SIZE, _TRIAL_TIME = 128, 2000.0  # the ring in which a start is tried, and the time for each stage
_VELOCITIES = (0.0, -0.02, 0.02, 0.0)  # the velocity of the surroundings in each stage of that trial


def table() -> pd.DataFrame:
    """Build the cluster at each of DELTAS, on all cores."""
    return pd.DataFrame(joblib.Parallel(-1)(joblib.delayed(build)(delta, TIME, TRIES) for delta in DELTAS))


def build(delta: float, time: float, tries: int) -> dict[str, Any]:
    """Try `tries` random starts of the cluster at this Δ, and return its row of the table `rotor`.

    `lit` counts the starts that keep bursting. The first of those is planted in random rings, which run for
    `time`, and `lasts` counts the rings in which it still bursts. The row also has that start's Lyapunov
    exponent, and its frequencies `omega` and curvatures `x`.
    """
    random = np.random.default_rng(0)
    lit = list(filter(None, (_tried(delta, random) for _ in range(tries))))
    row: dict[str, Any] = {"delta": delta, "tries": tries, "lit": len(lit)}
    if not lit:
        return row
    runs = (planted(lit[0], delta, seed).run(time) for seed in range(RINGS))
    return row | {
        "lasts": sum(bool((run.last_slip[:SITES] > (1 - LATE) * time).any()) for run in runs),
        "lyapunov": lit[0].among_equals(0.0, _TRIAL_SIZE).lyapunov(time / 10),
        "omega": lit[0].omega.round(6).tolist(),
        "x": lit[0].x.round(6).tolist(),
    }


def planted(core: Core, delta: float, seed: int) -> Ring:
    """Return the random ring of this seed, with `core` as its first sites."""
    return core.among_random(delta, SIZE, CALM, np.random.default_rng(seed))


def _tried(delta: float, random: np.random.Generator) -> Core | None:
    """Try one random start among identical oscillators. Return its last state, or None if it dies."""
    sites = np.arange(SITES)
    omega = (-1) ** sites * delta / 2 * random.uniform(1 - _SCATTER, 1, SITES)
    core = Core(omega, random.uniform(0, TURN, SITES))
    for velocity in _VELOCITIES:
        if not (ring := core.among_equals(velocity, _TRIAL_SIZE).after(_TRIAL_TIME)):
            return None
        core = ring.core(sites)
    return core
