"""Results of one protocol, from several files, as one file that can grow."""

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
from hpcring.storage.layout import LAST_STABLE, RUNS, Content, Header, axis_advice, differences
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
    path: Path
    header: Header
    stamps: dict[Path, Any]  # of its results file, and then of the checkpoints that add to that
    runs: int
    additions: list[str]


def merge(*inputs: Name | Results | Iterable[Name | Results], output: Name) -> int:
    """Write the finished runs of these results files into a new one, and return how many there are.

    A run that several hold is taken from the first. The inputs are only read.
    """
    lists = (
        [one] if isinstance(one, str | Results) or not isinstance(one, Iterable) else one for one in inputs
    )
    paths = [path_of(source) for some in lists for source in some]
    if not 1 <= len(paths) <= MOST_INPUTS:
        raise InputError(f"{len(paths)} files were given to merge. Give 1 to {MOST_INPUTS:,}.")
    output = Path(os.path.realpath(output))
    with explained(), ExitStack() as cleanup:
        _refuse_to_overwrite(output)
        found = [_look_at(path) for path in paths]
        if (count := sum(each.runs for each in found)) > 2 * MOST_RUNS:
            raise InputError(f"these files hold {count:,} runs. Merge at most {2 * MOST_RUNS:,} at a time.")
        try:
            tables = cleanup.enter_context(closing(_as_one(found)))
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
    return (status := status_of(path)) and stamp(status)


def _look_at(path: Path) -> _Input:
    def read(snapshot: Snapshot, header: Header) -> _Input:
        assert snapshot.results is not None
        stamps = {each: _stamp(each) for each in snapshot.sources.paths}
        stamps |= {path: stamp(snapshot.results.bytes.status)}
        with snapshot.results.reading() as file:
            additions = additions_in(file)
        return _Input(path, header, stamps, len(snapshot.index(RUNS)), additions)

    found = consistently(path, read)
    if found.runs < found.header.total:
        log.warning(
            "%s is partial: its %d finished runs of %d are taken", path, found.runs, found.header.total
        )
    if found.additions:
        names = ", ".join(found.additions[:5]) + (" and more" if len(found.additions) > 5 else "")
        log.warning("%s: what you have added stays in that file, and is not merged: %s", path, names)
    return found


def _as_one(found: list[_Input]) -> Tables:
    first = found[0]
    for other in found[1:]:
        for key, one, two in differences(first.header.protocol, other.header.protocol):
            pooled = key.startswith("record.") or key == "grid.base_seed"
            cure = (
                "`hpcring fss` and `report` pool them as they are"
                if pooled
                else "Merge files of one protocol"
            )
            raise InputError(
                f"{key} is {one} in {first.path}, but {two} in {other.path}. {cure}." + axis_advice(one, two)
            )
    files = [(path, path == each.path) for each in found for path in each.stamps]
    tables = Tables(
        Sources([path for path, _ in files]), {n for n, (_, sealed) in enumerate(files) if sealed}
    )
    with ExitStack() as on_failure:
        on_failure.callback(tables.close)
        tables.survey()
        on_failure.pop_all()
    return tables


def _header(found: list[_Input], tables: Tables) -> Header:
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
    config = _whole_config(first.config, index.keys)
    return Header(config, first.protocol, _longest_paths(found), ordered, len(index), 0, first.contents)


def _compare_repeats(tables: Tables, index: Index) -> None:
    column = "F" if "F" in tables.columns[RUNS] else "critical_delta"
    first, last = (tables.read(RUNS, column, each) for each in (index, tables.index(RUNS, from_last=True)))
    if unlike := np.count_nonzero(first.view(np.int64) != last.view(np.int64)):
        log.warning(
            "%d runs differ between the files, as they can between CPU types. Each is taken from the first "
            "file that has it.",
            unlike,
        )


def _longest_paths(found: list[_Input]) -> dict[str, list[list[float]]]:
    """With continuation, a run depends on the values of Δ before it, so one path must begin the other."""
    longest: dict[str, _Input] = {}
    for each in found:
        for size, path in each.header.paths.items():
            other = longest.setdefault(size, each)
            known = other.header.paths[size]
            if path[: len(known)] != known[: len(path)]:
                raise InputError(
                    f"grid.delta: at N = {size} the continuation takes another path in {each.path} than in "
                    f"{other.path}, and each run starts from the one before. Merge files of one path."
                )
            longest[size] = each if len(path) > len(known) else other
    return {size: each.header.paths[size] for size, each in longest.items()}


def _whole_config(config: dict[str, Any], keys: Content) -> dict[str, Any]:
    """The config of just these runs if they form a grid, and otherwise the first file's."""
    sizes, firsts, counts = (
        each.tolist() for each in np.unique(keys["N"], return_index=True, return_counts=True)
    )
    seeds = {
        size: np.unique(keys["seed"][a : a + n]) for size, a, n in zip(sizes, firsts, counts, strict=True)
    }
    axes = {name: np.unique(keys[name]).tolist() for name in keys if name not in ("N", "direction", "seed")}
    points = math.prod(map(len, axes.values())) * (1 + (config["grid"]["continuation"] == "both"))
    if not sizes or points * sum(map(len, seeds.values())) != len(keys["N"]):
        return config
    listed: Any = seeds[sizes[0]].tolist()
    if all(each[-1] == len(each) - 1 for each in seeds.values()):
        listed = {str(size): len(each) for size, each in seeds.items()}
        listed = listed if len(set(listed.values())) > 1 else len(seeds[sizes[0]])
    elif not all(np.array_equal(each, listed) for each in seeds.values()):
        return config
    grid = config["grid"] | axes | {"N": sizes, "seeds": listed}
    try:  # an axis may be of a model that this installation lacks
        checked = Grid.model_validate({key: grid[key] for key in grid if key in Grid.model_fields})
    except ValidationError:  # beyond the limits of a config
        return config
    return config | {"grid": grid | checked.model_dump(mode="json")}


def _write(found: list[_Input], tables: Tables, header: Header, lock: Lock) -> None:
    output = lock.claim.output
    _refuse_to_overwrite(output)
    for leftover in folder_of(output).glob("*.draft"):  # of a merge that was killed
        leftover.unlink()
    assembly = Assembly(tables, header, lock.claim, {})
    try:
        tables.close()
        copy_rows(Communicator(), "rank0", assembly, lambda: False)
        if sum(each.runs for each in found) > header.total:
            _take_what_is_known(tables, assembly)
        for path, before in (pair for each in found for pair in each.stamps.items()):
            if _stamp(path) != before:
                raise _changed(path)
        assembly.complete()
        assembly.publish()
    finally:
        assembly.discard()


def _take_what_is_known(tables: Tables, assembly: Assembly) -> None:
    """Where the first copy of a run dates from before some column, a later copy may have its value."""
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
