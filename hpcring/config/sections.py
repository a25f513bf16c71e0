"""The sections `model`, `grid`, `start` and `time` of a config, each checked on its own.

Each class is a pydantic model whose fields are the section's keys, and docs/config.md says what they mean.
`with_keys` adds those of the equation from `model/parameters.py`, and the settings of the methods.
`schema.py` checks the sections against each other.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from hpcring.config import axes
from hpcring.config.axes import Search
from hpcring.config.fields import (
    Index,
    Integer,
    NonNegative,
    Positive,
    Real,
    Section,
    Word,
    to_real,
    with_keys,
)
from hpcring.engine.methods import DEFAULT_METHOD, METHODS, SETTINGS
from hpcring.model.frequencies import DISTRIBUTIONS
from hpcring.model.language.syntax import parse
from hpcring.model.parameters import DEFAULTS, KEYS, POSSIBLE_AXES, Parameter, SettingError
from hpcring.model.slips import tidy_name
from hpcring.observe.series.requests import TAKEN_NAMES, read_conditions

# A parameter of a typed equation cannot have one of these names, which keys and arrays already have.
_TAKEN_NAMES = {
    *TAKEN_NAMES,
    *"""base_seed continuation along parameters kernel equation boundary dimension distribution cutoff
    frequencies sampling omega phases mean_velocity last_slip sites edges site_edges active turns tick
    lock_tick angles noise_key sums squares last fresh values stop_tick whole_turns tangents log_growth
    t survival width slip_angle""".split(),  # noqa: SIM905
}


def _words_for(meaning: Any, *words: str) -> BeforeValidator:
    """A validator that reads any of these words as the value `meaning`, and lets all else through."""
    return BeforeValidator(lambda given: meaning if str(given).strip().lower() in words else given)


def _one_number(given: Any) -> Any:
    if isinstance(given, list | dict):
        raise ValueError("expected one number here. For several, move the key to `grid`")
    return given


def _type_of(key: Parameter) -> Any:
    """The config's type for a key of the equation."""
    if isinstance(key.default, str):
        return Annotated[str, Word] if key.choices else str
    return _Number if isinstance(key.default, float) else Integer


_Number = Annotated[Real, BeforeValidator(_one_number)]
_Cutoff = Annotated[Positive | Literal["none"] | None, Word, _words_for("none", "inf", ".inf", "off")]


@with_keys({name: (_type_of(key), key.default) for name, key in KEYS.items()})
class ModelSection(Section):
    """The frequencies, and the keys of the equation."""

    distribution: Annotated[str, Word] = "uniform"
    cutoff: _Cutoff = None  # None takes the distribution's default, and "none" counts every site
    frequencies: Path | None = None  # a file with ω/Δ for each site, in place of random numbers
    sampling: Annotated[Literal["random", "regular"], Word] = "random"
    parameters: dict[str, _Number] = Field(default_factory=dict)  # the values of the names in `equation`
    slip_angle: str | None = None  # None takes the one that follows from the equations of the sweep

    @field_validator("dimension", check_fields=False)
    @classmethod
    def _possible(cls, dimension: int) -> Any:
        return KEYS["dimension"].checked("dimension", dimension)

    @field_validator("equation", check_fields=False)
    @classmethod
    def _readable(cls, given: str, info: ValidationInfo) -> str:
        text = parse(given, info.data.get("dimension", 1)) if given else None
        for name, node in text.parameters.items() if text else ():
            if text and name in _TAKEN_NAMES:
                raise text.mistake(
                    node, f"A sweep uses the name {name} for something else. Rename this parameter"
                )
        return given

    @model_validator(mode="after")
    def _named_slip_angle(self) -> "ModelSection":
        try:
            _ = self.slips_name
        except SettingError as error:
            raise ValueError(f"model.slip_angle: {error}") from None
        return self

    @property
    def slips_name(self) -> str:
        """The slip angle that the user has chosen, in one spelling, or an empty text."""
        return tidy_name(self.slip_angle, self.declared["dimension"]) if self.slip_angle else ""

    @property
    def declared(self) -> dict[str, Any]:
        """The value of each key of the equation."""
        return {name: getattr(self, name) for name in DEFAULTS}

    @field_validator("distribution")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in DISTRIBUTIONS:
            raise ValueError(f"{name[:60]!r} is unknown. Choose from: {', '.join(DISTRIBUTIONS)}")
        return name

    @property
    def largest_counted(self) -> float:
        """The cutoff as a number: the largest |ω| of a site that counts in the averages over the ring."""
        if self.cutoff is None:
            return DISTRIBUTIONS[self.distribution].cutoff
        return math.inf if self.cutoff == "none" else self.cutoff


# These stand outside the class. From Python 3.14 on, an annotation inside it would find the property `axes`.
_Sizes = Annotated[list[int], PlainValidator(axes.sizes)]
_Deltas = Annotated[Any, PlainValidator(axes.deltas)]
_Axis = Annotated[Any, PlainValidator(axes.reals)]
_Seeds = Annotated[Any, PlainValidator(axes.seeds)]
_Continuation = Annotated[Literal["none", "up", "down", "both"], Word, _words_for("none", "false", "no")]
_Axes = dict[str, _Axis]


class _Along(Section):
    """The long form of `grid.continuation`."""

    along: str = "delta"
    direction: _Continuation = "up"


@with_keys(dict.fromkeys(POSSIBLE_AXES, (_Axis, None)))
class Grid(Section):
    """The sizes, widths and seeds, and a key for each parameter that may be an axis."""

    N: _Sizes
    delta: _Deltas = None
    seeds: _Seeds = 1
    base_seed: Index = 0
    continuation: _Continuation = "none"  # the direction in which each run starts from the last
    # These two are not keys of a config, but come from others.
    along: str = Field("delta", exclude=True)  # the axis of the continuation
    parameters: _Axes = Field(default_factory=dict, exclude=True)  # the axes of a typed equation

    @model_validator(mode="before")
    @classmethod
    def _continuation_along(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, dict) else ():
            if str(key).lower() == "continuation" and isinstance(value, dict):
                long_form = _Along.model_validate(value)
                return given | {key: long_form.direction, "along": long_form.along.strip()}
        return given

    @field_validator("along")
    @classmethod
    def _in_lower_case_if_built_in(cls, name: str) -> str:
        return "delta" if name.lower() == "delta" else name

    @model_serializer(mode="wrap")
    def _as_typed(self, plain: Callable[["Grid"], dict[str, Any]]) -> dict[str, Any]:
        """The keys as a config has them."""
        keys = plain(self)
        if self.along != "delta":
            keys["continuation"] = {"along": self.along, "direction": self.continuation}
        own = self.parameters.items()
        return keys | {name: a if isinstance(a, list) else a.model_dump(mode="json") for name, a in own}

    @model_validator(mode="before")
    @classmethod
    def _no_other_axes(cls, given: Any) -> Any:
        keys = [str(key).lower() for key in given] if isinstance(given, dict) else []
        for name in keys:
            if name in KEYS and name not in POSSIBLE_AXES:
                advice = "Move it to `model`, and run a sweep for each value"
                raise ValueError(f"{name} cannot be an axis. {advice}")
        return given

    def deltas_at(self, size: int) -> list[float]:
        """The sorted widths Δ for rings of this size."""
        if self.delta is None:
            return []
        return axes.checked_deltas(axes.values_at(self.delta, size), f" (grid.delta at N = {size})")

    @property
    def searches(self) -> dict[str, Search]:
        """The axes whose values are left to a search, by name. A valid config has one at most."""
        every = self._given_axes | {"delta": self.delta}
        return {name: axis for name, axis in every.items() if isinstance(axis, Search)}

    @property
    def points(self) -> int:
        """The most combinations of N and the axes that are not searched."""
        given = [*self._given_axes.values(), self.delta]
        return len(self.N) * math.prod(axes.count(a) for a in given if not isinstance(a, Search))

    def with_values(self, name: str, values: list[float]) -> "Grid":
        """A copy in which this axis has these values."""
        own = {"parameters": self.parameters | {name: values}}
        return self.model_copy(update=own if name in self.parameters else {name: values})

    @property
    def axes(self) -> list[str]:
        """The names of its further axes: the parameters of the model that it varies."""
        return list(self._given_axes)

    @property
    def _given_axes(self) -> dict[str, Any]:
        declared = {name: getattr(self, name) for name in POSSIBLE_AXES if getattr(self, name) is not None}
        return declared | dict(sorted(self.parameters.items()))

    def axes_at(self, size: int) -> dict[str, list[float]]:
        """The sorted values of each further axis for rings of this size, by name."""
        return {name: axes.values_at(axis, size) for name, axis in self._given_axes.items()}

    def seeds_at(self, size: int) -> range | list[int]:
        seeds = self.seeds[size] if isinstance(self.seeds, dict) else self.seeds
        return range(seeds) if isinstance(seeds, int) else seeds

    @model_validator(mode="after")
    def _within_limits(self) -> "Grid":
        if isinstance(self.seeds, dict) and (missing := set(self.N) - set(self.seeds)):
            raise ValueError(f"`seeds` has no count for N = {min(missing)}. Give one for each size")
        if self.along not in ("delta", *self.axes):
            choices = ", ".join(["delta", *self.axes])
            raise ValueError(
                f"the continuation is along {self.along[:60]!r}, which is no axis. Choose from: {choices}"
            )
        equations = math.prod(map(axes.count, self._given_axes.values()))
        if equations * len(self.N) > axes.MOST_EQUATIONS:
            raise ValueError(
                f"N and {', '.join(self.axes)} have {equations * len(self.N):,} combinations, and the limit "
                f"is {axes.MOST_EQUATIONS:,}. Use fewer values, or split the sweep"
            )
        directions = 2 if self.continuation == "both" else 1
        points = equations * axes.count(self.delta) * directions
        runs = points * sum(len(self.seeds_at(size)) for size in self.N)
        if runs > axes.MOST_RUNS or points * len(self.N) > 10 * axes.MOST_DELTAS:
            raise ValueError(
                f"{runs:,} runs are too many: the limits are {axes.MOST_RUNS:,} runs and "
                f"{10 * axes.MOST_DELTAS:,} points of the grid. Use fewer, or split the sweep"
            )
        for size in self.N:
            self.deltas_at(size)  # raises if a width that depends on N is out of bounds
        return self


class Start(Section):
    """The phases at t = 0. `sweep/starts.py` makes them."""

    state: Annotated[Literal["random", "level", "twisted", "file"], Word] = "random"
    winding: Integer = 0  # which locked level, or which twisted state
    noise: NonNegative = 0.0  # the standard deviation of a Gaussian that is added to each phase, in radians
    phases: Path | None = None  # a file with a phase for each site, in radians

    @model_validator(mode="before")
    @classmethod
    def _implied_state(cls, given: Any) -> Any:
        """`start: level` is short for `state: level`, and `phases` alone implies `state: file`."""
        if isinstance(given, str):
            return {"state": given}
        if isinstance(given, dict):
            keys = {str(key).lower() for key, value in given.items() if value}
            if "phases" in keys and "state" not in keys:
                return given | {"state": "file"}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> "Start":
        if (self.state == "file") != (self.phases is not None):
            raise ValueError("`phases: FILE` and `state: file` go together. Give both or neither")
        if self.winding and self.state not in ("level", "twisted"):
            raise ValueError(
                "`winding` chooses a level or a twist. Add `state: level` or `twisted`, or remove it"
            )
        if self.noise and self.state == "random":
            raise ValueError(
                "`noise` does nothing to random phases. Add `state: level`, or remove it. The noise in the "
                "equation is model.noise"
            )
        return self


_Method: TypeAlias = Annotated[Literal[tuple(METHODS)], Word]  # type: ignore[valid-type]
_Setting = Annotated[Positive | None, _words_for(None, "auto", "default")]
_Conditions = Annotated[Any, PlainValidator(lambda given: read_conditions(given, "time.stop_when", to_real))]


@with_keys(dict.fromkeys(SETTINGS, (_Setting, None)))
class Time(Section):
    """The method, the lengths of the transient and the measuring window, and every method's settings."""

    method: _Method = DEFAULT_METHOD
    transient: NonNegative = 4000.0
    measure: Positive = 2000.0
    stop_when_locked: bool = True  # by default, in those runs whose model has a certificate of locking
    stop_when: _Conditions = Field(default_factory=dict)

    @property
    def windows(self) -> dict[str, float]:
        """The transient and the measuring time. By default, a run that may stop is measured from t = 0."""
        if not self.stop_when or "transient" in self.model_fields_set:
            return {"transient": self.transient, "measure": self.measure}
        is_set = "measure" in self.model_fields_set
        return {"transient": 0.0, "measure": self.measure if is_set else self.transient + self.measure}

    @property
    def insists_on_stopping(self) -> bool:
        """Whether the user wrote `stop_when_locked: true`. Then every run's model must have a certificate."""
        return self.stop_when_locked and "stop_when_locked" in self.model_fields_set
