"""Text as people save it, split into a header and rows of numbers."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.text import read_text

MAX_BYTES = 16 * 2**20
_MAX_LINE = 10_000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SHEET_ERRORS = r"#(?:n/a|nv|div/0!|value!|num!|ref!|name\?)"
_MISSING = re.compile(
    rf"|[-–—?.]+|\*+|[-+]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|missing|\\n|{_SHEET_ERRORS}", re.I
)
_NUMBER = re.compile(
    r"[-+–]?(?:[0-9]{1,3}(?:[ '’][0-9]{3})+|[0-9]|[.,][0-9])[0-9.,]*(?:[ed][-+]?[0-9]+)? ?%?", re.I
)
_COMMENT = re.compile(rf"^\s*(?:%|//|!)|(?:^|(?<=\s))(?!{_SHEET_ERRORS})#", re.I)
# Numbers in which this sign may separate thousands.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
}


@dataclass(frozen=True)
class Cells:
    """The rows of a table and their line numbers. `headers` are the lines above them, the nearest first."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    headers: list[tuple[list[str], bool]]  # the cells, and whether the line is a comment
    decimal_signs: set[str]
    skipped: list[int]  # lines of text among or below the rows

    def numbers(self, column: int, *, whole: bool = False) -> np.ndarray:
        """A column, with NaN for missing values. `whole` says that 1,024 is likely to be 1024."""
        return np.array(
            [self._number(row[column], line, whole) for row, line in zip(self.rows, self.lines, strict=True)]
        )

    def _number(self, cell: str, line: int, whole: bool) -> float:
        if _MISSING.fullmatch(cell):
            return np.nan
        text = re.sub("[ '’%]", "", cell).lower().replace("d", "e").replace("–", "-")
        for sign, other in (".,", ",."):
            if not _GROUPED[sign].fullmatch(text):
                continue
            if other in text or text.count(sign) > 1 or (whole and self.decimal_signs == {other}):
                text = text.replace(sign, "")
            elif self.decimal_signs != {sign} and (self.decimal_signs or sign == ","):
                raise InputError(
                    f"{self.path}, line {line}: in {cell!r} the {sign!r} may mark decimals or thousands. "
                    "Use one decimal sign throughout, and no thousands separator."
                )
        try:
            if _NUMBER.fullmatch(cell):
                return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)
        except ValueError:
            pass
        raise InputError(f"{self.path}, line {line}: {cell[:40]!r} is not a number. Mend it, or write nan.")


def read_cells(path: Path) -> Cells:
    lines = read_text(path, limit=MAX_BYTES).split("\n")
    if (longest := max(map(len, lines))) > _MAX_LINE:
        raise InputError(f"{path}: a line has {longest} characters. A table has a short line for each point.")
    bare = [_COMMENT.split(line, maxsplit=1)[0] for line in lines]
    sample = [line for line in bare if line.strip()]
    sample = sample[:: 1 + len(sample) // 200]
    separator = max(_SEPARATORS, key=lambda sign: _fitness(sample, sign))
    rows = {number: row for number, line in enumerate(bare, 1) if any(row := _split(line, separator))}
    numeric = {number: count for number, row in rows.items() if (count := _count(row)) >= 2}
    if not numeric:
        raise InputError(
            f"{path}: no rows of numbers. Give a result file, or a table of size, x, value, error."
        )
    # Tabs that only line columns up leave empty cells, but the same number of full ones in every row.
    aligned = separator == "\t" and len({sum(map(bool, rows[number])) for number in numeric}) == 1
    if aligned and len({len(rows[number]) for number in numeric}) > 1:
        rows = {number: [cell for cell in row if cell] for number, row in rows.items()}

    # Titles and footers have text where most rows have numbers.
    width, labels = Counter((len(rows[number]), _labels(rows[number])) for number in numeric).most_common(1)[
        0
    ][0]
    usual = Counter(numeric.values()).most_common(1)[0][0]
    clean = [number for number in numeric if _labels(rows[number]) <= labels]
    near = [
        n
        for n, count in numeric.items()
        if len(rows[n]) == width and count >= usual - 1 and _count(rows[n][:1])
    ]
    first, last = min(clean + near), max(clean + near)
    body = [number for number, row in rows.items() if first <= number <= last and _count(row)]
    for number in body:
        row = rows[number]
        if any(row[width:]) or (len(row) < width and separator == " "):
            raise InputError(
                f"{path}, line {number}: {len(row)} columns, where other lines have {width}. "
                "Write nan for a missing value, start a comment with #, and use no separator inside a number."
            )
        rows[number] = (row + [""] * width)[:width]

    headers = []
    for number in range(first - 1, max(first - 12, 0), -1):
        line = lines[number - 1].lstrip("#%/! ") if number not in rows else ""
        headers.append((rows.get(number) or _split(line, separator), number not in rows))
    cells = {cell for number in body for cell in rows[number] if _NUMBER.fullmatch(cell)}
    signs = {
        sign for sign in ".," if any(sign in cell and not _GROUPED[sign].fullmatch(cell) for cell in cells)
    }
    skipped = sorted(number for number in rows.keys() - set(body) if number > first)
    return Cells(path, [rows[number] for number in body], body, headers, signs, skipped)


def _fitness(lines: list[str], separator: str) -> float:
    """How purely the lines split into numbers. Spaces lose a near tie: they also occur inside cells."""
    rows = [list(filter(None, _split(line, separator))) for line in lines]
    return sum(count / len(row) for row in rows if (count := _count(row)) >= 2) * (
        0.9 if separator == " " else 1
    )


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+', line)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]


def _count(row: list[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in row)


def _labels(row: list[str]) -> frozenset[int]:
    """The positions of the cells that are text."""
    return frozenset(
        i for i, cell in enumerate(row) if not (_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell))
    )
