"""The names of what a sweep can vary."""

from collections.abc import Mapping

from hpcring.errors import InputError
from hpcring.ring.equation import AXES

SYMBOLS = dict(zip((*AXES, "delta"), "KJαDΔ", strict=True))
POINT = ("N", "direction", *SYMBOLS)  # those of these columns that a sweep has name its points, in this order


def axis_named(given: str, option: str) -> str:
    if (name := str(given).strip().lower()) not in SYMBOLS:
        raise InputError(f"{option}: a sweep has no axis {given!r:.60}. Choose from: {', '.join(SYMBOLS)}.")
    return name


def described(point: Mapping[str, float]) -> str:
    words = (
        f"{SYMBOLS.get(name, name)} = {value:.{10 if name == 'N' else 6}g}" for name, value in point.items()
    )
    return ", ".join(words)
