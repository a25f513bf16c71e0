"""Splits a text table into rows of cells, without being told its format.

`read_cells` removes comments, finds the separator, and tells the rows of numbers from titles and footers. It
also keeps the lines above the rows, where table.py looks for the header. The cells stay text.

The shape of a line is its text with every digit replaced by 0 (see notation.py). Most lines of a large table
share a few shapes, so each shape is analysed only once.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from hpcring.errors import InputError
from hpcring.tables.notation import GROUPED, PLUS_MINUS, SHAPE, SHEET_ERROR, Kind, kind_of
from hpcring.text import read_text

MAX_BYTES, MAX_ROWS, MAX_CELLS = 64 * 2**20, 1_100_000, 8_000_000
_MAX_LINE, _MAX_COLUMNS = 10_000, 1000
_MOST_HEADER_LINES = 11  # above the first row
_SEPARATORS = ("\t", ";", "|", ",", " ")
# A comment is a line that starts with %, // or !, or what follows a # that starts a word and is no #N/A.
_COMMENT = re.compile(rf"^\s*(?:%|//|!)|(?:^|(?<=\s))(?!{SHEET_ERROR})#", re.I)
# One cell of a line that spaces separate: quoted text, a JSON object, a number with its error, or a word.
# An error stays with its value, as in 0.25 (3) or 0.25 +-0.03, unless the ± stands alone.
_WORD = re.compile(
    rf'"[^"]*"(?!\S)|\{{.*\}}|\S*[0-9](?: \([0-9.,]+\)| +{PLUS_MINUS}[0-9.]|{PLUS_MINUS} +[0-9.])\S*|\S+'
)
# For str.translate: from the full-width characters of East Asian keyboards to ASCII.
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# A line that ends inside a quoted cell.
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')
_MOST_BREAKS = 20  # line breaks in one quoted cell
_UNUSUAL = re.compile(r"[\"'=(±+\\{]")  # a line without these characters can be split with str.split


@dataclass(frozen=True)
class Cells:
    """A table as text. All rows have the same number of cells."""

    path: Path
    rows: list[list[str]]
    line_numbers: list[int]  # of each row in the file, from 1
    # The lines above the rows, the nearest first: the cells of each, and whether it is a comment.
    headers: list[tuple[list[str], bool]]
    decimal_signs: set[str]  # those of "." and "," that surely mark decimals in some cell
    skipped: list[int]  # the numbers of the lines of text among or below the rows


class _LineSummary(NamedTuple):
    """What kinds of cells a line has."""

    width: int  # the number of cells
    filled: int  # how many of them are neither empty nor a lone ±
    numbers: int  # how many are numbers
    text_columns: frozenset[int]  # the positions of those that are text
    # True if the line starts with a number or has a decimal fraction. A header like `x 16 32` does neither.
    unlike_header: bool


def read_cells(path: Path) -> Cells:
    """Read a file. Raises InputError if it is too large, or has no rows of numbers, or a row too long.

    A short row is padded with empty cells. If spaces separate the cells, it is refused too.
    """
    text = read_text(path, limit=MAX_BYTES)
    _check_size(path, text.count("\n"), 3 * MAX_ROWS, "lines, blank ones included")
    lines = (text if text.isascii() else text.translate(_FULL_WIDTH)).split("\n")
    if (longest := max(map(len, lines))) > _MAX_LINE:
        raise InputError(f"{path}: a line has {longest} characters. A table has a short line for each point.")
    _check_size(path, sum(map(bool, lines)), MAX_ROWS, "lines")
    content = dict(_without_comments(lines))
    _join_quoted_lines(content)
    separator = _separator(list(content.values()))
    widths = (len(row.split()) if separator == " " else 1 + row.count(separator) for row in content.values())
    _check_size(path, sum(widths), MAX_CELLS, "cells")
    summaries = _summaries(content, separator, aligned=False)
    numeric = {summary for summary in summaries.values() if summary.numbers >= 2}
    if not numeric:
        raise InputError(
            f"{path}: no rows of numbers. Give a result file, or a table with a row for each point."
        )
    # Tabs that only line columns up leave empty cells, but the same number of full ones in every row.
    equally_full = len({each.filled for each in numeric}) == 1
    widths_differ = len({each.width for each in numeric}) > 1
    aligned = separator == "\t" and equally_full and widths_differ
    if aligned:
        summaries = _summaries(content, separator, aligned=True)
    width, body = _body(summaries)
    _check_size(path, width, _MAX_COLUMNS, "columns")
    rows = [_split(content[number], separator, aligned) for number in body]
    for number, row in zip(body, rows, strict=True):
        if len(row) != width:
            if any(row[width:]) or (len(row) < width and separator == " "):
                raise InputError(
                    f"{path}, line {number}: {len(row)} columns, where other lines have {width}. Write nan "
                    "for a missing value, start a comment with #, and use no separator inside a number."
                )
            row[:] = (row + [""] * width)[:width]
    headers = []
    for number in reversed(range(max(body[0] - _MOST_HEADER_LINES, 1), body[0])):
        line = content.get(number) or lines[number - 1].lstrip("#%/! ")
        headers.append((_split(line, separator, aligned), number not in content))
    skipped = sorted(each for each in summaries.keys() - body if each > body[0] and summaries[each].filled)
    return Cells(path, rows, body, headers, {sign for sign in ".," if _marks_decimals(sign, rows)}, skipped)


def _check_size(path: Path, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"{path}: more than the limit of {limit:,} {things}. Average or cut the table first."
        )


def _without_comments(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the number and the text before any comment, for each line that has such text."""
    for number, line in enumerate(lines, 1):
        if "#" in line or not line.lstrip()[:1].isdigit():  # most lines are spared the search
            line = _COMMENT.split(line, maxsplit=1)[0] if line else line
        if line.strip():
            yield number, line


def _join_quoted_lines(lines: dict[int, str]) -> None:
    """Join, in place, the lines over which a quoted cell runs. `lines` has them by their numbers."""
    odd = [number for number, line in lines.items() if line.count('"') % 2]
    for first, last in pairwise(odd):
        if first in lines and last - first <= _MOST_BREAKS and _OPEN_QUOTE.search(lines[first]):
            lines[first] = " ".join([lines[first], *(lines.pop(each + 1, "") for each in range(first, last))])


def _separator(lines: list[str]) -> str:
    """The separator that splits a sample of the lines most purely into numbers.

    Spaces lose a near tie, since they also occur inside cells.
    """
    shapes = [line.translate(SHAPE) for line in lines[:: 1 + len(lines) // 200]]

    def fitness(separator: str) -> float:
        summaries = [_summary(shape, separator, False) for shape in shapes]
        purity = sum(each.numbers / each.filled for each in summaries if each.numbers >= 2)
        return purity * (0.9 if separator == " " else 1)

    return max(_SEPARATORS, key=fitness)


def _body(summaries: dict[int, _LineSummary]) -> tuple[int, list[int]]:
    """The number of columns of the table, and the numbers of the lines that are its rows.

    Titles and footers have text where most rows have numbers. Between the first and the last row, every line
    with a number counts as a row, so that a mistyped one is reported and not skipped.
    """
    numeric = Counter(each for each in summaries.values() if each.numbers >= 2)
    layouts: Counter[tuple[int, frozenset[int]]] = Counter()
    counts: Counter[int] = Counter()
    for each, occurrences in numeric.items():
        layouts[each.width, each.text_columns] += occurrences
        counts[each.numbers] += occurrences
    width, text_columns = layouts.most_common(1)[0][0]
    usual = counts.most_common(1)[0][0]
    rowlike = {
        each
        for each in numeric
        if each.text_columns.issubset(text_columns)
        or (each.width == width and each.numbers >= usual - 1 and each.unlike_header)
    }
    rows = [number for number, each in summaries.items() if each in rowlike]
    first, last = rows[0], rows[-1]
    return width, [number for number, each in summaries.items() if first <= number <= last and each.numbers]


def _marks_decimals(sign: str, rows: list[list[str]]) -> bool:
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


def _summaries(lines: dict[int, str], separator: str, *, aligned: bool) -> dict[int, _LineSummary]:
    return {number: _summary(line.translate(SHAPE), separator, aligned) for number, line in lines.items()}


@lru_cache(4096)
def _summary(shape: str, separator: str, aligned: bool) -> _LineSummary:
    cells = _split(shape, separator, aligned)
    kinds = [kind_of(cell) for cell in cells]
    text_columns = frozenset(place for place, kind in enumerate(kinds) if kind is Kind.TEXT)
    filled = sum(map(bool, cells)) - kinds.count(Kind.SIGN)
    unlike_header = kinds[:1] == [Kind.NUMBER] or any(re.search("0[.,]0", cell) for cell in cells)
    return _LineSummary(len(cells), filled, kinds.count(Kind.NUMBER), text_columns, unlike_header)
