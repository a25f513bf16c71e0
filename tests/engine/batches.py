"""Runs a batch of rings and collects all its results, for tests that compare them bit for bit."""

from hpcring.engine.threads import Engine
from hpcring.model.frequencies import noise_keys
from hpcring.observe.batch import Batch
from hpcring.observe.recorders.activity import SlipActivity
from hpcring.observe.recorders.final_state import FinalState
from hpcring.observe.recorders.profiles import SiteProfiles
from hpcring.observe.recorders.raster import SlipRaster
from hpcring.observe.recorders.trajectory import Trajectories


def outputs(
    protocol, omega, turns, *, threads=1, slice_size=10**9, restart=False, every=None, slips=True, seeds=None
):
    """Run the rings to their end, and return every column and record by name, with a row for each ring.

    The batch is paused after each `slice_size` site-steps. With `restart` it is then rebuilt from a copy of
    its state, as after a checkpoint. `every` is the time between samples of a trajectory, `slips` adds the
    recorders of slips and of the final state, and `seeds` select the noise.
    """
    size = omega.shape[1]
    recorders = [SiteProfiles(protocol, size)]
    recorders += [Trajectories(protocol, size, every)] if every else []
    if slips:
        recorders += [
            SlipActivity(protocol, size),
            SlipRaster(protocol, size, 7, 5),
            FinalState(protocol, size),
        ]
    keys = None if seeds is None else noise_keys(0, size, seeds)
    batch, engine = Batch.start(protocol, omega, turns.copy(), 5.0, recorders, keys), Engine(threads)
    while not batch.done:
        batch.advance(engine, slice_size)
        if restart:
            state = {name: array.copy() for name, array in batch.state.items()}
            batch = Batch(protocol, omega, state, 5.0, recorders)
    finished = batch.finish()
    records = {f"{table}/{k}": v for table, columns in finished.records.items() for k, v in columns.items()}
    return finished.columns | records
