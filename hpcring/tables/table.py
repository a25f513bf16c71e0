"""A table as named columns, which can be looked up, filtered and read as numbers.

`read_table` makes one from a text file, and arrays.py from arrays. A column whose cells are JSON objects
becomes one column for each key. Cells that are not plain numbers stay text until `Table.numbers` reads them,
so a column that is not used may hold anything.
"""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.cells import MAX_CELLS, read_cells
from hpcring.tables.header import column_names
from hpcring.tables.notation import FLOAT_SHAPE, SHAPE, Kind, kind_of, read_number
from hpcring.tables.rounding import without_rounding

_ROW_NUMBERS = ("index", "level0", "#")  # the names under which data frames write their row numbers
_MOST_JSON_KEYS = 100
_LATEX = re.compile(
    r"\\(?:[lr]angle|math[a-z]+|text[a-z]*|rm|overline|bar|left|right)(?![a-z])|\\[,;!]|[${}\\<>⟨⟩]", re.I
)
_MEAN = re.compile(r"^(?:mean|avg|average)[\s_.:-]+(?=.)|(?<=.)[\s_.:-]+(?:mean|avg|average)$", re.I)


def without_latex(name: str) -> str:
    r"""A name such as $\langle m \rangle$ or $\beta$ as plain text: m or beta."""
    return _LATEX.sub("", name).strip()


def name_key(name: str) -> str:
    """A column's name without its unit, markup, letter case and punctuation, by which names are compared."""
    return re.sub(r"(?<=.)\s*[(\[].*[)\]]$|[\s_.:-]", "", without_latex(name).lower())


@dataclass(frozen=True, eq=False)
class Column:
    """One column. Two columns are equal only if they are the same object."""

    name: str  # as written, or empty
    position: int  # from 1, with a lone ± counted; 0 for one that has no place, as the key of a JSON cell
    cells: np.ndarray  # floats, or objects that are all text
    after_sign: bool = False  # it follows a lone ±, and so holds the errors of the column before that
    only_labels: bool = False  # it tells rows apart, as an array's index does, but its numbers mean nothing

    @property
    def label(self) -> str:
        return self.name or str(self.position)

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @cached_property
    def keys(self) -> set[str]:
        """Its key, and for a name such as m_mean or |m| also that of m."""
        return {self.key, name_key(_MEAN.sub("", self.name).replace("|", ""))} - {""}

    @property
    def is_text(self) -> bool:
        return self.cells.dtype != float

    def each_shape(self) -> list[str]:
        """The cells of a column of text, with every digit replaced by 0."""
        return "\n".join(self.cells).translate(SHAPE).split("\n")

    @cached_property
    def shapes(self) -> set[str]:
        """The different shapes of its cells. There are usually few."""
        return set(self.each_shape()) if self.is_text else {"0" if np.isfinite(self.cells).any() else ""}

    @cached_property
    def numeric(self) -> bool:
        return not self.only_labels and any(kind_of(shape) is Kind.NUMBER for shape in self.shapes)

    @cached_property
    def holds_errors(self) -> bool:
        """Whether its cells carry their own errors, as in 0.25(3) or 0.25 ± 0.03."""
        return any(kind_of(each) is Kind.NUMBER and re.search(r"[(±\\]|\+/?-", each) for each in self.shapes)

    @cached_property
    def varies(self) -> bool:
        """Whether its cells differ by more than rounding."""
        if self.is_text:
            return len(set(self.cells)) > 1
        return len(np.unique(without_rounding(self.cells))) > 1

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells[rows])

    def texts(self, rows: np.ndarray) -> list[str]:
        """The different cells in these rows, as a user would type them."""
        cells = dict.fromkeys(self.cells[rows].tolist())
        return list(cells if self.is_text else dict.fromkeys(f"{cell:.15g}" for cell in cells))


@dataclass(frozen=True)
class Table:
    """The columns of one file or array, without those that are empty, hold a lone ± or number the rows."""

    path: Path  # for data that are in no file, what messages call them
    columns: list[Column]
    lines: np.ndarray  # the number of each row in the file or array, from 1
    decimal_signs: set[str]  # those of "." and "," that surely mark decimals in some cell
    notes: tuple[str, ...]  # sentences for the user on what was left out
    line_word: str = "line"  # what those numbers count

    @property
    def named(self) -> bool:
        """Whether the table has a header."""
        return any(column.name and column.position for column in self.columns)

    @property
    def listing(self) -> str:
        """The columns as a list for a message."""
        return listed([self.reference(column) for column in self.columns], 20)

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{self.path}, {self.line_word} {self.lines[row]}"

    def reference(self, column: Column) -> str:
        """What a user types to choose this column: its name if that is unique, and otherwise its position."""
        return column.label if self._matching(column.label) == [column] else str(column.position)

    def _matching(self, wanted: str) -> list[Column]:
        if re.fullmatch(r"[0-9]{1,9}", wanted):
            return [column for column in self.columns if column.position == int(wanted) > 0]
        key = name_key(wanted)
        alike = [column for column in self.columns if key in column.keys]
        exact = [
            column for column in self.columns if without_latex(wanted) == without_latex(column.name) != ""
        ]
        typed = [column for column in exact if column.name == wanted]
        return typed or exact or [column for column in alike if column.key == key] or alike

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
        found = np.full((2, len(column.cells)), np.nan)
        if not column.is_text:
            found[0] = column.cells
            return found
        # Where one decimal sign is beyond doubt, most cells need no more than float().
        sign = "." if "," not in self.decimal_signs else "," if "." not in self.decimal_signs else "no sign"
        simple = {
            shape: sign in shape or "." not in shape
            for shape in column.shapes
            if FLOAT_SHAPE.fullmatch(shape.replace(sign, "."))
        }
        is_simple = np.array([simple.get(shape, False) for shape in column.each_shape()], bool)
        found[0, is_simple] = [float(cell.replace(sign, ".")) for cell in column.cells[is_simple]]
        known: dict[str, tuple[float, float]] = {}
        for row in (rest := np.flatnonzero(~is_simple)).tolist():
            if (cell := column.cells[row]) not in known:
                try:
                    known[cell] = read_number(cell, self.decimal_signs, whole=whole)
                except ValueError as problem:
                    raise InputError(f"{self.place(row)}: {problem}") from None
        found[:, rest] = np.reshape([known[cell] for cell in column.cells[rest]], (-1, 2)).T
        return found

    def comparable(self, column: Column, cells: Sequence[str] = ()) -> list[float | str]:
        """The cells of a column in a form in which 0.50 equals 0.5, and Square equals square.

        If `cells` are given, these values that a user typed are converted instead. A missing value becomes
        "".
        """

        def convert(cell: str | float) -> float | str:
            if isinstance(cell, str):
                try:
                    signs = {sign for sign in ".," if sign in cell} if cells else self.decimal_signs
                    cell = read_number(cell, signs, whole=not cells)[0]
                except ValueError:
                    return str(cell).casefold()
            return "" if np.isnan(cell) else cell

        own = cells or column.cells.tolist()
        known = {cell: convert(cell) for cell in set(own)}
        return [known[cell] for cell in own]

    def distinct(self, column: Column) -> int:
        """How many different values a column has."""
        return len(set(self.comparable(column)) - {""}) if column.is_text else len(np.unique(column.cells))

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[each.take(rows) for each in self.columns], lines=self.lines[rows])

    def where(self, name: str, values: Sequence[str]) -> "Table":
        """The table of those rows that have one of `values` in the column `name`, with a note on the rest."""
        column = self.find(name, "--where")
        codes = codes_of([*self.comparable(column, values), *self.comparable(column)])
        keep = np.isin(codes[len(values) :], codes[: len(values)])
        if keep.all():
            return self
        others = listed(column.texts(~keep), 6)
        note = f"{self.path}: {np.sum(~keep)} rows left out, with {column.label} = {others}."
        return replace(self.take(keep), notes=(*self.notes, note))


def codes_of(cells: Sequence[float | str]) -> np.ndarray:
    """An integer for each cell from `Table.comparable`, shared by those that are equal up to rounding."""
    distinct = list(dict.fromkeys(cells))
    numbers = np.array([cell for cell in distinct if not isinstance(cell, str)], float)
    # Whole numbers, such as large seeds, are exact.
    exact = without_rounding(numbers) if np.any(numbers % 1) else numbers
    same: dict[float | str, float] = dict(zip(numbers.tolist(), exact.tolist(), strict=True))
    known: dict[float | str, int] = {}
    code = {cell: known.setdefault(same.get(cell, cell), len(known)) for cell in distinct}
    return np.fromiter(map(code.__getitem__, cells), int, len(cells))


def listed(words: Sequence[str], most: int) -> str:
    """Join at most `most` words for a message, with "..." for the rest."""
    shown = [word[:40] for word in words[:most]]
    return ", ".join([*shown, "..."] if len(words) > most else shown)


def read_table(path: Path, known: Callable[[str], bool]) -> Table:
    """Read a text file. `known` says whether a word is a usual name of a column, and so finds the header."""
    cells = read_cells(path, known)
    contents = cells.array().T
    is_text = contents.dtype != float
    signs = [place for place, own in enumerate(contents) if is_text and Kind.SIGN in map(kind_of, own[:20])]
    names = column_names(cells, known, signs)
    columns = [
        Column(name, place + 1, content, place - 1 in signs)
        for place, (name, content) in enumerate(zip(names, contents, strict=True))
        if place not in signs and (name or not is_text or any(content))
    ]
    notes = []
    if cells.skipped:
        notes.append(f"{path}: lines of text skipped, from line {cells.skipped[0]}: {len(cells.skipped)}.")
    columns = [part for column in columns for part in _expand_json(path, column, cells.line_numbers)]
    return without_row_numbers(Table(path, columns, cells.line_numbers, cells.decimal_signs, tuple(notes)))


def without_row_numbers(table: Table) -> Table:
    """Leave out a data frame's row numbers: whole numbers that lead with no name, or under `index`."""

    def is_whole(column: Column) -> bool:
        if column.is_text:
            return all(re.fullmatch("0*", shape) for shape in column.shapes)
        return not np.any(column.cells % 1)

    first_named = min((each.position for each in table.columns if each.name and each.position), default=0)
    numbering = [
        each
        for each in table.columns
        if (each.key in _ROW_NUMBERS or 0 < each.position < first_named) and is_whole(each)
    ]
    return replace(table, columns=[each for each in table.columns if each not in numbering])


def _expand_json(path: Path, column: Column, lines: np.ndarray) -> Iterator[Column]:
    """Yield the column itself, or one column for each key if its cells are JSON objects."""
    if not (column.is_text and column.cells[0].startswith('{"')):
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
        yield Column(key, 0, np.array([objects[cell].get(key, "") for cell in column.cells], object))
