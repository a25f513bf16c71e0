"""Computes the column `critical_delta_stable` for rows that came from a file of format 1 or 2.

A threshold sweep finds, for each sample of frequencies, the Δ at which its last stable locked state ends.
Formats before 3 did not store that, so their rows have NaN there when they are copied into a new results
file. A sample's frequencies follow from its N and seed, so the value can be computed afterwards.
"""

from collections.abc import Callable

import numpy as np

from hpcring.model.threshold import find_threshold
from hpcring.parallel.communicator import Communicator
from hpcring.storage.assembly import Assembly
from hpcring.storage.layout import LAST_STABLE, RUNS, Content
from hpcring.sweep.grid import Sweep


def fill_in(comm: Communicator, sweep: Sweep, plan: Assembly | None, give_up: Callable[[], bool]) -> bool:
    """Replace each NaN of that column in the draft of a results file. All ranks call this and share the work.

    `plan` holds the draft, and is None on all but the master. If `give_up` returns true on any rank before it
    is done, the draft is left as it was and the result is False.
    """

    def lacking() -> Content:
        assert plan is not None
        rows = np.flatnonzero(np.isnan(plan.column(f"{RUNS}/{LAST_STABLE}")))
        if not len(rows):
            return {"row": rows}
        return {"row": rows} | {key: plan.column(f"{RUNS}/{key}")[rows] for key in ("N", "seed", *sweep.axes)}

    samples = comm.on_master(lacking)
    if not len(samples["row"]):
        return True
    found = []
    for sample in range(comm.rank, len(samples["row"]), comm.size):
        if give_up():
            break
        point = {name: samples[name][sample] for name in sweep.axes}
        model = sweep.config.protocol_at(point, int(samples["N"][sample])).model
        pattern = sweep.patterns(int(samples["N"][sample]), samples["seed"][[sample]])[0]
        found.append(find_threshold(pattern, model).stable)
    by_rank = comm.gather(np.array(found))

    def store() -> bool:
        assert plan is not None
        if sum(map(len, by_rank)) < len(samples["row"]):
            return False
        column = plan.column(f"{RUNS}/{LAST_STABLE}")
        for rank, values in enumerate(by_rank):
            column[samples["row"][rank :: comm.size]] = values
        plan.rewrite(f"{RUNS}/{LAST_STABLE}", column)
        return True

    return comm.on_master(store)
