"""Lets a finished results file gain an axis, when a config sweeps a parameter that was fixed before.

Say a file was run with `model.lag: 0`, and the config now has `grid.lag: [0, 0.1]`. The old runs are still
valid, but their rows do not say what lag they had. So the file is replaced by a copy in which every table has
a key column `lag`, filled with the old value. After that the sweep grows like any other.
"""

import logging
import math
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from zlib_ng.zlib_ng import crc32

from hpcring.errors import InputError
from hpcring.model.lattice import Lattice
from hpcring.model.model import names_in
from hpcring.model.parameters import DEFAULTS
from hpcring.model.phases import TURN
from hpcring.observe.observables import TWIST_TOLERANCE, twist
from hpcring.observe.recorders import known
from hpcring.storage import checkpoints
from hpcring.storage.additions import refuse_if_open_for_writing
from hpcring.storage.contents import AN_AXIS, Contents
from hpcring.storage.files import inherit_access, new_draft, open_draft, publish, writing
from hpcring.storage.layout import (
    CHECKSUM,
    LAST_STABLE,
    RUNS,
    UNKNOWN_TWIST,
    Header,
    table_name,
    table_names,
)
from hpcring.storage.lock import LockToken
from hpcring.storage.paths import folder_of
from hpcring.sweep.grid import Sweep

log = logging.getLogger(__name__)


def new_axes(sweep: Sweep, header: Header) -> dict[str, Any]:
    """The sweep's axes that are fixed parameters in the file with this header, and their values there."""
    stored = {name: header.protocol.get(f"model.{name}", DEFAULTS.get(name)) for name in sweep.axes}
    return {name: value for name, value in stored.items() if value not in (AN_AXIS, None)}


def with_axes(header: Header, axes: dict[str, Any]) -> Header:
    """The header that the file has once it has gained these axes."""
    if not axes:
        return header
    model, own = header.config["model"], names_in(header.config["model"], header.contents.parameters)
    fixed = {name: value for name, value in model.get("parameters", {}).items() if name not in axes}
    config = header.config | {
        "model": model
        | {name: DEFAULTS[name] for name in axes.keys() & DEFAULTS.keys()}
        | {"parameters": fixed},
        "grid": header.config["grid"] | {name: [value] for name, value in axes.items()},
    }
    protocol = header.protocol | {f"model.{name}": AN_AXIS for name in axes}
    contents = Contents.here(own)
    contents = replace(contents, records=contents.records | header.contents.records)
    return replace(
        header,
        config=config,
        protocol=protocol,
        contents=contents,
        listed_definitions=vars(header.definitions),
    )


def refuse_if_unfinished(output: Path, axes: dict[str, Any]) -> None:
    """Raise InputError if there are new `axes` and the output still has checkpoints.

    The results file and its checkpoints cannot all change in one step, so a kill could leave them unlike.
    """
    if axes and checkpoints.listing(output):
        raise InputError(
            f"{output}: grid.{next(iter(axes))} is a new axis, which only a finished sweep can gain. "
            "Finish it with the config that began it, or copy its finished runs to a new file with "
            "`hpcring merge`."
        )


def add_axes(sweep: Sweep, header: Header, axes: dict[str, Any], token: LockToken) -> None:
    """Replace the results file by a copy in which every table has a column for each of the new `axes`.

    `axes` maps their names to the values that the stored runs had. `token` is that of the output's lock.
    """
    draft = new_draft(folder_of(token.output), "axes")
    refuse_if_open_for_writing(token.output)
    with writing(draft):
        shutil.copyfile(token.output, draft)
        with open_draft(draft, "r") as file:
            rows = {table: len(file[table]["N"]) for table in table_names(file)}
            taken = [path for table in rows for name in axes if (path := f"/{table}/{name}") in file]
            if "twist" in file[RUNS] and not _has_twist(file):
                taken.append(f"/{RUNS}/twist")
        if taken:
            draft.unlink()
            raise InputError(f"{token.output}: your own {taken[0]} is in the way of a new column. Rename it.")
        with open_draft(draft) as file:
            if sweep.dynamic and not _has_twist(file):
                _add_column(file[RUNS], "twist", _earlier_twists(file, token.output, sweep.lattice))
            if not sweep.dynamic and LAST_STABLE not in file[RUNS]:
                _add_column(file[RUNS], LAST_STABLE, np.full(rows[RUNS], np.nan))
            for table, count in rows.items():
                for name, value in axes.items():
                    _add_column(file[table], name, np.full(count, float(value)))
            if len(axes) == len(sweep.axes):  # it had none before
                timed = [each.table for each in sweep.blocks[0].recorders if each.timed]
                _add_family_to_names(file, timed, lambda size: sweep.config.protocol_at(axes, size).family)
            file.attrs.update(with_axes(header, axes).attributes())
        inherit_access(draft, token.output)
        publish(draft, token.output, token.check)
    gained = ", ".join(f"{name} = {value:g}" for name, value in axes.items())
    log.info("%s gains an axis. Its earlier runs have %s.", token.output.name, gained)


def _add_column(table: h5py.Group, name: str, values: np.ndarray) -> None:
    table[name] = values
    table[name].attrs[CHECKSUM] = crc32(values)


def _has_twist(file: h5py.File) -> bool:
    """Whether the file has hpcring's column `twist`, and not just a user's dataset of that name."""
    return "twist" in file[RUNS] and CHECKSUM in file[RUNS]["twist"].attrs


def _earlier_twists(file: h5py.File, output: Path, lattice: Lattice) -> np.ndarray:
    """The column `twist` for the stored runs. A sweep of the paper's ring has it only once it has an axis.

    A low gradient order rules a twisted state out, which gives NaN. Any other run needs its final phases to
    tell, and gets UNKNOWN_TWIST if those were not recorded.
    """
    sizes, may_be_twisted = file[RUNS]["N"][:], file[RUNS]["gradient_order"][:] >= math.cos(TWIST_TOLERANCE)
    twists = np.where(may_be_twisted, UNKNOWN_TWIST, np.nan)
    tables = table_names(file)
    for size, first in zip(*np.unique(sizes, return_index=True), strict=True):
        if (profiles := table_name(known()["profiles"].table, size)) in tables:
            phases = file[profiles]["phases"]
            for row in np.flatnonzero(may_be_twisted[sizes == size]):
                twists[first + row] = twist(phases[row][None] / TURN, lattice)[0]
    if unknown := np.count_nonzero(twists == UNKNOWN_TWIST):
        log.warning(
            "%s: %d earlier runs may have ended in a twisted state, but their phases were not recorded. "
            "Their `twist` is inf, for not known.",
            output.name,
            unknown,
        )
    return twists


def _add_family_to_names(file: h5py.File, timed: list[str], family_at: Callable[[int], str]) -> None:
    """Rename the `timed` tables, whose shape depends on the step, as `table_name` does with an axis."""
    tables = [table for table in table_names(file, timed) if table.count("/") == 1]  # parts move with them
    new_names = []
    for table in tables:
        kind, size = table.split("/")
        new_names.append(table_name(kind, int(size), family_at(int(size))))
        file.move(table, new_names[-1])
    if tables:
        log.warning(
            "with an axis, records in time have other names in the file: /%s is now /%s. That matters "
            "only to your own links, and to scripts that read it with h5py.",
            tables[0],
            new_names[0],
        )
