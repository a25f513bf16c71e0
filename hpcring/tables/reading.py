"""The steps that every input of a fit goes through: read its tables, apply --where, and join their points.

Files are read one at a time, and only the numbers that are needed are kept of each.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.arrays import Arrays, tables_in
from hpcring.tables.cells import EmptyTable
from hpcring.tables.choice import Roles
from hpcring.tables.in_name import InName, TableNames
from hpcring.tables.names import SPREAD, is_known, share_in
from hpcring.tables.repeats import Rows, combine
from hpcring.tables.selection import Selection, numbers_of
from hpcring.tables.table import Column, Table, listed, name_key, read_table

Input = Path | Arrays  # a path is that of a text file
Names = Mapping[str, set[str]]  # the names that columns commonly have, by role


class Reading(NamedTuple):
    points: np.ndarray  # of shape (axes + 2, points): the axes, the value, and the error or NaN
    notes: list[str]  # sentences for the user on what was done
    columns: dict[str, str]  # for each role, where it was read from


def read(
    inputs: Sequence[Input],
    selection: Selection,
    usual_names: Names,
    rows_in: Callable[[Table, Selection, TableNames], Iterator[Rows]],
) -> Reading:
    """Read the inputs. `rows_in` takes the numbers out of one table, given the names of all.

    Counts become rates, and the columns named by --average are averaged over. Raises InputError for a table
    that cannot be read in just one way.
    """
    notes: list[str] = []
    tables = each_table(inputs, selection, usual_names, notes)
    parts = [rows for table, names in tables for rows in rows_in(table, selection, names)]
    points, treatments = combine(parts)
    roles = dict.fromkeys(role for part in parts for role in part.origins)
    columns = {role: _in_words([part.origins.get(role, "none") for part in parts]) for role in roles}
    notes += dict.fromkeys(note for part in parts for note in part.table.notes)
    if "error" not in selection.columns and SPREAD.search(name_key(columns.get("error", ""))):
        notes.append(
            f"Column {columns['error']} is taken for the standard error of the value. If it is the spread of "
            "single samples, divide it by the root of their number."
        )
    return Reading(points, [*notes, *treatments], columns)


def _in_words(origins: Sequence[str | InName]) -> str:
    """Say where all the tables had one role, with the numbers that were read from their names."""
    words = list(dict.fromkeys(each for each in origins if isinstance(each, str)))
    named = [each for each in origins if isinstance(each, InName)]
    if not named:
        return listed(words, 4)
    values = [f"{value:.10g}" for value in sorted({each.value for each in named})]
    return ", ".join([*words[:4], f"{listed(values, 8)} from names such as {named[0].name}"])


def each_table(
    inputs: Sequence[Input], selection: Selection, usual_names: Names, notes: list[str]
) -> Iterator[tuple[Table, TableNames]]:
    """Yield each table that has rows left after `selection.where`, together with the names of all tables.

    A file named twice is read once. Empty ones are passed over, and named in `notes`.
    """
    if unknown := selection.columns.keys() - usual_names.keys():
        raise InputError(
            f"--columns: there is no role {unknown.pop()!r}. Choose from: {', '.join(usual_names)}."
        )
    typed = [*selection.columns.values(), *selection.where, *selection.average]
    keys = {name_key(name) for name in typed if not name.isdigit()}

    def known(word: str) -> bool:
        return is_known(word, usual_names) or name_key(word) in keys

    distinct = {(each if isinstance(each, Path) else each.path).resolve(): each for each in inputs}.values()
    sources = [
        one for each in distinct for one in ([each] if isinstance(each, Path) else tables_in(each, known))
    ]
    paths = [each if isinstance(each, Path) else each.path for each in sources]
    names = TableNames(paths)
    empty: list[str] = []
    # For a column of --where, what it holds in the tables that it emptied.
    unmatched: dict[str, dict[str, None]] = {}
    found = False
    for source, path in zip(sources, paths, strict=True):
        try:
            table = read_table(source, known) if isinstance(source, Path) else source
        except EmptyTable:
            table = None
        if table is None or not len(table.lines):
            empty.append(str(path))
            continue
        for name, values in selection.where.items():
            whole, table = table, table.where(name, values)
            if not len(table.lines):
                cells = whole.find(name, "--where").texts(np.arange(len(whole.lines)))
                unmatched.setdefault(name, {}).update(dict.fromkeys(cells[:20]))
                break
        else:
            found = True
            yield table, names
    if not found:
        raise _nothing_left(paths[0], selection, unmatched)
    if empty:
        notes.append(
            f"Skipped for having no rows of numbers: {', '.join(empty[:6])}{', ...' if empty[6:] else ''}."
        )


def _nothing_left(path: Path, selection: Selection, unmatched: Mapping[str, dict[str, None]]) -> InputError:
    for name in reversed(list(selection.where)):
        if name in unmatched:
            row = "row that is left" if len(selection.where) > 1 else "row"
            return InputError(
                f"{path}: --where: no {row} has {name} = {listed(selection.where[name], 3)}. "
                f"Choose from: {listed(list(unmatched[name]), 12)}."
            )
    return InputError(
        f"{path}: no rows of numbers. Give a result file, or a table with a row for each point."
    )


def rows_of(
    table: Table,
    roles: Roles,
    axes: Mapping[str, float | InName | None],
    averaged: list[Column],
    used: list[Column],
) -> Rows:
    """The numbers of the columns in `roles`. `axes` has the number for each axis that has no column.

    `used` has the columns that have a role in any curve of the table.
    """
    taken = [*used, *map(table.bar_of, used), *averaged]
    ignored = [each for each in table.columns if each not in taken]
    # If curves stand side by side, they differ in the axis before the one along which they run.
    in_header = list(axes)[-2] if len(set(used)) > len(roles) else None

    if in_header and (unread := [each.label for each in ignored if each.numeric]):
        note = f"{table.path}: columns left out, since their names give no {in_header}: {listed(unread, 6)}."
        table = replace(table, notes=(*table.notes, note))

    named = {axis: each for axis, each in axes.items() if isinstance(each, InName)}
    table = replace(table, notes=(*table.notes, *(note for each in named.values() for note in each.notes)))

    def origin(role: str) -> str | InName:
        if column := roles.get(role) or (table.bar_of(roles["value"]) if role == "error" else None):
            relative = role == "error" and share_in(column, roles["value"])
            return f"{column.name} (relative)" if relative else column.name or f"column {column.position}"
        if role != "error":
            return named.get(role) or ("in the names of the columns" if role == in_header else "none")
        if roles["value"].holds_errors:
            return "beside the value"
        return "the spread of the samples" if averaged else "none"

    measured = ("count", "trials") if "count" in roles else ("value", "error")
    origins = {role: origin(role) for role in (*axes, *measured)}
    fixed = {axis: each.value if isinstance(each, InName) else each for axis, each in axes.items()}
    numbers = numbers_of(table, roles, fixed)
    return Rows(table, tuple(axes), numbers, "count" in roles, averaged, ignored, origins)
