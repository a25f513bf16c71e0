"""Curves from the text tables of any other code: which column is which, and the size in a file's name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.scaling.curves import Curves, make_curves
from hpcring.tables.cells import Cells, read_cells

ROLES = ("size", "x", "value", "error")
# The names of each column, the likeliest first.
_NAMES = {
    "size": "size systemsize latticesize l n length",
    "x": "x delta δ t temp temperature beta β 1/t p k h control parameter",
    "value": "value y mean average observable",
    "error": "error err dy yerr yerror valueerror stderr standarderror sem se uncertainty sigma σ",
}
_SIZE_IN_NAME = re.compile(
    r"(?:(?<![A-Za-z])(?i:size|l|n)|(?<=[a-z])[LN])[ _=-]?([0-9]+(?:e[0-9]+)?)(?![0-9]|\.[0-9])"
)


def read_tables(paths: Sequence[Path], *, observable: str | None = None) -> Curves:
    """The curves in one table with a column of sizes, or in a table for each size."""
    parts, notes = [], []
    for path in paths:
        cells = read_cells(path)
        roles = _roles(cells, observable)
        found = {role: cells.numbers(column, whole=role == "size") for role, column in roles.items()}
        if "size" not in found:
            found["size"] = np.full(len(cells.rows), _size_in_name(path, paths))
        found.setdefault("error", np.zeros(len(cells.rows)))
        for role, wrong, cure in (
            ("size", found["size"] <= 0, "A size is positive"),
            ("error", found["error"] < 0, "An error bar is not negative"),
            *((role, np.abs(found[role]) > 1e100, "Rescale the column") for role in ROLES),
        ):
            if wrong.any():
                raise InputError(
                    f"{path}, line {cells.lines[wrong.argmax()]}: the {role} is {found[role][wrong][0]:g}. "
                    f"{cure}; check that the columns are {', '.join(ROLES)}, or name them in a header."
                )
        if len(np.unique(found.get("direction", 0))) > 1:
            raise InputError(
                f"{path}: the table holds both directions of a continuation. Give the result file."
            )
        if cells.skipped:
            notes.append(
                f"{path}: lines of text skipped, from line {cells.skipped[0]}: {len(cells.skipped)}."
            )
        parts.append([found[role] for role in ROLES])
    size, x, value, error = np.hstack(parts)
    try:
        curves = make_curves(size, x, value, error)
    except InputError as problem:
        raise InputError(f"{paths[0]}: {problem}") from None
    return replace(curves, notes=(*notes, *curves.notes))


def _roles(cells: Cells, observable: str | None) -> dict[str, int]:
    """The column of each role: by name where the header has one that is known, else by position."""
    header = _header(cells)
    filled = [
        column for column, cell in enumerate(zip(*cells.rows, strict=True)) if any(cell) or header[column]
    ]
    if any(header):
        # Data frames write their row numbers first, without a name.
        filled = [column for column in filled if header[column] not in ("", "unnamed0", "index", "#")]
    roles = {}
    if observable is not None:
        name = _plain(observable)
        if name not in header:
            raise InputError(
                f"{cells.path}: no column is named {observable!r}. Name one, or drop --observable."
            )
        roles["value"] = header.index(name)
        bars = [known for known in (f"{name}error", f"{name}err", f"d{name}") if known in header]
        roles |= {"error": header.index(bars[0])} if bars else {}
    for role, names in _NAMES.items():
        known = [
            name for name in names.split() if name in header and header.index(name) not in roles.values()
        ]
        if role == "size" and {"l", "n"} <= set(known) and known[0] == "l":
            raise InputError(f"{cells.path}: both L and N could be the size. Rename the right one to size.")
        if known and role not in roles:
            if header.count(known[0]) > 1:
                raise InputError(f"{cells.path}: two columns are named {known[0]!r}. Rename one.")
            roles[role] = header.index(known[0])
    rest = [column for column in filled if column not in roles.values()]
    errors = [column for column in rest if header[column].endswith(("err", "error"))]
    if "error" not in roles and len(errors) == 1 and len(rest) <= 4:
        roles["error"] = errors[0]
        rest.remove(errors[0])
    if "size" not in roles and rest and (len(filled) == 4 or (len(filled) == 3 and _repeats(cells, rest[0]))):
        roles["size"] = rest.pop(0)
    wanted = [role for role in ROLES[1:] if role not in roles]
    if not wanted or (wanted == ["error"] and len(rest) != 1):
        return roles | ({"direction": header.index("direction")} if "direction" in header else {})
    if not len(wanted) - ("error" in wanted) <= len(rest) <= len(wanted):
        raise InputError(
            f"{cells.path}: cannot tell which of its {len(filled)} columns are size, x, value and error. "
            "Name them so in a header line, or choose a named column with --observable. "
            "Decimal commas need a separator other than the comma."
        )
    return roles | dict(zip(wanted, rest, strict=False))


def _header(cells: Cells) -> list[str]:
    """The names of the columns; empty ones if no line above the rows is a header."""
    width = len(cells.rows[0])
    known = {name for names in _NAMES.values() for name in names.split()}
    best, most = [""] * width, 0
    for line, comment in cells.headers:
        names = [_plain(cell) for cell in line if not re.fullmatch(r"[(\[].*[)\]]|(?i:columns?):", cell)]
        hits = sum(name in known for name in names)
        if len(names) == width - 1 and hits >= 3:
            # A missing name is that of the row numbers, or of an empty last column.
            names.insert(0 if any(row[-1] for row in cells.rows) else width, "")
        while len(names) > width and not names[-1]:
            names.pop()
        if len(names) == width and hits > max(most, comment):
            best, most = names, hits
        elif not most and not comment and hits >= 3 and hits == len(names):
            raise InputError(
                f"{cells.path}, line {cells.lines[0]}: {width} columns under a header of {len(names)}. "
                "Decimal commas need a separator other than the comma."
            )
    return best


def _plain(name: str) -> str:
    """A column's name without its unit, letter case and punctuation."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\s_.:-]", "", name.lower())


def _repeats(cells: Cells, column: int) -> bool:
    """Whether a column holds a few whole numbers, as sizes do."""
    values = cells.numbers(column, whole=True)
    values = values[np.isfinite(values)]
    return bool(np.all(values % 1 == 0)) and 2 * len(np.unique(values)) <= len(values)


def _size_in_name(path: Path, paths: Sequence[Path]) -> float:
    """L128, N=128 or size_128 in the name or its folder; else the one number that sets the name apart."""

    def stem(file: Path) -> str:
        return file.name if file.suffix[1:].isdigit() else file.stem

    def numbers(file: Path) -> set[str]:
        return set(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem(file)))

    common = set.intersection(*map(numbers, paths)) if len(set(paths)) > 1 else set()
    marked = set(_SIZE_IN_NAME.findall(stem(path)))
    for found in (
        marked,
        marked - common,
        set(_SIZE_IN_NAME.findall(path.parent.name)),
        numbers(path) - common,
    ):
        if len(found) == 1:
            return float(found.pop())
    raise InputError(
        f"{path}: there is no column of sizes, and the name does not give one size. "
        "Add the column, or name the file as in data_L128.dat."
    )
