"""Tests the fast method against rk4 on the user's own config: `hpcring validate`.

The full grid would take too long with rk4, so a sample of it is chosen that fits a budget of core time. Both
methods run that sample with the same seeds, as ordinary sweeps, and `analysis/agreement.py` compares their
observables. If the config names some other method than rk4, that one is tested.
"""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.analysis.agreement import Comparison, Pairs, compare, paired
from hpcring.analysis.axes import symbol
from hpcring.analysis.results import Results, load
from hpcring.config.schema import Config, read_config
from hpcring.engine.methods import METHODS, SETTINGS
from hpcring.engine.methods.fast import FastMethod
from hpcring.errors import InputError, Stopped
from hpcring.parallel.launchers import launch_size
from hpcring.parallel.signals import postponing_signals
from hpcring.sweep import costs
from hpcring.sweep.grid import Block, Sweep
from hpcring.sweep.leg import ConfigSource, run

log = logging.getLogger(__name__)

CORE_TIME = 600.0  # the default budget, in seconds of one core
# A sample has at most this many sizes, couplings and values of Δ, and a number of seeds within these bounds.
_SIZES, _COUPLINGS, _DELTAS, _FEWEST_SEEDS, _MOST_SEEDS = 3, 3, 5, 8, 256

Plain = dict[str, Any]  # a config or its grid, as plain values


def validate(
    config: ConfigSource,
    output: str | os.PathLike[str] | None = None,
    *,
    core_time: float = CORE_TIME,
    ranks: int | None = None,
    whole: bool = False,
) -> list[Comparison]:
    """Run a sample of a config's grid with rk4 and with the fast method, and compare their statistics.

    The sample has up to three sizes, three couplings and five values of Δ, with as many seeds as the time
    allows.

    Args:
        config: The path of a YAML config, or a dict with the same keys.
        output: A folder in which to keep the runs, so that the same call resumes. By default they go into a
            temporary folder. Under an MPI launcher, one is needed that all ranks share.
        core_time: About how many seconds of one core the sample may take.
        ranks: The number of MPI ranks to start, as for `run`.
        whole: Whether to run the whole grid instead of a sample, however long that takes.

    Returns:
        A `Comparison` for each observable at each point of the sample, with the two means, the bias and a
            verdict.

    Raises:
        InputError: If the config is wrong, is a threshold sweep, or has a model that the method cannot
            integrate, or if even the smallest sample would take longer than `core_time`.
        Stopped: If the runs were stopped early, as by Ctrl-C.
    """
    sweep, name = Sweep(read_config(config).without_goal()), "config" if isinstance(config, dict) else config
    if not sweep.dynamic:
        raise InputError(
            f"{name}: mode: a threshold sweep integrates nothing, so it has no method to validate."
        )
    if sweep.chained and sweep.along != "delta":
        raise InputError(f"{name}: grid.continuation: only one along delta can be validated. Leave it out.")
    for block in sweep.blocks:
        if reason := FastMethod.why_not(block.protocol.model):
            raise InputError(f"{name}: model: {reason}, so there is no second method to compare with rk4.")
    if output is None and ranks is None and launch_size():
        raise InputError(
            "under a launcher, the ranks need one folder for their runs. Give an output (-o DIR)."
        )
    if whole and core_time != CORE_TIME:
        log.warning("the core time has no effect with --whole, which runs the grid however long it takes")
    if not 0 < core_time < np.inf:
        raise InputError(f"the core time is {core_time}. Give a positive number of seconds.")
    try:
        grids = list(_whole(sweep) if whole else _sample(sweep, core_time))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    with postponing_signals(), ExitStack() as stack:
        folder = Path(output or stack.enter_context(tempfile.TemporaryDirectory(prefix="hpcring-validate-")))
        pairs: list[Pairs] = []
        for grid in grids:
            both = (run_with(method, sweep.config, grid, folder, ranks) for method in METHODS)
            pairs += paired(*both)
    return compare(pairs)


def run_with(method: str, config: Config, grid: Plain, folder: Path, ranks: int | None) -> Results:
    """Run a grid of one size and one coupling with this method, into a file in `folder`, and load it."""
    values = "".join(f"-{symbol(name)}{grid[name]!r}" for name in config.grid.axes if name in grid)
    path = folder / f"{method}-{grid['N']}{values}.h5"
    outcome = run(_variant(config, method, grid), path, ranks=ranks)
    if not outcome.finished:
        raise Stopped(f"stopped ({outcome.reason}). With an output folder, the same command resumes.")
    return load(path)


def _variant(config: Config, method: str, grid: Plain) -> Plain:
    """The config with this method and grid, and with only the record that the comparison needs.

    Settings of the other method, such as its step or tolerance, are cleared.
    """
    plain = config.resolved()
    foreign = [name for name, owner in SETTINGS.items() if owner != method]
    plain["time"] |= {"method": method} | dict.fromkeys(foreign)
    plain["time"].pop("stop_when", None)
    plain.pop("observe", None)
    return plain | {"grid": plain["grid"] | grid, "record": {"activity": {"per_decade": 1}}}


def _place_of(block: Block) -> Plain:
    """The block's size, and its value on each further axis."""
    return {"N": block.size} | block.values


def _whole(sweep: Sweep) -> Iterator[Plain]:
    """Yield the full grid of each block, which is one size and one coupling."""
    for block in sweep.blocks:
        deltas = sweep.config.grid.deltas_at(block.size)
        yield _place_of(block) | {"delta": deltas, "seeds": block.seeds.tolist()}


def _sample(sweep: Sweep, core_time: float) -> Iterator[Plain]:
    """Yield a small grid for each of a few sizes and couplings. Together they cost about `core_time`."""
    config = sweep.config
    # With given frequencies and a given start, every seed is the same run.
    seeds_differ = not config.model.frequencies or config.start.noise or config.start.state == "random"
    fewest, most = (_FEWEST_SEEDS, _MOST_SEEDS) if seeds_differ else (1, 1)

    def cost(block: Block, deltas: int) -> float:
        """The core seconds of one seed at this many values of Δ, with both methods."""
        grid = _grid(sweep, block, deltas, 1)
        both = (Sweep(read_config(_variant(config, method, grid))) for method in METHODS)
        return 3600 * sum(costs.plan(each).most_core_hours for each in both)  # lock times are hard to foresee

    by_size = [_spread(list(blocks), _COUPLINGS) for _, blocks in groupby(sweep.blocks, lambda b: b.size)]
    least = [fewest * sum(cost(block, 1) for block in blocks) for blocks in by_size]
    within = [blocks for blocks, seconds in zip(by_size, least, strict=True) if seconds <= core_time]
    if not within:
        raise InputError(
            f"at N = {sweep.blocks[0].size}, the smallest sample takes about {least[0]:,.0f} s of "
            f"one core, and {core_time:g} s are allowed. Raise --core-time, or add a smaller size to grid.N."
        )
    if len(within) < len(by_size):
        log.warning("sizes above %d are left out. To reach them, raise --core-time.", within[-1][0].size)
    chosen = [block for blocks in _spread(within, _SIZES) for block in blocks]
    # The largest rings come first. Each block gets an equal part of the time that is left.
    for block in reversed(chosen):
        budget = core_time / (chosen.index(block) + 1)
        deltas = next((count for count in range(_DELTAS, 1, -1) if fewest * cost(block, count) <= budget), 1)
        seeds = int(np.clip(budget / cost(block, deltas), fewest, most))
        core_time = max(0.0, core_time - seeds * cost(block, deltas))
        yield _grid(sweep, block, deltas, seeds)


def _grid(sweep: Sweep, block: Block, deltas: int, seeds: int) -> Plain:
    """A grid for the block with this many values of Δ and seeds.

    The block's own seeds are used first. A continuation keeps all its values of Δ.
    """
    values, own = sweep.config.grid.deltas_at(block.size), block.seeds[:seeds]
    more = np.setdiff1d(np.arange(seeds), own)[: seeds - len(own)]
    return _place_of(block) | {
        "delta": list(values if sweep.chained else _spread(values, deltas)),
        "seeds": [*own.tolist(), *more.tolist()],
    }


def _spread(values: list[Any], count: int) -> list[Any]:
    """At most `count` of the values, evenly spaced from the first to the last. For one, the middle value."""
    places = np.linspace(0, len(values) - 1, count) if count > 1 else np.array([len(values) // 2])
    return [values[place] for place in np.unique(places.round().astype(int))]
