"""The building blocks of a config: the base class of its sections, and the types of their values.

The sections are pydantic models. `yaml_file.py` hands over every scalar as the text that was typed, and the
type of the field decides what it means. So `1e5` can be a whole number, and `01:30:00` a duration. Numbers
that come from Python are taken too. A bad value raises ValueError with advice for the user, to which
`schema.py` adds the file, line and key.
"""

import math
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model, model_validator

from hpcring.errors import InputError

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
# A number and its unit, such as "1.5 min".
_AMOUNT = r"(\d+(?:\.\d*)?|\.\d+)\s*(days?|d|hours?|hrs?|h|minutes?|mins?|m|seconds?|secs?|s)\s*"


class Section(BaseModel):
    """A group of keys in a config. A key matches in any letter case, and with - or a space in place of _.

    An unknown key is refused, and a key that is left blank takes its default.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        names = {name.lower(): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        for key, value in given.items():
            name = names.get(re.sub(r"[-\s]+", "_", str(key).strip().lower()))
            if name is None:
                shown = {low: name for low, name in names.items() if not cls.model_fields[name].exclude}
                raise ValueError(_unknown_key(str(key), shown))
            if name in matched:
                raise ValueError(f"the key {name!r} is given twice. Keep one")
            matched[name] = value
        return {name: value for name, value in matched.items() if value is not None}


S = TypeVar("S", bound=Section)


def _unknown_key(key: str, names: dict[str, str]) -> str:
    """The message for an unknown key. `names` has the true spelling of each key, by its lower case."""
    from difflib import get_close_matches

    close = get_close_matches(key.lower(), names, n=1)
    hint = f"Did you mean {names[close[0]]!r}? " if close else ""
    return f"unknown key {key[:60]!r}. {hint}The keys here are: {', '.join(names.values())}"


def parse_duration(given: Any) -> float:
    """The seconds in a duration such as `90`, `90s`, `10m`, `1h30m`, `01:30:00` or `2-00:00:00`."""
    text = str(given).strip().lower()
    if clock := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", text):
        seconds = sum(float(n or 0) * unit for n, unit in zip(clock.groups(), _SECONDS.values(), strict=True))
    elif re.fullmatch(f"(?:{_AMOUNT})+", text):
        seconds = sum(float(n) * _SECONDS[unit[0]] for n, unit in re.findall(_AMOUNT, text))
    elif re.fullmatch(r"\d+:\d+", text):
        raise InputError(f"{text!r} could be hours:minutes or minutes:seconds. Write HH:MM:SS")
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"{text[:60]!r} is not a positive duration. Write it like 90s, 10m, 2h or 01:30:00")
    return seconds


def _decimal(given: Any) -> Decimal:
    """A finite number, read as a Decimal so that a large whole number keeps all its digits."""
    if isinstance(given, list | dict):
        raise ValueError("expected one number here")
    if given is None:
        raise ValueError("it has no value. Write a colon and a space before the number, like `K: 1`")
    text = str(given).strip()
    spelling = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text.lower())  # Fortran's 1d-3
    spelling = re.sub(r"\.(?=nan|inf)", "", spelling)  # YAML's .nan and .inf
    try:
        number = Decimal(spelling)
    except InvalidOperation:
        hint = "Use a decimal point, no thousands separator, and [ ] round a list" if "," in text else ""
        raise ValueError(f"{text[:60]!r} is not a number. {hint or 'Write it like 2, 0.5 or 1e5'}") from None
    if not number.is_finite() or not math.isfinite(float(number)):
        raise ValueError(f"{text[:60]} is not a finite number. Give a finite one")
    return number


def to_real(given: Any) -> float:
    return float(_decimal(given)) + 0.0  # adding zero turns -0.0 into 0.0


def to_integer(given: Any) -> int:
    number = _decimal(given)
    if number != number.to_integral_value():
        raise ValueError(f"{given} is not a whole number. Give a whole one")
    if abs(number) >= 2**63:
        raise ValueError(f"{number:.3g} is too large. Stay below 2^63")
    return int(number)


def _to_word(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


Word = BeforeValidator(_to_word)  # add it to the type of a word, which may then be in any letter case
Real = Annotated[float, BeforeValidator(to_real)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Index = Annotated[Integer, Field(ge=0)]
Count = Annotated[Integer, Field(ge=1)]
Duration = Annotated[float, BeforeValidator(parse_duration)]


def with_keys(keys: dict[str, Any]) -> Callable[[type[S]], type[S]]:
    """A decorator that adds keys to a section. `keys` has a pair (type, default) for each name.

    This is how the keys of the equation and the settings of the methods become keys of a config.
    """

    def extend(section: type[S]) -> type[S]:
        return create_model(section.__name__, __base__=section, __module__=section.__module__, **keys)

    return extend
