"""Finding the last stable state for samples that a format before 3 has stored without it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcring.ring.threshold import find_threshold
from hpcring.storage.assembly import Assembly
from hpcring.storage.layout import LAST_STABLE, RUNS, Content
from hpcring.sweep.grid import Sweep
from hpcring.team import Team


def fill_in(team: Team, sweep: Sweep, plan: Assembly | None, give_up: Callable[[], bool]) -> bool:
    """Complete that column in the draft of the master's plan, unless `give_up` says so. Collective."""

    def lacking() -> Content:
        assert plan is not None
        if not len(rows := np.flatnonzero(np.isnan(plan.column(f"{RUNS}/{LAST_STABLE}")))):
            return {"row": rows}
        return {"row": rows} | {key: plan.column(f"{RUNS}/{key}")[rows] for key in ("N", "seed", *sweep.axes)}

    samples = team.on_master(lacking)
    if not len(samples["row"]):
        return True
    found = []
    for sample in range(team.rank, len(samples["row"]), team.size):
        if give_up():
            break
        equation = replace(sweep.blocks[0].protocol, **{name: samples[name][sample] for name in sweep.axes})
        pattern = sweep.patterns(int(samples["N"][sample]), samples["seed"][[sample]])[0]
        found.append(find_threshold(pattern, equation).stable)
    shares = team.gather(np.array(found))

    def enter() -> bool:
        assert plan is not None
        if sum(map(len, shares)) < len(samples["row"]):
            return False
        column = plan.column(f"{RUNS}/{LAST_STABLE}")
        for rank, values in enumerate(shares):
            column[samples["row"][rank :: team.size]] = values
        plan.rewrite(f"{RUNS}/{LAST_STABLE}", column)
        return True

    return team.on_master(enter)
