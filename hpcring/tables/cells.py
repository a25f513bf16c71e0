"""Splits a text table into rows of cells, without being told its format.

`read_cells` removes comments, finds the separator, and tells the rows of numbers from titles and footers. It
also keeps the lines above the rows, where header.py looks for the names of the columns.

The shape of a line is its text with every digit replaced by 0 (see notation.py). Most lines of a large table
share a few shapes, so each shape is analysed only once.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.notation import FLOAT_SHAPE, GROUPED, PLUS_MINUS, SHAPE, SHEET_ERROR, Kind, kind_of
from hpcring.text import read_text

MAX_BYTES, MAX_ROWS, MAX_CELLS = 256 * 2**20, 5_000_000, 25_000_000
_MAX_LINE, MAX_COLUMNS = 10_000, 1000
_MOST_HEADER_LINES = 40  # above the first row
_SEPARATORS = ("\t", ";", "|", ",", " ")
# A comment is a line that starts with %, // or !, or what follows a # that starts a word and is no #N/A.
# Both patterns begin with a fixed character, which makes the search of a large file quick.
_COMMENT_LINE = re.compile(r"\n[ \t]*(?:%|//|!).*")
_COMMENT = re.compile(rf"#(?<!\S#)(?!(?i:{SHEET_ERROR.removeprefix('#')})).*")
# One cell of a line that spaces separate: quoted text, a formula, a JSON object, a number or a word.
# An error stays with its value, as in 0.25 (3) or 0.25 +-0.03, unless the ± stands alone.
_WORD = re.compile(
    r'"[^"]*"(?!\S)|\$[^$]*\$(?!\S)|\{.*\}'
    rf"|\S*[0-9](?: \([0-9.,]+\)| +{PLUS_MINUS}[0-9.]|{PLUS_MINUS} +[0-9.])\S*|\S+"
)
# For str.translate: from the full-width characters of East Asian keyboards to ASCII.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# A line that ends inside a quoted cell.
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')
_BLOCK = 10_000  # lines whose shapes are found at a time
_MOST_BREAKS = 20  # line breaks in one quoted cell
_UNUSUAL = re.compile(r"[\"'=(±+\\{$]")  # a line without these characters can be split with str.split


class EmptyTable(InputError):
    """A table has no rows, as when the program that writes it has not got that far."""


@dataclass(frozen=True)
class Cells:
    """A table as text. All rows have the same number of cells."""

    path: Path
    lines: list[str]  # the text of each row
    line_numbers: np.ndarray  # of each row in the file, from 1
    # The lines above the rows, the nearest first: the cells of each, and whether it is a comment.
    headers: list[tuple[list[str], bool]]
    skipped: list[int]  # the numbers of the lines of text among or below the rows
    separator: str
    aligned: bool  # whether tabs only line the columns up
    width: int
    shapes: list[str]  # the different shapes of `lines`

    def _each_row(self) -> Iterator[list[str]]:
        for line in self.lines:
            row = _split(line, self.separator, self.aligned)
            yield row if len(row) == self.width else (row + [""] * self.width)[: self.width]

    @property
    def rows(self) -> list[list[str]]:
        return list(self._each_row())

    @cached_property
    def _shape_rows(self) -> list[list[str]]:
        return [_split(shape, self.separator, self.aligned) for shape in self.shapes]

    @cached_property
    def filled(self) -> set[int]:
        """The places, from 0, of the columns that have anything in them."""
        return {place for row in self._shape_rows for place, cell in enumerate(row) if cell}

    @property
    def decimal_signs(self) -> set[str]:
        """Those of "." and "," that surely mark decimals in some cell."""
        cells = {cell for row in self._shape_rows for cell in row}
        numbers = "".join(cell for cell in cells if kind_of(cell) is Kind.NUMBER)
        return {sign for sign in ".," if sign in numbers and _marks_decimals(sign, self._each_row())}

    def array(self) -> np.ndarray:
        """The cells, of shape (rows, width): as floats if all are plain numbers, and otherwise as text."""
        delimiter = None if self.separator == " " or self.aligned else self.separator
        rows = (shape.split(delimiter) for shape in self.shapes)
        if all(len(row) == self.width and all(map(FLOAT_SHAPE.fullmatch, row)) for row in rows):
            return np.loadtxt(self.lines, delimiter=delimiter, comments=None, ndmin=2)
        return np.fromiter(chain.from_iterable(self._each_row()), object).reshape(-1, self.width)


class _LineSummary(NamedTuple):
    """What kinds of cells a line has."""

    width: int  # the number of cells
    filled: int  # how many of them are neither empty nor a lone ±
    numbers: int  # how many are numbers
    text_columns: frozenset[int]  # the positions of those that are text
    # True if the line starts with a number or has a decimal fraction. A header like `x 16 32` does neither.
    unlike_header: bool


def read_cells(path: Path, known: Callable[[str], bool] = lambda word: False) -> Cells:
    """Read a file. Raises InputError if it is too large, or has no rows of numbers, or a row too long.

    A short row is padded with empty cells. If spaces separate the cells, it is refused too. `known` says
    whether a word is a usual name of a column, which tells a header such as `t, 0.70, 0.71` from a row.
    """
    text = read_text(path, limit=MAX_BYTES)
    check_size(path, text.count("\n"), MAX_ROWS, "lines")
    text = text if text.isascii() else text.translate(_FULL_WIDTH)
    lines = _COMMENT.sub("", _COMMENT_LINE.sub("\n", "\n" + text)).split("\n")  # lines[n] is line n
    if (longest := max(map(len, lines))) > _MAX_LINE:
        raise InputError(f"{path}: a line has {longest} characters. A table has a short line for each point.")
    _join_quoted_lines(lines)
    shapes, shape_of = _shapes(lines)
    counts = np.bincount(shape_of)
    filled = np.flatnonzero(np.array([bool(shape.strip()) for shape in shapes])[shape_of])
    separator = _separator([shapes[index] for index in shape_of[filled[:: 1 + len(filled) // 200]]])
    widths = [len(shape.split(None if separator == " " else separator)) * bool(shape) for shape in shapes]
    check_size(path, int(counts @ widths), MAX_CELLS, "cells")
    summaries = [_summary(shape, separator, False) for shape in shapes]
    numeric = {summary for summary in summaries if summary.numbers >= 2}
    if not numeric:
        has_numbers = any(re.match(r"\W*0", shape) for shape in shapes)
        raise (InputError if has_numbers else EmptyTable)(
            f"{path}: no rows of numbers. Give a result file, or a table with a row for each point."
        )
    # Tabs that only line columns up leave empty cells, but the same number of full ones in every row.
    equally_full = len({each.filled for each in numeric}) == 1
    aligned = separator == "\t" and equally_full and len({each.width for each in numeric}) > 1
    if aligned:
        summaries = [_summary(shape, separator, True) for shape in shapes]
    width, body = _body(summaries, shape_of)
    check_size(path, width, MAX_COLUMNS, "columns")
    for _ in range(3):  # a line such as `t, 0.70, 0.71` has passed for a row
        top, middle = (_split(lines[number], separator, aligned)[0] for number in body[[0, len(body) // 2]])
        if kind_of(top) is Kind.TEXT and kind_of(middle) is Kind.NUMBER and known(top):
            body = body[1:]
    in_body, firsts = np.unique(shape_of[body], return_index=True)
    for number in np.sort(body[firsts]):
        _check_width(path, number, _split(lines[number], separator, aligned), width, pad=separator != " ")
    above = text.split("\n", body[0] - 1)[:-1]
    headers = []
    for number in reversed(range(max(body[0] - _MOST_HEADER_LINES, 1), body[0])):
        comment = not lines[number].strip()
        line = above[number - 1].lstrip("#%/! ")[:_MAX_LINE] if comment else lines[number]
        headers.append((_split(line, separator, aligned), comment))
    is_text = np.array([each.filled > 0 for each in summaries])[shape_of]
    is_text[: body[0]] = is_text[body] = False
    rows, skipped = [lines[number] for number in body.tolist()], np.flatnonzero(is_text).tolist()
    return Cells(path, rows, body, headers, skipped, separator, aligned, width, [shapes[n] for n in in_body])


def check_size(path: Path, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"{path}: more than the limit of {limit:,} {things}. Average or cut the table first."
        )


def _check_width(path: Path, number: int, row: list[str], width: int, *, pad: bool) -> None:
    if any(row[width:]) or (len(row) < width and not pad):
        raise InputError(
            f"{path}, line {number}: {len(row)} columns, where other lines have {width}. Write nan "
            "for a missing value, start a comment with #, and use no separator inside a number."
        )


def _shapes(lines: list[str]) -> tuple[list[str], np.ndarray]:
    """The different shapes of the lines, and for each line the index of its own."""
    index: dict[str, int] = {}
    blocks = ("\n".join(lines[start : start + _BLOCK]) for start in range(0, len(lines), _BLOCK))
    every = chain.from_iterable(block.translate(SHAPE).split("\n") for block in blocks)
    shape_of = np.fromiter((index.setdefault(shape, len(index)) for shape in every), np.int32, len(lines))
    return list(index), shape_of


def _join_quoted_lines(lines: list[str]) -> None:
    """Join, in place, the lines over which a quoted cell runs. All but the first of them become empty."""
    odd = [number for number, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for first, last in pairwise(odd):
        if last - first <= _MOST_BREAKS and _OPEN_QUOTE.search(lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]


def _separator(shapes: list[str]) -> str:
    """The separator that splits these shapes of lines most purely into numbers.

    Spaces lose a near tie, since they also occur inside cells.
    """

    def fitness(separator: str) -> float:
        summaries = [_summary(shape, separator, False) for shape in shapes]
        purity = sum(each.numbers / each.filled for each in summaries if each.numbers >= 2)
        return purity * (0.9 if separator == " " else 1)

    return max(_SEPARATORS, key=fitness)


def _body(summaries: list[_LineSummary], shape_of: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of columns of the table, and the numbers of the lines that are its rows.

    Titles and footers have text where most rows have numbers. Between the first and the last row, every line
    with a number counts as a row, so that a mistyped one is reported and not skipped.
    """
    layouts: Counter[tuple[int, frozenset[int]]] = Counter()
    counts: Counter[int] = Counter()
    for each, occurrences in zip(summaries, np.bincount(shape_of).tolist(), strict=True):
        if each.numbers >= 2:
            layouts[each.width, each.text_columns] += occurrences
            counts[each.numbers] += occurrences
    width, text_columns = layouts.most_common(1)[0][0]
    usual = counts.most_common(1)[0][0]

    def is_row(line: _LineSummary) -> bool:
        nearly = line.width == width and line.numbers >= usual - 1 and line.unlike_header
        return line.numbers >= 2 and (nearly or line.text_columns <= text_columns)

    first, last = np.flatnonzero(np.array(list(map(is_row, summaries)))[shape_of])[[0, -1]]
    has_number = np.array([each.numbers > 0 for each in summaries])[shape_of]
    return width, first + np.flatnonzero(has_number[first : last + 1])


def _marks_decimals(sign: str, rows: Iterator[list[str]]) -> bool:
    """Whether some cell is a number in which this sign cannot be a separator of thousands."""
    return any(
        sign in cell and kind_of(cell) is Kind.NUMBER and not GROUPED[sign].fullmatch(cell)
        for row in rows
        for cell in row
    )


def _split(line: str, separator: str, aligned: bool) -> list[str]:
    """The cells of a line, without quotes. With `aligned`, the empty ones are dropped."""
    if not _UNUSUAL.search(line):
        cells = line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    else:
        if separator == " ":
            cells = _WORD.findall(line)
        else:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        # A spreadsheet may write a cell as ="0.5".
        cells = [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]
    return list(filter(None, cells)) if aligned else cells


@lru_cache(4096)
def _summary(shape: str, separator: str, aligned: bool) -> _LineSummary:
    cells = _split(shape, separator, aligned)
    kinds = [kind_of(cell) for cell in cells]
    text_columns = frozenset(place for place, kind in enumerate(kinds) if kind is Kind.TEXT)
    filled = sum(map(bool, cells)) - kinds.count(Kind.SIGN)
    unlike_header = kinds[:1] == [Kind.NUMBER] or any(re.search("0[.,]0", cell) for cell in cells)
    return _LineSummary(len(cells), filled, kinds.count(Kind.NUMBER), text_columns, unlike_header)
