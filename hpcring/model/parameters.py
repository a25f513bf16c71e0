"""The keys of a config that write its equation, each with its default, its symbol and its limits.

Each is a key under `model:`. A real one may also be an axis under `grid:`, and is then a column of results.
"""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from hpcring.errors import InputError

Value = float | int | str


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

    def checked(self, name: str, value: Any) -> Value:
        """The value as a plain float, int or str. Raises SettingError if it is not allowed."""
        if type(value) is type(self.default) and value == self.default:
            return self.default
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


KEYS = {
    "coupling": Parameter(1.0, "K", least=0),
    "pairwise": Parameter(0.0, "J"),
    "range": Parameter(1, "r", least=1, most=100_000),
    "lag": Parameter(0.0, "α", least=-1000, most=1000, advice="Give an angle in radians, within ±1000"),
    "noise": Parameter(0.0, "D", least=0),
    "kernel": Parameter("symmetric", choices=("symmetric", "asymmetric")),
    "boundary": Parameter("periodic", choices=("periodic", "open")),
    "dimension": Parameter(1, least=1, most=3),
    "equation": Parameter(""),
}
DEFAULTS: dict[str, Any] = {name: key.default for name, key in KEYS.items()}
POSSIBLE_AXES = [name for name, default in DEFAULTS.items() if isinstance(default, float)]


def in_words(values: dict[str, Value]) -> str:
    """Values of parameters for a message, such as "lag 0.3, kernel asymmetric"."""
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in values.items()
    )


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False
