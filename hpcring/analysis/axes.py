"""The names and symbols of axes. An axis is Δ, or a real parameter of the model that a sweep can vary.

A point of the grid is one ring size N, one direction of a continuation, and one value of each axis.
"""

from collections.abc import Iterable, Mapping, Sequence

from hpcring.errors import InputError
from hpcring.model.parameters import KEYS, POSSIBLE_AXES

# The axes that are keys of a config. A file may have others, whose names then serve as their symbols.
SYMBOLS = {name: KEYS[name].symbol for name in POSSIBLE_AXES} | {"delta": "Δ"}


def symbol(axis: str) -> str:
    """The letter for an axis in text, such as Δ for delta."""
    return SYMBOLS.get(axis, axis)


def point_columns(axes: Sequence[str]) -> tuple[str, ...]:
    """The columns that name a point of a grid with these axes, in the order in which they sort the points."""
    return ("N", "direction", *axes)


def axis_named(given: str, option: str, in_files: Iterable[str] = ()) -> str:
    """The axis that a user means by `given`, which was typed after `option`. `in_files` adds choices."""
    choices, typed = list(dict.fromkeys([*SYMBOLS, *in_files])), str(given).strip()
    matching = [typed] if typed in choices else [name for name in choices if name.lower() == typed.lower()]
    if len(matching) != 1:
        raise InputError(f"{option}: a sweep has no axis {given!r:.60}. Choose from: {', '.join(choices)}.")
    return matching[0]


def described(point: Mapping[str, float]) -> str:
    """A point of a grid in words, such as "N = 64, Δ = 2.1"."""
    words = (f"{symbol(name)} = {value:.{10 if name == 'N' else 6}g}" for name, value in point.items())
    return ", ".join(words)
