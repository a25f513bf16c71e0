"""Gets the observables ready before a sweep computes anything.

This is the only place where a sweep runs a user's module. `observe/series/functions.py` has the loading.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcring.engine.threads import Engine
from hpcring.errors import InputError
from hpcring.observe.batch import Batch
from hpcring.observe.series.built_in import BUILT_IN
from hpcring.observe.series.own import OwnObservable
from hpcring.parallel.communicator import Communicator
from hpcring.sweep.grid import Sweep
from hpcring.sweep.runner import empty_runs
from hpcring.sweep.starts import start_turns


def compile_observables(sweep: Sweep) -> None:
    """Take two steps of each kind of run, so that one rank compiles what the built-in observables need."""
    sizes = (sweep.blocks[0].size, sweep.blocks[-1].size)
    for block in {(b.protocol.model.name, b.size): b for b in sweep.blocks if b.size in sizes}.values():
        brief = replace(block.protocol, transient=0.0, measure=2 * block.protocol.longest_tick)
        if built_in := [replace(e, protocol=brief) for e in block.recorders if type(e) in BUILT_IN.values()]:
            omega, turns = np.zeros((2, 1, block.sites))
            batch = Batch.start(brief, omega, turns, recorders=built_in)
            while not batch.done:
                batch.advance(Engine(), 1)


def _own_observables(sweep: Sweep) -> list[OwnObservable]:
    return [each for each in sweep.blocks[0].recorders if isinstance(each, OwnObservable)]


def prepare_functions(comm: Communicator, sweep: Sweep) -> None:
    """Load the functions on every rank, and find out which columns they fill. All ranks call this."""
    if own := _own_observables(sweep):
        comm.on_all(lambda: all(each.function.loaded(each.place) for each in own))
        for each, keys in zip(own, comm.on_master(lambda: _try_out(sweep)), strict=True):
            each.function.keys = keys


def _try_out(sweep: Sweep) -> list[tuple[str, ...] | None]:
    """Call each function on the start of the first run, and return its keys."""
    block = sweep.blocks[0]
    keys = sweep.keys(block, np.array([block.first]))
    omega = sweep.patterns(block.size, keys["seed"]) * keys["delta"]
    turns = start_turns(sweep, block, keys["seed"], omega)
    for each in _own_observables(sweep):
        each.for_runs(keys).try_out(turns[0], omega[0])
    for recorder in (each for block in sweep.blocks for each in block.recorders):
        recorder.check()
    sweep.config.check_columns()
    return [each.function.keys for each in _own_observables(sweep)]


def check_stored_columns(sweep: Sweep, stored: Collection[str], output: Path) -> None:
    """Raise InputError unless the functions fill the `stored` columns of the output, if it has any."""
    if stored and (own := _own_observables(sweep)):
        filled = {name.partition("/")[2] for name in empty_runs(sweep)}
        for each in own:
            if unlike := sorted(
                name for name in filled ^ set(stored) if f"{name}_".startswith(f"{each.name}_")
            ):
                raise InputError(
                    f"{output}: {each.place}: the function returns other keys than it did for the stored "
                    f"runs, as the column {unlike[0]} shows. Restore it, or choose another output."
                )
