"""Joins several results files into one new file: `hpcring merge`.

The inputs must have the same stored protocol, which is every setting that decides a run's result apart from
the grid (see `Sweep.protocol` in `grid.py`). The new file is like any other, so its sweep can grow. The
inputs are not locked. Instead the merge fails if one of them changes while it is read.
"""

import logging
import math
import os
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcring.analysis.results import Results, path_of
from hpcring.config.axes import MOST_RUNS
from hpcring.config.sections import Grid
from hpcring.errors import HpcringError, InputError, explained
from hpcring.parallel.communicator import Communicator
from hpcring.storage import checkpoints
from hpcring.storage.additions import additions_in
from hpcring.storage.assembly import Assembly, copy_rows
from hpcring.storage.layout import LAST_STABLE, RUNS, Content, Header, axis_advice, differences, done_of_total
from hpcring.storage.lock import Lock
from hpcring.storage.paths import folder_of, stamp, status_of
from hpcring.storage.reading import DamagedFile
from hpcring.storage.snapshot import Snapshot, consistently
from hpcring.storage.tables import Index, Sources, Tables
from hpcring.sweep.output_checks import present
from hpcring.sweep.output_state import take_lock

log = logging.getLogger(__name__)

MOST_INPUTS = 10_000
Name = str | os.PathLike[str]


@dataclass(frozen=True)
class _Input:
    """What a first reading of one input has found."""

    path: Path
    header: Header
    stamps: dict[Path, Any]  # the version (`paths.stamp`) of its results file and of each newer checkpoint
    runs: int  # how many are finished
    additions: list[str]  # what its user has added to the file, which is not merged


def merge(*inputs: Name | Results | Iterable[Name | Results], output: Name) -> int:
    """Write the finished runs of several results files into one new file.

    The files must agree in all settings but their sizes, seeds and values on the grid's axes. A run that
    several hold is taken from the first. An unfinished sweep gives the runs that it has finished. The inputs
    are only read, and what you have added to them yourself is not copied.

    Args:
        *inputs: Paths of results files, `Results`, or lists of these. At most 10,000 files in all.
        output: The path of the new file, which must not exist.

    Returns:
        The number of runs in the new file.

    Raises:
        InputError: If the output exists, an input is missing or damaged, the settings differ, or there are
            more than 20 million runs.
        HpcringError: If an input changes while it is read, or the output cannot be written.
    """
    paths = []
    for given in inputs:
        several = [given] if isinstance(given, str | Results) or not isinstance(given, Iterable) else given
        paths += [path_of(source) for source in several]
    if not 1 <= len(paths) <= MOST_INPUTS:
        raise InputError(f"{len(paths)} files were given to merge. Give 1 to {MOST_INPUTS:,}.")
    output = Path(os.path.realpath(output))
    with explained(), ExitStack() as cleanup:
        _refuse_to_overwrite(output)
        found = [_read_input(path) for path in paths]
        if (count := sum(each.runs for each in found)) > 2 * MOST_RUNS:
            raise InputError(f"these files hold {count:,} runs. Merge at most {2 * MOST_RUNS:,} at a time.")
        try:
            tables = cleanup.enter_context(closing(_joint_tables(found)))
            header = _header(found, tables)
            tables.verify(list(tables.tables))
            lock = take_lock(output)
            cleanup.callback(lock.release)
            _write(found, tables, header, lock)
        except DamagedFile as error:
            raise InputError(f"{error}. Restore it from a copy, or leave it out.") from None
        except FileNotFoundError as error:
            raise _changed(error.filename) from None
    return header.total


def _refuse_to_overwrite(output: Path) -> None:
    if present(output) or checkpoints.listing(output):
        there = output if present(output) else folder_of(output)
        raise InputError(f"{there} exists, and is left as it is. Choose another output.")


def _stamp(path: Path) -> Any:
    return stamp(status) if (status := status_of(path)) else None


def _read_input(path: Path) -> _Input:
    def read(snapshot: Snapshot, header: Header) -> _Input:
        assert snapshot.results is not None
        stamps = {each: _stamp(each) for each in snapshot.sources.paths}
        stamps |= {path: stamp(snapshot.results.bytes.status)}
        with snapshot.results.reading() as file:
            additions = additions_in(file)
        return _Input(path, header, stamps, len(snapshot.index(RUNS)), additions)

    found = consistently(path, read)
    if found.runs < found.header.total:
        count = done_of_total(found.runs, found.header.total, found.header.config)
        log.warning("%s is partial: %s runs have finished, and are taken", path, count)
    if found.additions:
        names = ", ".join(found.additions[:5]) + (" and more" if len(found.additions) > 5 else "")
        log.warning("%s: what you have added stays in that file, and is not merged: %s", path, names)
    return found


def _joint_tables(found: list[_Input]) -> Tables:
    """The tables of all inputs together. Raises InputError if their protocols differ."""
    first = found[0]
    for other in found[1:]:
        for key, one, two in differences(first.header.protocol, other.header.protocol):
            cure = "Merge files of one protocol"
            if key.startswith("record.") or key == "grid.base_seed":
                cure = "`hpcring fss` and `report` pool them as they are"
            raise InputError(
                f"{key} is {one} in {first.path}, but {two} in {other.path}. {cure}." + axis_advice(one, two)
            )
        if unlike := first.header.definitions.difference(other.header.definitions):
            raise InputError(
                f"{unlike[0]} is {unlike[1]} in {first.path}, but {unlike[2]} in {other.path}. To add runs "
                "to either, run the larger grid on it or on a copy."
            )
    files = [(path, path == each.path) for each in found for path in each.stamps]
    results_files = {number for number, (_, is_results) in enumerate(files) if is_results}
    tables = Tables(Sources([path for path, _ in files]), results_files)
    with ExitStack() as on_failure:
        on_failure.callback(tables.close)
        tables.survey()
        on_failure.pop_all()
    return tables


def _header(found: list[_Input], tables: Tables) -> Header:
    """The header of the merged file. It has each leg of the inputs once, in the order of their starts."""
    index, first = tables.index(RUNS), found[0].header
    if len(index) > MOST_RUNS:
        raise InputError(
            f"together these are {len(index):,} runs, above the limit of {MOST_RUNS:,}. Merge fewer."
        )
    if repeats := sum(each.runs for each in found) - len(index):
        log.info("runs that are in more than one file count once: %d", repeats)
        _compare_repeats(tables, index)
    legs = {(leg["started"], repr(leg)): leg for each in found for leg in each.header.legs}
    ordered = [legs[key] for key in sorted(legs, key=lambda key: key[0])]
    goals = (each.header.config for each in found if "goal" in each.header.config)
    config = next(goals, None) or _merged_config(first.config, index.keys)  # a goal has no grid of seeds
    own = (first.contents, vars(first.definitions))
    return Header(config, first.protocol, _longest_paths(found), ordered, len(index), 0, *own)


def _compare_repeats(tables: Tables, index: Index) -> None:
    """Warn if the first and the last copy of a run differ in any bit of their main observable."""
    column = "F" if "F" in tables.columns[RUNS] else "critical_delta"
    first, last = (tables.read(RUNS, column, each) for each in (index, tables.index(RUNS, from_last=True)))
    if unlike := np.count_nonzero(first.view(np.int64) != last.view(np.int64)):
        log.warning(
            "%d runs differ between the files, as they can between CPU types. Each is taken from the first "
            "file that has it.",
            unlike,
        )


def _longest_paths(found: list[_Input]) -> dict[str, list[list[float]]]:
    """For each size, the longest path that any input's continuation takes.

    A run depends on the values before it, so the other paths must be beginnings of that one.
    """
    longest: dict[str, _Input] = {}
    for each in found:
        for size, path in each.header.paths.items():
            other = longest.setdefault(size, each)
            known = other.header.paths[size]
            if path[: len(known)] != known[: len(path)]:
                raise InputError(
                    f"grid.{each.header.along}: at N = {size} the continuation takes another path in "
                    f"{each.path} than in {other.path}, and each run starts from the one before. Merge files "
                    "of one path."
                )
            longest[size] = each if len(path) > len(known) else other
    return {size: each.header.paths[size] for size, each in longest.items()}


def _merged_config(config: dict[str, Any], keys: Content) -> dict[str, Any]:
    """The first file's `config` with the grid of the merged runs, or unchanged if those form no full grid.

    `keys` has the sorted key columns of the merged runs.
    """
    sizes, firsts = np.unique(keys["N"], return_index=True)
    seeds = dict(zip(sizes.tolist(), map(np.unique, np.split(keys["seed"], firsts[1:])), strict=False))
    axes = {name: np.unique(keys[name]).tolist() for name in keys if name not in ("N", "direction", "seed")}
    directions = len(np.unique(keys.get("direction", 0)))
    points = math.prod(map(len, axes.values())) * directions
    if not seeds or points * sum(map(len, seeds.values())) != len(keys["N"]):
        return config
    # A config gives its seeds as one count, as a count for each size, or as one list for all sizes.
    listed: Any = seeds[sizes[0]].tolist()
    if all(each[-1] == len(each) - 1 for each in seeds.values()):
        counts = {str(size): len(each) for size, each in seeds.items()}
        listed = counts if len(set(counts.values())) > 1 else len(listed)
    elif not all(np.array_equal(each, listed) for each in seeds.values()):
        return config
    grid = config["grid"] | axes | {"N": list(seeds), "seeds": listed}
    # An axis may be of a typed equation, or of a model that this installation lacks.
    own = {key: grid[key] for key in grid if key not in Grid.model_fields}
    try:
        checked = Grid.model_validate(
            {key: grid[key] for key in grid if key not in own} | {"parameters": own}
        )
    except ValidationError:  # beyond the limits of a config
        return config
    return config | {"grid": grid | checked.model_dump(mode="json")}


def _write(found: list[_Input], tables: Tables, header: Header, lock: Lock) -> None:
    """Copy all rows into a draft, and rename that to the output unless an input has changed meanwhile."""
    output = lock.token.output
    _refuse_to_overwrite(output)  # again, now that the lock is held
    for leftover in folder_of(output).glob("*.draft"):  # of a merge that was killed
        leftover.unlink()
    assembly = Assembly(tables, header, lock.token, {})
    try:
        tables.close()
        copy_rows(Communicator(), "rank0", assembly, lambda: False)
        if sum(each.runs for each in found) > header.total:
            _fill_unknown_values(tables, assembly)
        for path, before in (pair for each in found for pair in each.stamps.items()):
            if _stamp(path) != before:
                raise _changed(path)
        assembly.complete()
        assembly.publish()
    finally:
        assembly.discard()


def _fill_unknown_values(tables: Tables, assembly: Assembly) -> None:
    """Fill gaps from later copies of a run, where the first copy is from a file that lacked some column."""
    for column, is_unknown in ((LAST_STABLE, np.isnan), ("twist", np.isinf)):
        if column not in tables.columns[RUNS]:
            continue
        if is_unknown(merged := assembly.column(f"{RUNS}/{column}")).any():
            whole = tables.index(RUNS)
            for source in tables.tables[RUNS]:
                index = tables.index(RUNS, only=source)
                rows, values = whole.places(index.keys), tables.read(RUNS, column, index)
                merged[rows] = np.where(is_unknown(merged[rows]), values, merged[rows])
            assembly.rewrite(f"{RUNS}/{column}", merged)


def _changed(path: Name) -> HpcringError:
    return HpcringError(f"{path}: it changed while it was read. Merge again once its sweep has stopped.")
