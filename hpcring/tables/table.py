"""Rows of cells as named columns. The keys of a JSON object in a cell are columns too."""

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

_AS_PYTHON_READS = re.compile(r"[-+]?(?:0+\.?0*|\.0+)(?:e[-+]?0+)?", re.I)
_ROW_NUMBERS = ("", "unnamed0", "index", "#")
_MOST_KEYS = 100


def plain(name: str) -> str:
    """A column's name without its unit, letter case and punctuation."""
    return re.sub(r"(?<=.)\s*[(\[].*[)\]]$|[\s_.:-]", "", name.lower())


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # as written, or empty
    position: int  # from 1, with a lone ± counted; 0 for the key of a JSON cell
    cells: Sequence[str]
    after_sign: bool = False  # it holds the errors of the column before the ±

    @property
    def label(self) -> str:
        return self.name or str(self.position)

    @cached_property
    def key(self) -> str:
        return plain(self.name)

    @cached_property
    def shapes(self) -> set[str]:
        return set("\n".join(self.cells).translate(SHAPE).split("\n"))

    @cached_property
    def numeric(self) -> bool:
        return any(kind_of(shape) is Kind.NUMBER for shape in self.shapes)

    @cached_property
    def holds_errors(self) -> bool:
        """As in 0.25(3) or 0.25 ± 0.03."""
        return any(kind_of(each) is Kind.NUMBER and re.search(r"[(±\\]|\+/?-", each) for each in self.shapes)

    @cached_property
    def varies(self) -> bool:
        return any(cell != self.cells[0] for cell in self.cells)


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]  # but for those that are empty, hold a lone ±, or number the rows
    lines: list[int]
    decimal_signs: set[str]
    notes: tuple[str, ...]

    @property
    def named(self) -> bool:
        return any(column.name and column.position for column in self.columns)

    @property
    def listing(self) -> str:
        return listed([self.handle(column) for column in self.columns], 20)

    def handle(self, column: Column) -> str:
        """What to type for it."""
        return column.label if self._matching(column.label) == [column] else str(column.position)

    def _matching(self, wanted: str) -> list[Column]:
        if re.fullmatch(r"[0-9]{1,9}", wanted):
            return [column for column in self.columns if column.position == int(wanted) > 0]
        exact = [column for column in self.columns if column.name == wanted]
        return exact or [column for column in self.columns if column.name and column.key == plain(wanted)]

    def has(self, wanted: str) -> bool:
        return bool(self._matching(wanted))

    def find(self, wanted: str, option: str) -> Column:
        """By name or position, for that option."""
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
        """Its values and the errors in its cells, as two rows. See `read_number`."""
        if "," not in self.decimal_signs and all(map(_AS_PYTHON_READS.fullmatch, column.shapes)):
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

    def meanings(self, column: Column, cells: Sequence[str] = ()) -> list[float | str]:
        """Its cells, or others in their place, such that 0.50 equals 0.5 and Square equals square."""

        def meaning(cell: str) -> float | str:
            try:
                signs = {sign for sign in ".," if sign in cell} if cells else self.decimal_signs
                value = read_number(cell, signs, whole=not cells)[0]
            except ValueError:
                return cell.casefold()
            return "" if np.isnan(value) else value

        known = {cell: meaning(cell) for cell in set(cells or column.cells)}
        return [known[cell] for cell in cells or column.cells]

    def where(self, name: str, values: Sequence[str]) -> "Table":
        """The rows that have one of the values in that column."""
        column = self.find(name, "--where")
        wanted = set(self.meanings(column, values))
        keep = [meaning in wanted for meaning in self.meanings(column)]
        columns = [replace(each, cells=list(compress(each.cells, keep))) for each in self.columns]
        others = list(dict.fromkeys(cell for cell, kept in zip(column.cells, keep, strict=True) if not kept))
        notes = [
            f"{self.path}: {keep.count(False)} rows left out, with {column.label} = {listed(others, 6)}."
        ]
        lines = list(compress(self.lines, keep))
        return replace(self, columns=columns, lines=lines, notes=(*self.notes, *notes * bool(others)))


def listed(words: Sequence[str], most: int) -> str:
    return ", ".join([*(word[:40] for word in words[:most]), *["..."] * (len(words) > most)])


def read_table(path: Path, known: Callable[[str], bool]) -> Table:
    """The header is the line above the rows with the most `known` names."""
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
    notes = [
        f"{path}: lines of text skipped, from line {first}: {len(cells.skipped)}."
        for first in cells.skipped[:1]
    ]
    columns = [part for column in columns for part in _unpacked(path, column, cells.lines)]
    return Table(path, columns, cells.lines, cells.decimal_signs, tuple(notes))


def _header(cells: Cells, known: Callable[[str], bool], signs: list[int]) -> list[str]:
    """The names of the columns; empty ones if no line above the rows is a header."""
    width = len(cells.rows[0])
    best, most = [""] * width, 0
    for line, comment in cells.headers:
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
        if len(names) == width and hits > max(most, comment):
            best, most = names, hits
        elif not most and not comment and hits >= 3 and hits == len(names):
            raise InputError(
                f"{cells.path}, line {cells.lines[0]}: {width} columns under a header of {len(names)}. "
                "Decimal commas need a separator other than the comma."
            )
    return best


def _unpacked(path: Path, column: Column, lines: list[int]) -> Iterator[Column]:
    """The column itself, or one for each key of the JSON objects in it."""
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
    if len(keys) > min(_MOST_KEYS, MAX_CELLS // len(lines)):
        raise InputError(
            f"{path}: the JSON in column {column.label} has too many keys ({len(keys)}). Drop some."
        )
    for key in filter(None, keys):
        yield Column(key, 0, [objects[cell].get(key, "") for cell in column.cells])
