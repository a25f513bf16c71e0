"""A text table as named columns, which can be looked up, filtered and read as numbers.

`read_table` takes the rows of cells from cells.py, and finds the header among the lines above them. A column
whose cells are JSON objects becomes one column for each key. The cells stay text until `Table.numbers` reads
them, so a column that is not used may hold anything.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.cells import MAX_CELLS, Cells, read_cells
from hpcring.tables.notation import SHAPE, Kind, kind_of, read_number

# The shapes (see `Column.shapes`) of the numbers that float() reads as they are.
_FLOAT_SHAPE = re.compile(r"[-+]?(?:0+\.?0*|\.0+)(?:e[-+]?0+)?", re.I)
_ROW_NUMBERS = ("", "unnamed0", "index", "#")  # the names under which data frames write their row numbers
_MOST_JSON_KEYS = 100


def name_key(name: str) -> str:
    """A column's name without its unit, letter case and punctuation, by which names are compared."""
    return re.sub(r"(?<=.)\s*[(\[].*[)\]]$|[\s_.:-]", "", name.lower())


@dataclass(frozen=True, eq=False)
class Column:
    """One column of text cells. Two columns are equal only if they are the same object."""

    name: str  # as written, or empty
    position: int  # from 1, with a lone ± counted; 0 for the key of a JSON cell
    cells: Sequence[str]
    after_sign: bool = False  # it follows a lone ±, and so holds the errors of the column before that

    @property
    def label(self) -> str:
        return self.name or str(self.position)

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @cached_property
    def shapes(self) -> set[str]:
        """The different cells that remain when every digit is replaced by 0. There are usually few."""
        return set("\n".join(self.cells).translate(SHAPE).split("\n"))

    @cached_property
    def numeric(self) -> bool:
        return any(kind_of(shape) is Kind.NUMBER for shape in self.shapes)

    @cached_property
    def holds_errors(self) -> bool:
        """Whether its cells carry their own errors, as in 0.25(3) or 0.25 ± 0.03."""
        return any(kind_of(each) is Kind.NUMBER and re.search(r"[(±\\]|\+/?-", each) for each in self.shapes)

    @cached_property
    def varies(self) -> bool:
        return any(cell != self.cells[0] for cell in self.cells)


@dataclass(frozen=True)
class Table:
    """The columns of one file. Those that are empty, hold a lone ± or number the rows are left out."""

    path: Path
    columns: list[Column]
    lines: list[int]  # the line number of each row in the file
    decimal_signs: set[str]  # those of "." and "," that surely mark decimals in some cell
    notes: tuple[str, ...]  # sentences for the user on what was left out

    @property
    def named(self) -> bool:
        """Whether the table has a header."""
        return any(column.name and column.position for column in self.columns)

    @property
    def listing(self) -> str:
        """The columns as a list for a message."""
        return listed([self.reference(column) for column in self.columns], 20)

    def reference(self, column: Column) -> str:
        """What a user types to choose this column: its name if that is unique, and otherwise its position."""
        return column.label if self._matching(column.label) == [column] else str(column.position)

    def _matching(self, wanted: str) -> list[Column]:
        if re.fullmatch(r"[0-9]{1,9}", wanted):
            return [column for column in self.columns if column.position == int(wanted) > 0]
        exact = [column for column in self.columns if column.name == wanted]
        return exact or [column for column in self.columns if column.name and column.key == name_key(wanted)]

    def has(self, wanted: str) -> bool:
        return bool(self._matching(wanted))

    def find(self, wanted: str, option: str) -> Column:
        """The one column with this name or position. An InputError names the `option` that asked for it."""
        found = self._matching(wanted)
        if len(found) > 1:
            places = " and ".join(str(column.position) for column in found[:2])
            raise InputError(
                f"{self.path}: {option}: columns {places} are both named {wanted!r}. Give a position."
            )
        if not found:
            raise InputError(
                f"{self.path}: {option}: there is no column {wanted!r}. Choose from: {self.listing}."
            )
        return found[0]

    def bar_of(self, column: Column) -> Column | None:
        """The column of errors that a lone ± ties to this one."""
        bars = (each for each in self.columns if each.after_sign and each.position == column.position + 2 > 2)
        return next(bars, None)

    def numbers(self, column: Column, *, whole: bool = False) -> np.ndarray:
        """The values of a column and the errors in its cells, of shape (2, rows), with NaN for none.

        `whole` is as for `notation.read_number`. A cell that is no number raises InputError, with its line.
        """
        if "," not in self.decimal_signs and all(map(_FLOAT_SHAPE.fullmatch, column.shapes)):
            values = np.fromiter(map(float, column.cells), float)
            return np.stack([values, np.full_like(values, np.nan)])
        known: dict[str, tuple[float, float]] = {}
        for line, cell in zip(self.lines, column.cells, strict=True):
            if cell not in known:
                try:
                    known[cell] = read_number(cell, self.decimal_signs, whole=whole)
                except ValueError as problem:
                    raise InputError(f"{self.path}, line {line}: {problem}") from None
        return np.array([known[cell] for cell in column.cells]).T

    def comparable(self, column: Column, cells: Sequence[str] = ()) -> list[float | str]:
        """The cells of a column in a form in which 0.50 equals 0.5, and Square equals square.

        If `cells` are given, these values that a user typed are converted instead. A missing value becomes
        "".
        """

        def convert(cell: str) -> float | str:
            try:
                signs = {sign for sign in ".," if sign in cell} if cells else self.decimal_signs
                value = read_number(cell, signs, whole=not cells)[0]
            except ValueError:
                return cell.casefold()
            return "" if np.isnan(value) else value

        known = {cell: convert(cell) for cell in set(cells or column.cells)}
        return [known[cell] for cell in cells or column.cells]

    def where(self, name: str, values: Sequence[str]) -> "Table":
        """The table of those rows that have one of `values` in the column `name`, with a note on the rest."""
        column = self.find(name, "--where")
        wanted = set(self.comparable(column, values))
        keep = [cell in wanted for cell in self.comparable(column)]
        columns = [replace(each, cells=list(compress(each.cells, keep))) for each in self.columns]
        others = list(dict.fromkeys(cell for cell, kept in zip(column.cells, keep, strict=True) if not kept))
        note = f"{self.path}: {keep.count(False)} rows left out, with {column.label} = {listed(others, 6)}."
        notes = (*self.notes, note) if others else self.notes
        return replace(self, columns=columns, lines=list(compress(self.lines, keep)), notes=notes)


def listed(words: Sequence[str], most: int) -> str:
    """Join at most `most` words for a message, with "..." for the rest."""
    shown = [word[:40] for word in words[:most]]
    return ", ".join([*shown, "..."] if len(words) > most else shown)


def read_table(path: Path, known: Callable[[str], bool]) -> Table:
    """Read a file. `known` says whether a word is a usual name of a column, and so finds the header."""
    cells = read_cells(path)
    contents = list(zip(*cells.rows, strict=True))
    signs = [place for place, column in enumerate(contents) if Kind.SIGN in map(kind_of, column[:20])]
    names = _header(cells, known, signs)
    columns = [
        Column(name, place + 1, content, place - 1 in signs)
        for place, (name, content) in enumerate(zip(names, contents, strict=True))
        if place not in signs and (name or any(content))
    ]
    if any(names):  # data frames write their row numbers first, without a name
        columns = [each for each in columns if each.after_sign or each.key not in _ROW_NUMBERS]
    notes = []
    if cells.skipped:
        notes.append(f"{path}: lines of text skipped, from line {cells.skipped[0]}: {len(cells.skipped)}.")
    columns = [part for column in columns for part in _expand_json(path, column, cells.line_numbers)]
    return Table(path, columns, cells.line_numbers, cells.decimal_signs, tuple(notes))


def _header(cells: Cells, known: Callable[[str], bool], signs: list[int]) -> list[str]:
    """The names of the columns, or empty ones if no line above the rows is a header.

    The header is the line of the right width with the most `known` names. It needs one, or two if it is a
    comment. `signs` are the places of the columns that hold a lone ±.
    """
    width = len(cells.rows[0])
    best, most = [""] * width, 0
    for line, comment in cells.headers:
        # Units in brackets and a leading "columns:" are not names.
        names = [cell for cell in line if not re.fullmatch(r"[(\[].*[)\]]|(?i:columns?):", cell)]
        hits = sum(map(known, names))
        while len(names) > width and not names[-1]:
            names.pop()
        if signs and (unnamed := {len(signs): 1, 2 * len(signs): 2}.get(width - len(names))):
            for place in signs:  # the ± has no name, and perhaps the error has none
                names[place:place] = [""] * unnamed
        elif len(names) == width - 1 and hits >= 3:
            # A missing name is that of the row numbers, or of an empty last column.
            names.insert(0 if any(row[-1] for row in cells.rows) else width, "")
        if len(names) == width and hits > max(most, 1 if comment else 0):
            best, most = names, hits
        elif not most and not comment and hits >= 3 and hits == len(names):
            raise InputError(
                f"{cells.path}, line {cells.line_numbers[0]}: {width} columns under a header of "
                f"{len(names)}. Decimal commas need a separator other than the comma."
            )
    return best


def _expand_json(path: Path, column: Column, lines: list[int]) -> Iterator[Column]:
    """Yield the column itself, or one column for each key if its cells are JSON objects."""
    if not column.cells[0].startswith('{"'):
        yield column
        return
    objects: dict[str, dict[str, str]] = {}
    for line, cell in zip(lines, column.cells, strict=True):
        if cell not in objects:
            try:
                found = json.loads(cell, parse_float=str, parse_int=str).items()
                objects[cell] = {key: str(value).replace("\n", " ") for key, value in found}
            except (ValueError, AttributeError, RecursionError):
                raise InputError(
                    f"{path}, line {line}: column {column.label} holds JSON objects, but {cell[:40]!r} "
                    "is none. Mend it, or put the cell in quotes."
                ) from None
    keys = dict.fromkeys(key for each in objects.values() for key in each)
    if len(keys) > min(_MOST_JSON_KEYS, MAX_CELLS // len(lines)):
        raise InputError(
            f"{path}: the JSON in column {column.label} has too many keys ({len(keys)}). Drop some."
        )
    for key in filter(None, keys):
        yield Column(key, 0, [objects[cell].get(key, "") for cell in column.cells])
