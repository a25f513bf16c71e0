"""Reads the number in one cell of a table, as people and programs write it.

This covers decimal commas, separators of thousands, Fortran's 1D-3, percentages, an error beside the value as
in 0.25 ± 0.03 or 0.25(3), and the many marks for a missing value.

The shape of a cell is its text with every digit replaced by 0. Cells of one shape are of one `Kind`, so the
regular expressions run only once for each shape, which makes large tables quick.
"""

import re
from enum import Enum
from functools import lru_cache

import numpy as np

# The error codes of spreadsheets in several languages, such as #N/A and #DIV/0!.
SHEET_ERROR = (
    r"#(?:n/[ad]\b|nv\b|n\.a\.|[¡¿]?(?:div/0|value|valeur|valore|valor|wert|num|nombre|zahl|ref|rif|bezug|name"
    r"|nom|nome|null|nul|nulo|spill|calc)[!?])"
)
PLUS_MINUS = r"(?:±|\+/?-|\\pm)"
# A number without an error: a sign, digits that may be in groups of three, an exponent and a percent sign.
_PLAIN = r"[-+–]?(?:[0-9]{1,3}(?:[ '’][0-9]{3})+|[0-9]|[.,][0-9])[0-9.,]*(?<!,)(?:[ed][-+]?[0-9]+)? ?%?"
_NUMBER = re.compile(_PLAIN, re.I)
_WITH_BAR = re.compile(rf"({_PLAIN}) *{PLUS_MINUS} *({_PLAIN})", re.I)
# As in 2.765(30)e-1. The groups are the mantissa, its decimals, an exponent before the bracket, the error,
# and an exponent after the bracket.
_WITH_BRACKET = re.compile(
    r"([-+–]?(?:[0-9]+|(?=[.,][0-9]))(?:[.,]([0-9]*))?)([ed][-+]?[0-9]+)?"
    r" ?\(([0-9]*[.,]?[0-9]+)\)([ed][-+]?[0-9]+)?",
    re.I,
)
_MISSING = re.compile(
    rf"|[-–—?.]+|\*+|#{{3,}}|[-+]?(?:nan|inf|infinity|1\.#\w+)|n/?a|n\.a\.|null|none|missing|\\n|err:\d+|{SHEET_ERROR}",
    re.I,
)
# For each sign, the numbers in which it may separate thousands.
GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
}
# For str.translate, to give the shape of a text. All digits become 0, so that #DIV/0! is still recognised.
SHAPE = str.maketrans("123456789", "000000000")
# The shapes of the numbers that float() reads as they are.
FLOAT_SHAPE = re.compile(r" *[-+]?(?:0+\.?0*|\.0+)(?:e[-+]?0+)? *", re.I)


class Kind(Enum):
    NUMBER = "a number, perhaps with its error"
    MISSING = "no value"
    SIGN = "a lone ±"
    TEXT = "anything else"


def kind_of(cell: str) -> Kind:
    return _kind_of_shape(cell.translate(SHAPE))


@lru_cache(4096)
def _kind_of_shape(shape: str) -> Kind:
    if _NUMBER.fullmatch(shape) or _WITH_BAR.fullmatch(shape) or _WITH_BRACKET.fullmatch(shape):
        return Kind.NUMBER
    if re.fullmatch(PLUS_MINUS, shape):
        return Kind.SIGN
    return Kind.MISSING if _MISSING.fullmatch(shape.replace("0.#", "1.#")) else Kind.TEXT


def read_number(cell: str, decimal_signs: set[str], *, whole: bool = False) -> tuple[float, float]:
    """The value in a cell and its error, with NaN for what is not given.

    `decimal_signs` are the signs that surely mark decimals elsewhere in the file. `whole` says that a whole
    number is expected, so that 1,024 is likely to be 1024. Raises ValueError, with a message for the user, if
    the cell is no number or could be read in two ways.
    """
    if kind_of(cell) is Kind.MISSING:
        return np.nan, np.nan
    if found := _WITH_BAR.fullmatch(cell):
        return _to_float(found[1].strip(), decimal_signs, whole), _to_float(found[2], decimal_signs, False)
    if found := _WITH_BRACKET.fullmatch(cell):
        mantissa, decimals, before, error, after = (each.replace(",", ".") for each in found.groups(""))
        if not (before and after):
            # The digits in brackets are those at the end of the value, unless they have a point of their own.
            unit = 1.0 if "." in error else 10.0 ** -len(decimals)
            value, error_value = (
                _to_float(each + before + after, {"."}, False) for each in (mantissa, error)
            )
            return value, error_value * unit
    return _to_float(cell, decimal_signs, whole), np.nan


def _to_float(cell: str, decimal_signs: set[str], whole: bool) -> float:
    """Read a number that has no error beside it. The arguments are those of `read_number`."""
    text = re.sub("[ '’%]", "", cell).lower().replace("d", "e").replace("–", "-")
    for sign, other in ((".", ","), (",", ".")):
        if not GROUPED[sign].fullmatch(text):
            continue
        if other in text or text.count(sign) > 1 or (whole and decimal_signs == {other}):
            text = text.replace(sign, "")
        elif decimal_signs != {sign} and (decimal_signs or sign == ","):
            raise ValueError(
                f"in {cell!r} the {sign!r} may mark decimals or thousands. "
                "Use one decimal sign throughout, and no thousands separator."
            )
    try:
        if _NUMBER.fullmatch(cell):
            return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)
    except ValueError:
        pass
    raise ValueError(f"{cell[:40]!r} is not a number. Mend it, or write nan.")
