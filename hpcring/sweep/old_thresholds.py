"""Finding the last stable state for samples that a format before 3 has stored without it."""

from collections.abc import Callable

import numpy as np

from hpcring.model.threshold import find_threshold
from hpcring.parallel.communicator import Communicator
from hpcring.storage.assembly import Assembly
from hpcring.storage.layout import LAST_STABLE, RUNS, Content
from hpcring.sweep.grid import Sweep


def fill_in(comm: Communicator, sweep: Sweep, plan: Assembly | None, give_up: Callable[[], bool]) -> bool:
    """Complete that column in the draft of the master's plan, unless `give_up` says so. Collective."""

    def lacking() -> Content:
        assert plan is not None
        if not len(rows := np.flatnonzero(np.isnan(plan.column(f"{RUNS}/{LAST_STABLE}")))):
            return {"row": rows}
        return {"row": rows} | {key: plan.column(f"{RUNS}/{key}")[rows] for key in ("N", "seed", *sweep.axes)}

    samples = comm.on_master(lacking)
    if not len(samples["row"]):
        return True
    found = []
    for sample in range(comm.rank, len(samples["row"]), comm.size):
        if give_up():
            break
        model = sweep.config.protocol_at({name: samples[name][sample] for name in sweep.axes}).model
        pattern = sweep.patterns(int(samples["N"][sample]), samples["seed"][[sample]])[0]
        found.append(find_threshold(pattern, model).stable)
    shares = comm.gather(np.array(found))

    def enter() -> bool:
        assert plan is not None
        if sum(map(len, shares)) < len(samples["row"]):
            return False
        column = plan.column(f"{RUNS}/{LAST_STABLE}")
        for rank, values in enumerate(shares):
            column[samples["row"][rank :: comm.size]] = values
        plan.rewrite(f"{RUNS}/{LAST_STABLE}", column)
        return True

    return comm.on_master(enter)
