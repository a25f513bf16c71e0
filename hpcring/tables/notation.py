"""Numbers as people write them: decimal commas, thousands, errors, and marks for a missing value."""

import re
from enum import Enum
from functools import lru_cache

import numpy as np

# What spreadsheets show in several languages, after the #.
SHEET_ERROR = (
    r"#(?:n/[ad]\b|nv\b|n\.a\.|[¡¿]?(?:div/0|value|valeur|valore|valor|wert|num|nombre|zahl|ref|rif|bezug|name"
    r"|nom|nome|null|nul|nulo|spill|calc)[!?])"
)
PLUS_MINUS = r"(?:±|\+/?-|\\pm)"
_PLAIN = r"[-+–]?(?:[0-9]{1,3}(?:[ '’][0-9]{3})+|[0-9]|[.,][0-9])[0-9.,]*(?<!,)(?:[ed][-+]?[0-9]+)? ?%?"
_NUMBER = re.compile(_PLAIN, re.I)
_WITH_BAR = re.compile(rf"({_PLAIN}) *{PLUS_MINUS} *({_PLAIN})", re.I)
_WITH_BRACKET = re.compile(
    r"([-+–]?(?:[0-9]+|(?=[.,][0-9]))(?:[.,]([0-9]*))?)([ed][-+]?[0-9]+)?"
    r" ?\(([0-9]*[.,]?[0-9]+)\)([ed][-+]?[0-9]+)?",
    re.I,
)
_MISSING = re.compile(
    rf"|[-–—?.]+|\*+|#{{3,}}|[-+]?(?:nan|inf|infinity|1\.#\w+)|n/?a|n\.a\.|null|none|missing|\\n|err:\d+|{SHEET_ERROR}",
    re.I,
)
# Numbers in which this sign may separate thousands.
GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
}
# Cells that differ only in their digits are of one kind. The zero of #DIV/0! stays as it is.
SHAPE = str.maketrans("123456789", "000000000")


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
    """The value and its error, with NaN for what is not given. A ValueError says what is wrong, and the cure.

    `decimal_signs` are those seen elsewhere in the file. `whole` says that 1,024 is likely to be 1024.
    """
    if kind_of(cell) is Kind.MISSING:
        return np.nan, np.nan
    if found := _WITH_BAR.fullmatch(cell):
        return _plain(found[1].strip(), decimal_signs, whole), _plain(found[2], decimal_signs, False)
    if found := _WITH_BRACKET.fullmatch(cell):
        mantissa, decimals, before, error, after = (each.replace(",", ".") for each in found.groups(""))
        if not (before and after):
            # The digits in brackets are those at the end of the value, unless they have a point of their own.
            unit = 1.0 if "." in error else 10.0 ** -len(decimals)
            value, error_value = (_plain(each + before + after, {"."}, False) for each in (mantissa, error))
            return value, error_value * unit
    return _plain(cell, decimal_signs, whole), np.nan


def _plain(cell: str, decimal_signs: set[str], whole: bool) -> float:
    text = re.sub("[ '’%]", "", cell).lower().replace("d", "e").replace("–", "-")
    for sign, other in (".,", ",."):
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
