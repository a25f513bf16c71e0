"""Text as people save it, split into rows of cells and the lines above them."""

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
_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(rf"^\s*(?:%|//|!)|(?:^|(?<=\s))(?!{SHEET_ERROR})#", re.I)
# Between spaces. An error stays with its value, as in 0.25 (3) or 0.25 +-0.03, unless the ± stands alone.
_WORD = re.compile(
    rf'"[^"]*"(?!\S)|\{{.*\}}|\S*[0-9](?: \([0-9.,]+\)| +{PLUS_MINUS}[0-9.]|{PLUS_MINUS} +[0-9.])\S*|\S+'
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')
_MOST_BREAKS = 20  # in a cell
_UNUSUAL = re.compile(r"[\"'=(±+\\{]")


@dataclass(frozen=True)
class Cells:
    """The rows of a table and their line numbers. `headers` are the lines above them, the nearest first."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    headers: list[tuple[list[str], bool]]  # the cells, and whether the line is a comment
    decimal_signs: set[str]
    skipped: list[int]  # lines of text among or below the rows


class _Form(NamedTuple):
    """What is in a line. Lines that differ only in their digits have one form."""

    width: int
    filled: int
    numbers: int
    labels: frozenset[int]  # the positions of text
    unlike_header: bool  # which may hold sizes, but neither starts with one nor has a fraction


def read_cells(path: Path) -> Cells:
    text = read_text(path, limit=MAX_BYTES)
    _check_size(path, text.count("\n"), 3 * MAX_ROWS, "lines, blank ones included")
    lines = (text if text.isascii() else text.translate(_FULL_WIDTH)).split("\n")
    if (longest := max(map(len, lines))) > _MAX_LINE:
        raise InputError(f"{path}: a line has {longest} characters. A table has a short line for each point.")
    _check_size(path, sum(map(bool, lines)), MAX_ROWS, "lines")
    bare = dict(_without_comments(lines))
    _join_quoted_lines(bare)
    separator = _separator(list(bare.values()))
    widths = (len(line.split()) if separator == " " else 1 + line.count(separator) for line in bare.values())
    _check_size(path, sum(widths), MAX_CELLS, "cells")
    forms = {number: _form(line.translate(SHAPE), separator, False) for number, line in bare.items()}
    numeric = {form for form in forms.values() if form.numbers >= 2}
    if not numeric:
        raise InputError(
            f"{path}: no rows of numbers. Give a result file, or a table with a row for each point."
        )
    # Tabs that only line columns up leave empty cells, but the same number of full ones in every row.
    aligned = separator == "\t" and len({f.filled for f in numeric}) == 1 < len({f.width for f in numeric})
    if aligned:
        forms = {number: _form(line.translate(SHAPE), separator, True) for number, line in bare.items()}
    width, body = _body(forms)
    _check_size(path, width, _MAX_COLUMNS, "columns")
    rows = [_split(bare[number], separator, aligned) for number in body]
    for number, row in zip(body, rows, strict=True):
        if len(row) != width:
            if any(row[width:]) or (len(row) < width and separator == " "):
                raise InputError(
                    f"{path}, line {number}: {len(row)} columns, where other lines have {width}. "
                    "Write nan for a missing value, start a comment with #, "
                    "and use no separator inside a number."
                )
            row[:] = (row + [""] * width)[:width]
    headers = [
        (
            _split(bare.get(number) or lines[number - 1].lstrip("#%/! "), separator, aligned),
            number not in bare,
        )
        for number in range(body[0] - 1, max(body[0] - 12, 0), -1)
    ]
    skipped = sorted(number for number in forms.keys() - body if number > body[0] and forms[number].filled)
    return Cells(path, rows, body, headers, {sign for sign in ".," if _marks_decimals(sign, rows)}, skipped)


def _check_size(path: Path, count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"{path}: more than the limit of {limit:,} {things}. Average or cut the table first."
        )


def _without_comments(lines: list[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines, 1):
        if "#" in line or not line.lstrip()[:1].isdigit():
            line = _COMMENT.split(line, maxsplit=1)[0] if line else line
        if line.strip():
            yield number, line


def _join_quoted_lines(lines: dict[int, str]) -> None:
    """A cell in quotes may hold line breaks."""
    odd = [number for number, line in lines.items() if line.count('"') % 2]
    for first, last in pairwise(odd):
        if first in lines and last - first <= _MOST_BREAKS and _OPEN_QUOTE.search(lines[first]):
            lines[first] = " ".join([lines[first], *(lines.pop(each + 1, "") for each in range(first, last))])


def _separator(lines: list[str]) -> str:
    """Which splits lines most purely into numbers. Spaces lose a near tie: they also occur in cells."""
    shapes = [line.translate(SHAPE) for line in lines[:: 1 + len(lines) // 200]]

    def fitness(separator: str) -> float:
        forms = [_form(shape, separator, False) for shape in shapes]
        purity = sum(form.numbers / form.filled for form in forms if form.numbers >= 2)
        return purity * (0.9 if separator == " " else 1)

    return max(_SEPARATORS, key=fitness)


def _body(forms: dict[int, _Form]) -> tuple[int, list[int]]:
    """The table's width, and its lines. Titles and footers have text where most rows have numbers."""
    numeric = Counter(form for form in forms.values() if form.numbers >= 2)
    layouts: Counter[tuple[int, frozenset[int]]] = Counter()
    counts: Counter[int] = Counter()
    for form, lines in numeric.items():
        layouts[form.width, form.labels] += lines
        counts[form.numbers] += lines
    (width, labels), usual = layouts.most_common(1)[0][0], counts.most_common(1)[0][0]
    rowlike = {
        form
        for form in numeric
        if form.labels <= labels or (form.width == width and form.numbers >= usual - 1 and form.unlike_header)
    }
    inside = [number for number, form in forms.items() if form in rowlike]
    return width, [
        number for number, form in forms.items() if inside[0] <= number <= inside[-1] and form.numbers
    ]


def _marks_decimals(sign: str, rows: list[list[str]]) -> bool:
    return any(
        sign in cell and kind_of(cell) is Kind.NUMBER and not GROUPED[sign].fullmatch(cell)
        for row in rows
        for cell in row
    )


def _split(line: str, separator: str, aligned: bool) -> list[str]:
    if not _UNUSUAL.search(line):
        cells = line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]
    else:
        cells = (
            _WORD.findall(line)
            if separator == " "
            else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        )
        cells = [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]
    return list(filter(None, cells)) if aligned else cells


@lru_cache(4096)
def _form(shape: str, separator: str, aligned: bool) -> _Form:
    cells = _split(shape, separator, aligned)
    kinds = [kind_of(cell) for cell in cells]
    labels = frozenset(place for place, kind in enumerate(kinds) if kind is Kind.TEXT)
    filled = sum(map(bool, cells)) - kinds.count(Kind.SIGN)
    unlike_header = kinds[:1] == [Kind.NUMBER] or any(re.search("0[.,]0", cell) for cell in cells)
    return _Form(len(cells), filled, kinds.count(Kind.NUMBER), labels, unlike_header)
