"""A built cluster: six sites whose frequencies alternate between the two ends of their range.

An infinite ring holds every short pattern of frequencies and phases, however rare. So one pattern that lasts,
and still does when it is disturbed, bounds that ring's onset from above.
"""

import numpy as np

from hpcring.model.phases import TURN
from tools.study.rings import LATE, Core, Ring, Row

DELTAS = (1.4, 1.42, 1.44, 1.46, 1.48, 1.5, 1.6, 1.7)
SITES, TRIES = 6, 2000
RINGS, SIZE, CALM = 8, 2048, 256

_SCATTER = 0.01  # each frequency falls short of its end by up to this share
_TRIAL_SIZE, _TRIAL_TIME = 128, 2000.0
_VELOCITIES = (0.0, -0.02, 0.02, 0.0)  # of its surroundings, one after another


def build(delta: float, time: float, tries: int = TRIES) -> Row:
    """Try random phases. Plant the first that lasts in rings of the usual kind, and run those for `time`."""
    random = np.random.default_rng(0)
    lit = list(filter(None, (_tried(delta, random) for _ in range(tries))))
    row: Row = {"delta": delta, "tries": tries, "lit": len(lit)}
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
    return core.among_random(delta, SIZE, CALM, np.random.default_rng(seed))


def _tried(delta: float, random: np.random.Generator) -> Core | None:
    sites = np.arange(SITES)
    omega = (-1) ** sites * delta / 2 * random.uniform(1 - _SCATTER, 1, SITES)
    core = Core(omega, random.uniform(0, TURN, SITES))
    for velocity in _VELOCITIES:
        if not (ring := core.among_equals(velocity, _TRIAL_SIZE).after(_TRIAL_TIME)):
            return None
        core = ring.core(sites)
    return core
