"""Reads one list of numbers from a text file, such as the frequency or the starting phase of each site.

The file may have one column, one row, or several columns of which a heading marks the right one. Unlike the
tables for fits, no line among the numbers may be skipped, since that would shift all later sites.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.notation import SHEET_ERROR
from hpcring.text import read_text

# For each config key that takes such a file, the headings that its column may have, the usual one first.
Headings = Mapping[str, Sequence[str]]

# Neither a spreadsheet's #DIV/0! nor the 1.#INF of some C libraries starts a comment.
_COMMENT = re.compile(rf"(?!{SHEET_ERROR}|(?<=1\.)#(?:inf|ind|[qs]nan))#", re.I)
_STARTS_WITH_NUMBER = re.compile(rf"[\"']?(?:[-+]?(?:[.,]?\d|nan\b|inf)|{SHEET_ERROR}|err:\d)", re.I)


def read_series(path: Path, key: str, headings: Headings, size: int) -> np.ndarray:
    """The numbers for the config key `key`. Raises InputError if they are missing or could be misread.

    A column under the heading of another key is refused. `size` is the expected count of numbers. It only
    limits the size of the file, and the caller checks the count.
    """
    all_names = {name for each in headings.values() for name in each}
    heading, rows = _lines(path, all_names, size)
    if not rows:
        raise InputError(f"{path}: no numbers for {key}. Give one a line.")
    names = _names(heading)
    named = [index for index, name in enumerate(names) if name in headings[key]]
    known = [index for index, name in enumerate(names) if name in all_names]
    split = re.compile(_separator(path, rows, comma_in_heading="," in heading and bool(named))).split
    width = len(split(rows[0][1]))
    cells = []  # (line number, text)
    if len(rows) == 1:
        cells = [(rows[0][0], cell) for cell in split(rows[0][1])]
    elif (len(named) == 1 and len(names) == width) or (width == 1 and known[:1] == named[:1]):
        for number, data in rows:
            if len(row := split(data)) != width:
                raise InputError(
                    f"{path}, line {number}: {len(row)} columns, but {width} above. Even them out."
                )
            cells.append((number, row[named[0] if width > 1 else 0]))
    if not cells or (known and not named):
        raise InputError(
            f"{path}: no column is marked as {key}. Put it under the heading `{headings[key][0]}`."
        )
    values = np.empty(len(cells))
    for index, (number, cell) in enumerate(cells):
        try:
            values[index] = float(cell.strip("\"'").lower().replace(",", ".").replace("d", "e"))
        except ValueError:
            raise InputError(f"{path}, line {number}: {cell[:40]!r} is not a number. Mend it.") from None
    return values


def _lines(path: Path, all_names: set[str], size: int) -> tuple[str, list[tuple[int, str]]]:
    """The last line above the numbers that names a column, and the lines of numbers, each with its number."""
    heading = ""
    rows: list[tuple[int, str]] = []
    for number, line in enumerate(read_text(path, limit=2**20 + 200 * size).split("\n"), 1):
        data = (_COMMENT.split(line, 1)[0] if "#" in line else line).strip(" \t,;")
        if _STARTS_WITH_NUMBER.match(data):
            rows.append((number, data))
        elif not rows:
            heading = line.strip("# \t") if all_names.intersection(_names(line.strip("# \t"))) else heading
        elif data:
            raise InputError(
                f"{path}, line {number}: {data[:40]!r} is not a number. Remove it, or put # before it."
            )
    return heading, rows


def _names(heading: str) -> list[str]:
    """The first word of each column's name, without its unit."""
    cells = re.split(r"[,;\t]| +(?![(\[])", heading.lower())
    return [re.split(r"[\s_(\[]", cell.strip("\"' "))[0] for cell in cells if cell.strip()]


def _separator(path: Path, rows: list[tuple[int, str]], *, comma_in_heading: bool) -> str:
    """The regular expression that separates cells. A comma that it does not match is a decimal comma."""
    first = rows[0][1]
    if ";" in first or "\t" in first:
        return r"\s*[;\t]\s*"
    if "," in first and ("." in first or ", " in first or len(rows) == 1 or comma_in_heading):
        return '","' if '","' in first else r"\s*,\s*"
    before_comma = [data.partition(",")[0] for _, data in rows[:3]]
    if "," in first and before_comma in (["0", "1", "2"], ["1", "2", "3"]):  # these may number the rows
        raise InputError(f"{path}: decimal commas or two columns? Add a heading line, or use decimal points.")
    return r"\s+"
