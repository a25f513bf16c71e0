"""The usual names of columns, and the numbers that can be read from the name of a column.

A role is what a column means to a fit: size, x, value, error, count or trials, and for curves in time also t.
NAMES and TIME_NAMES give the names that suggest each role, in the form of `table.name_key`.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from hpcring.tables.table import Column, name_key, without_latex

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
# The names in a table of curves in time.
TIME_NAMES = NAMES | {
    "x": NAMES["x"] | {"lambda", "lam", "λ"},
    "t": {"t", "time", "tau", "τ", "step", "steps", "sweep", "sweeps", "mcs", "tend"},
    "value": NAMES["value"] | {"density", "rho", "ρ", "activity", "sliprate"},
}

# Words for an error bar.
_ERROR = r"(?:errors?|err|erreur|fehler|unc|uncertainty|sigma|sig|σ|stdev|stddev|std|dev|sd|sem|±)"
# What may stand before or after the name of a column, to name its error: dU, sigma_U, U_err.
_BEFORE_OWNER, _AFTER_OWNER = re.compile(rf"{_ERROR}|d|s|e|δ|delta"), re.compile(rf"{_ERROR}|se|e")
# Names that suggest an error without saying of which column.
_LIKE_AN_ERROR = re.compile(
    rf"^(?:{_ERROR}|ci\d*|\+/?)$|^(?:err|jack|boot)|(?:err|errors?|std|sem|dev|sigma|σ)$"
)
# Words that mean nothing else. Other names, such as sigma or dE, may as well be those of a quantity.
SURELY_AN_ERROR = re.compile(r"err|fehler|unc|sem$|std|stdev|±|^\+/?$")
# Words for a standard deviation, which may be that of the samples and not of their mean.
SPREAD = re.compile(r"^(?:stdev|stddev|std|sd)(?!err)|(?:stdev|stddev|std|sd)$")
# Words for a relative error.
_RELATIVE = re.compile(r"(?<![a-z])rel(?:ative)?(?:err|(?![a-z]))", re.I)
# Words for the number of a run, which tells samples apart and is never the size, x or the value.
COUNTERS = {"seed", "run", "sample", "replica", "rep", "realization", "realisation", "trial", "job", "slurm"}
# What stands before a size in a name, and that size, as in L128, N=128 or size_128.
SIZE_MARK = r"(?:(?<![A-Za-z])(?i:size|l|n)|(?<=[a-z])[LN])"
GAP = "[ _=-]*"  # what may stand between the two
MARKED_SIZE = re.compile(SIZE_MARK + GAP + r"([0-9]+(?:e[0-9]+)?)(?![0-9]|\.[0-9])")
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
# An x in a name: any number that stands alone or after =, or else one with decimals.
_X_IN_NAME = re.compile(
    rf"(?:(?:^|=) *(-?[0-9]+(?:[.,][0-9]+)?{_EXPONENT})|([0-9]+[.,][0-9]+{_EXPONENT}))(?![\w.,+-])"
)


def stem(file: Path) -> str:
    """The name of a file without its extension. The ".645" of "p0.645" is not an extension."""
    return file.stem if file.suffix[1:2].isalpha() else file.name


def is_known(name: str, roles: Mapping[str, set[str]]) -> bool:
    """Whether this is a usual name for one of the roles, or names a size."""
    return any(name_key(name) in names for names in roles.values()) or bool(MARKED_SIZE.search(name))


def share_in(error: Column, value: Column) -> float | None:
    """For a relative error such as rel_err, 0.01 if it is in percent and else 1. None for other errors."""
    if not _RELATIVE.search(error.name) or _RELATIVE.search(value.name):
        return None
    converted = any("%" in shape for shape in error.shapes)  # a cell such as 2% is read as 0.02
    return 0.01 if re.search("%|percent|pct", error.name, re.I) and not converted else 1.0


def size_and_role(column: Column) -> tuple[float | None, str]:
    """For a table with a column for each size: the size in a column's name, if any, and "value" or "error".

    Such names are L=8, 8, dU_L8 or err.
    """
    name = re.sub(r"(?<=[0-9])[.,]0+(?![0-9])", "", column.name)  # a spreadsheet may write 8 as 8.0
    return _number_and_role(column, MARKED_SIZE.findall(name) or re.findall("^[0-9]+$", name))


def x_and_role(column: Column) -> tuple[float | None, str]:
    """The same for a table with a column for each x. Such names are p=0.7, rho_p0.7 or 0.7."""
    sizes = MARKED_SIZE.findall(column.name)
    found = [one or other for one, other in _X_IN_NAME.findall(column.name) if one not in sizes]
    return _number_and_role(column, [each.replace(",", ".") for each in found])


def _number_and_role(column: Column, numbers: list[str]) -> tuple[float | None, str]:
    is_error = (
        re.search(rf"(?i:{_ERROR})(?![a-z])|^d(?!ens)", without_latex(column.name)) and column.key not in AXES
    )
    return float(numbers[0]) if len(numbers) == 1 else None, "error" if is_error else "value"


def error_of(column: Column, columns: Sequence[Column]) -> list[Column] | None:
    """The columns whose error this one is by its name, as U for U_err.

    The list is empty for a name such as "err", which does not say whose error it is. The result is None if
    the name is not that of an error at all.
    """
    key = column.key
    if key in AXES or key in NAMES["value"]:
        return None
    owners = [
        each
        for each in columns
        if any(
            (key.endswith(own) and _BEFORE_OWNER.fullmatch(key.removesuffix(own)))
            or (key.startswith(own) and _AFTER_OWNER.fullmatch(key.removeprefix(own)))
            for own in each.keys
        )
    ]
    # An "e" is an error in `x y e`. After a named quantity it is as likely an energy.
    after_y = any(each.key in NAMES["value"] and each.position == column.position - 1 for each in columns)
    if owners or key in NAMES["error"] or (column.name == "e" and after_y) or _LIKE_AN_ERROR.search(key):
        return owners
    return None
