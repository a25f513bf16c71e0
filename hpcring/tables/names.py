"""What the name of a column, or of a file, says."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from hpcring.tables.table import Column, plain

_NAMES = {
    "size": "size systemsize latticesize l n length",
    "x": "x delta δ t temp temperature beta β 1/t p k h control parameter",
    "value": "value y mean average observable",
    "error": "error err dy yerr yerror valueerror stderr standarderror sem se uncertainty sigma σ",
    "count": "count counts errors failures fails successes hits events",
    "trials": "trials shots attempts tries",
}
NAMES = {role: set(names.split()) for role, names in _NAMES.items()}
AXES = NAMES["size"] | NAMES["x"]
# In a table of curves in time.
TIME_NAMES = NAMES | {
    "x": NAMES["x"] | {"lambda", "lam", "λ"},
    "t": {"t", "time", "tau", "τ", "step", "steps", "sweep", "sweeps", "mcs", "tend"},
    "value": NAMES["value"] | {"density", "rho", "ρ", "activity", "sliprate"},
}

_ERROR = r"(?:errors?|err|erreur|fehler|unc|uncertainty|sigma|sig|σ|stdev|stddev|std|dev|sd|sem|±)"
_BEFORE_OWNER, _AFTER_OWNER = re.compile(rf"{_ERROR}|d|s|e|δ|delta"), re.compile(rf"{_ERROR}|se|e")
_LIKE_AN_ERROR = re.compile(rf"^(?:{_ERROR}|ci\d*|\+/?)$|^(?:err|jack|boot)|(?:err|errors?|std|dev|sigma|σ)$")
_WHOLE = r"[ _=-]*([0-9]+(?:e[0-9]+)?)(?![0-9]|\.[0-9])"
MARKED_SIZE = re.compile(r"(?:(?<![A-Za-z])(?i:size|l|n)|(?<=[a-z])[LN])" + _WHOLE)


def sizes_after(mark: str) -> re.Pattern[str]:
    return re.compile(re.escape(mark) + r"(?<![0-9])" + _WHOLE)


def stem(file: Path) -> str:
    return file.name if file.suffix[1:].isdigit() else file.stem


def numbers_in(file: Path) -> set[str]:
    return set(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem(file)))


def is_known(name: str, roles: Mapping[str, set[str]]) -> bool:
    return any(plain(name) in names for names in roles.values()) or bool(MARKED_SIZE.search(name))


def size_and_role(column: Column) -> tuple[float | None, str]:
    """In a table with a column for each size, as in L=8, 8, dU_L8 or err."""
    sizes = MARKED_SIZE.findall(column.name) or re.findall("^[0-9]+$", column.name)
    is_error = re.search(rf"(?i:{_ERROR})(?![a-z])|^d", column.name) and column.key not in AXES
    return float(sizes[0]) if len(sizes) == 1 else None, "error" if is_error else "value"


def error_of(column: Column, columns: Sequence[Column]) -> list[Column] | None:
    """Those whose error it is named as, which may be none. None if it is not named as an error."""
    key = column.key
    if key in AXES or key in NAMES["value"]:
        return None
    owners = [
        each
        for each in columns
        if each.key
        and (
            (key.endswith(each.key) and _BEFORE_OWNER.fullmatch(key.removesuffix(each.key)))
            or (key.startswith(each.key) and _AFTER_OWNER.fullmatch(key.removeprefix(each.key)))
        )
    ]
    # A capital E is an energy.
    return (
        owners
        if owners or key in NAMES["error"] or column.name == "e" or _LIKE_AN_ERROR.search(key)
        else None
    )
