"""The user's own frequencies or phases: one number a site, from a text file or a .npy file."""

import re
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.text import read_text

_NAMES = {
    "model.frequencies": {"omega", "ω", "frequency", "frequencies", "pattern"},
    "start.phases": {"theta", "θ", "phase", "phases", "phi"},
}
_ALL_NAMES = set().union(*_NAMES.values())
_STARTS_WITH_NUMBER = re.compile(r"[\"']?[-+]?([.,]?\d|nan\b|inf)", re.IGNORECASE)


def read_sites(path: Path, key: str, sizes: list[int]) -> np.ndarray:
    """The values for the config key `key`, which must fit the grid's one size."""
    if len(sizes) > 1:
        raise InputError(f"{path}: {key} gives one ring, but grid.N has {len(sizes)} sizes. Keep one.")
    values = _read_npy(path) if path.suffix.lower() == ".npy" else _read_table(path, key, sizes[0])
    if values.shape != (sizes[0],):
        raise InputError(
            f"{path}: {key} has {values.size} values, but grid.N is {sizes[0]}. Give one a site."
        )
    if not (sound := np.abs(values) < 1e100).all():
        raise InputError(
            f"{path}: value {sound.argmin() + 1} of {key} is {values[sound.argmin()]}. Give finite ones."
        )
    return values


def _read_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r").astype(np.float64, casting="same_kind").squeeze().view(np.ndarray)
    except (OSError, ValueError, TypeError, EOFError, AttributeError) as error:
        raise InputError(
            f"{path}: cannot be read as an array of real numbers ({error}). Check the file."
        ) from None


def _read_table(path: Path, key: str, size: int) -> np.ndarray:
    """One column, one row, or the column whose heading names it."""
    heading, rows = _lines(path, size)
    if not rows:
        raise InputError(f"{path}: no numbers for {key}. Give one a line.")
    names = _names(heading)
    named = [index for index, name in enumerate(names) if name in _NAMES[key]]
    known = [index for index, name in enumerate(names) if name in _ALL_NAMES]
    split = re.compile(_separator(path, rows, comma_in_heading="," in heading and bool(named))).split
    width = len(split(rows[0][1]))
    if len(rows) == 1:
        cells = [(rows[0][0], cell) for cell in split(rows[0][1])]
    elif (len(named) == 1 and len(names) == width) or (width == 1 and known[:1] == named[:1]):
        cells = []
        for number, data in rows:
            if len(row := split(data)) != width:
                raise InputError(
                    f"{path}, line {number}: {len(row)} columns, but {width} above. Even them out."
                )
            cells.append((number, row[named[0] if width > 1 else 0]))
    else:
        cells = []
    if not cells or (known and not named):
        word = "omega" if key == "model.frequencies" else "phase"
        raise InputError(f"{path}: no column is marked as {key}. Put it under the heading `{word}`.")
    values = np.empty(len(cells))
    for index, (number, cell) in enumerate(cells):
        try:
            values[index] = float(cell.strip("\"'").lower().replace(",", ".").replace("d", "e"))
        except ValueError:
            raise InputError(f"{path}, line {number}: {cell[:40]!r} is not a number. Mend it.") from None
    return values


def _lines(path: Path, size: int) -> tuple[str, list[tuple[int, str]]]:
    """The last line above the numbers that names a column, and the numbered lines of numbers."""
    heading = ""
    rows: list[tuple[int, str]] = []
    for number, line in enumerate(read_text(path, limit=2**20 + 200 * size).split("\n"), 1):
        data = line.partition("#")[0].strip(" \t,;")
        if _STARTS_WITH_NUMBER.match(data):
            rows.append((number, data))
        elif not rows:
            heading = line.strip("# \t") if _ALL_NAMES.intersection(_names(line.strip("# \t"))) else heading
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
    """A comma that does not separate is a decimal comma."""
    first = rows[0][1]
    if ";" in first or "\t" in first:
        return r"\s*[;\t]\s*"
    if "," in first and ("." in first or ", " in first or len(rows) == 1 or comma_in_heading):
        return '","' if '","' in first else r"\s*,\s*"
    if "," in first and [data.partition(",")[0] for _, data in rows[:3]] in (
        ["0", "1", "2"],
        ["1", "2", "3"],
    ):
        raise InputError(f"{path}: decimal commas or two columns? Add a heading line, or use decimal points.")
    return r"\s+"
