"""Checks the types of a fit's arguments from Python. A wrong one raises InputError, which names it."""

from collections.abc import Mapping, Sized
from fractions import Fraction
from numbers import Number
from typing import Any

from hpcring.errors import InputError


def as_dict(name: str, given: Any, example: str) -> dict[str, Any]:
    """A mapping with its keys as words. None and anything empty count as an empty one."""
    if given is None or (isinstance(given, Sized) and not len(given)):
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{name} is of the type {type(given).__name__}. Give a dict, such as {example}.")
    return {str(key).strip(): value for key, value in given.items()}


def as_word(name: str, given: Any) -> str | None:
    """One name or number as text. None stays None."""
    if not isinstance(given, str | Number | None):
        raise InputError(f"{name} is of the type {type(given).__name__}. Give one name.")
    return None if given is None else str(given).strip()


def as_number(name: str, given: Any) -> float:
    """A number, which may be typed as text, as a fraction or with a decimal comma."""
    try:
        if not isinstance(given, str):
            return float(given)
        text = given.strip().replace(",", ".").replace("−", "-")
        return float(Fraction(text) if "/" in text else text)
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(f"{name} is {given!r:.40}. Give a number.") from None


def as_whole(name: str, given: Any) -> int:
    if not (number := as_number(name, given)).is_integer():
        raise InputError(f"{name} is {number:g}. Give a whole number.")
    return int(number)
