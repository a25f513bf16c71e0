"""A search for the least Δ at which a few sites can burst for ever.

An infinite ring holds every short pattern of frequencies and phases, however rare. So one pattern that lasts,
and still does when it is disturbed, bounds that ring's onset from above.
"""

import numpy as np

from tools.study.rings import LATE, Core, Ring

TRIES = 6000
RINGS, SIZE, CALM = 8, 4096, 256

_TRIAL_SIZE, _TRIAL_TIME = 128, 1000.0
_VELOCITIES = (-0.04, 0.04)  # of the surroundings. Lasting at both, a pattern needs no particular Ω
_STEP, _RUNG = 0.002, 0.02
_MUTATIONS = (0.01, 0.03, 0.1, 0.3)


def descend(core: Core, delta: float, tries: int) -> dict[float, Core]:
    """Change the frequencies at random, and lower Δ whenever the pattern lasts. Keeps one a rung of Δ."""
    random, sites = np.random.default_rng(0), np.arange(len(core.x))
    ladder: dict[float, Core] = {}
    for _ in range(tries):
        lower = round(delta - _STEP, 6)
        change = random.normal(0, random.choice(_MUTATIONS), len(sites)) * (random.random(len(sites)) < 0.4)
        tried = Core(np.clip(core.omega + change, -lower / 2, lower / 2), core.x)
        for velocity in _VELOCITIES:
            if not (ring := tried.among_equals(velocity, _TRIAL_SIZE).after(_TRIAL_TIME)):
                break
            tried = ring.core(sites)
        else:
            core, delta = tried, lower
            ladder[round(_RUNG * np.ceil(delta / _RUNG - 1e-9), 6)] = core
    return ladder


def planted(core: Core, delta: float, seed: int) -> Ring:
    return core.among_random(delta, SIZE, CALM, np.random.default_rng(seed))


def lasting(core: Core, delta: float, time: float) -> int:
    """In how many of some rings it lasts that have random frequencies, and random phases further out."""
    runs = (planted(core, delta, seed).run(time) for seed in range(RINGS))
    return sum(bool((run.last_slip[: len(core.x)] > (1 - LATE) * time).any()) for run in runs)
