"""How a model declares a parameter: its default, its symbol and its limits."""

import math
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

from hpcring.errors import InputError

Value = float | int | str
V = TypeVar("V", float, int, str)


class SettingError(InputError):
    """A bad value of a parameter or a setting. `keys` names those at fault, for a config to point at."""

    def __init__(self, message: str, *keys: str) -> None:
        super().__init__(message)
        self.keys = keys


@dataclass(frozen=True)
class Parameter:
    """A real number, a whole number or a word, according to the type of its default."""

    default: Value
    symbol: str = ""  # in formulas and figures
    least: float = -math.inf
    most: float = math.inf
    choices: tuple[str, ...] = ()  # for a word; without any it is free text
    advice: str = ""  # what to tell a user whose real number is outside the limits

    @property
    def may_be_axis(self) -> bool:
        """Whether a grid may vary it, which holds for every real number."""
        return isinstance(self.default, float)

    def checked(self, name: str, value: Any) -> Value:
        """The value as a plain float, int or str. Raises SettingError if it is not allowed."""
        if isinstance(self.default, str):
            if not self.choices and not isinstance(value, str):
                raise SettingError(f"the {name} is {value!r:.60}. Give it as text", name)
            if self.choices and value not in self.choices:
                choices = ", ".join(self.choices)
                raise SettingError(f"the {name} {value!r:.60} is unknown. Choose from: {choices}", name)
            return value
        if isinstance(self.default, int):
            if not (isinstance(value, Integral) and self.least <= int(value) <= self.most):
                limits = f"from {self.least:,} to {self.most:,}"
                raise SettingError(f"{name} is {value!r:.60}. Give a whole number {limits}", name)
            return int(value)
        if not _is_finite(value):
            raise SettingError(f"{name} is {value!r:.60}. Give a finite number", name)
        if not self.least <= value <= self.most:
            raise SettingError(f"{name} is {value}. {self.advice or self._limits_in_words}", name)
        return float(value) + 0.0  # adding zero turns -0.0 into 0.0

    @property
    def _limits_in_words(self) -> str:
        if (self.least, self.most) == (0, math.inf):
            return "Make it zero or positive"
        return f"Give a number from {self.least:g} to {self.most:g}"


def parameter(default: V, symbol: str = "", **limits: Any) -> V:
    """Declare a field of a model, as in `coupling: float = parameter(1.0, "K", least=0)`.

    `limits` are any other fields of `Parameter`.
    """
    return field(default=default, metadata={"parameter": Parameter(default, symbol, **limits)})


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False
