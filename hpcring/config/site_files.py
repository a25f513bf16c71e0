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
    """One column, one row, or the column whose heading names it. Knowing N settles what a comma means."""
    heading, rows = "", []
    for number, line in enumerate(read_text(path, limit=2**20 + 200 * size).split("\n"), 1):
        data = line.partition("#")[0].strip(" \t,;")
        if _STARTS_WITH_NUMBER.match(data):
            rows.append((number, data))
        elif not rows:
            heading = line.strip("# \t") or heading
        elif data:
            raise InputError(
                f"{path}, line {number}: {data[:40]!r} is not a number. Remove it, or put # before it."
            )
    if not rows:
        raise InputError(f"{path}: no numbers for {key}. Give one a line.")
    names = [name.strip("\"' ").lower() for name in re.split(r"[,;\t]| +(?![(\[])", heading) if name.strip()]
    named = [index for index, name in enumerate(names) if re.split(r"[\s_(\[]", name)[0] in _NAMES[key]]
    first = rows[0][1]
    if ";" in first or "\t" in first:
        separator = r"\s*[;\t]\s*"
    elif "," in first and ("." in first or ", " in first or len(rows) == 1 or ("," in heading and named)):
        separator = r"\s*,\s*" if '","' not in first else '","'
    else:
        separator = r"\s+"
    if [data.partition(",")[0] for _, data in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"]) and (
        separator == r"\s+" and "," in first
    ):
        raise InputError(f"{path}: decimal commas or two columns? Add a heading line, or use decimal points.")
    split = re.compile(separator).split
    width = len(split(first))
    if len(rows) == 1:
        cells = [(rows[0][0], cell) for cell in split(first)]
    elif width == 1 or (len(named) == 1 and len(names) == width):
        cells = []
        for number, data in rows:
            if len(row := split(data)) != width:
                raise InputError(
                    f"{path}, line {number}: {len(row)} columns, but {width} above. Even them out."
                )
            cells.append((number, row[named[0] if width > 1 else 0]))
    else:
        word = "omega" if key == "model.frequencies" else "phase"
        raise InputError(
            f"{path}: {width} columns; which is {key}? Add a heading line that calls it `{word}`."
        )
    values = np.empty(len(cells))
    for index, (number, cell) in enumerate(cells):
        try:
            values[index] = float(cell.strip("\"'").lower().replace(",", ".").replace("d", "e"))
        except ValueError:
            raise InputError(f"{path}, line {number}: {cell[:40]!r} is not a number. Mend it.") from None
    return values
