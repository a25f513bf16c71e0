"""A whole config, and `read_config`, which reads and checks one.

A config describes a sweep: a grid of runs over the size N, the width Δ and the seed. Its further axes are any
parameters of the model that the grid also varies, such as the noise. `sections.py`, `goal.py`, `record.py`
and `resources.py` check each section on its own. This file checks that they agree with each other, and turns
any error into one message that names the file, line and key.

It also makes the runs' protocols. A protocol (`engine/protocol.py`) is the model, the method and the
windows of time, so there is one for each combination of values on the further axes.
"""

import logging
import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from hpcring.config.axes import SCANNED
from hpcring.config.definitions import Definitions, slip_angle_for, telling_points
from hpcring.config.fields import Section, Word, to_real
from hpcring.config.goal import Goal, check_goal
from hpcring.config.record import Record, chosen
from hpcring.config.resources import Resources
from hpcring.config.sections import Grid, ModelSection, Start, Time
from hpcring.config.yaml_file import Document, read_yaml
from hpcring.engine.methods import DEFAULT_METHOD, SETTINGS
from hpcring.engine.protocol import Protocol, make_protocol
from hpcring.errors import InputError
from hpcring.model.language.syntax import EMPTY, identifier, parse, require_distinct
from hpcring.model.model import make_model, names_in
from hpcring.model.parameters import DEFAULTS, KEYS, SettingError
from hpcring.observe.recorders.base import Recorder
from hpcring.observe.series.base import Observable
from hpcring.observe.series.requests import TAKEN_NAMES, Request, check_names, observables, read_requests

log = logging.getLogger(__name__)

_EXAMPLES = {  # of keys that must be given
    "grid": "grid: {N: 64, delta: [1.9, 2.1], seeds: 10}",
    "goal.of": "of: slip_free",
    "goal.error": "error: 0.005",
}


class Config(Section):
    """A checked config, with a field for each section. docs/config.md lists the keys."""

    mode: Annotated[Literal["dynamics", "threshold"], Word] = "dynamics"
    model: ModelSection = ModelSection()
    grid: Grid
    goal: Goal | None = None
    start: Start = Start()
    time: Time = Time()
    record: Record = Record()
    observe: Any = ()  # a `Request` for each entry
    slurm: Resources = Resources()
    _definitions: Definitions = PrivateAttr(Definitions())

    @field_validator("observe")
    @classmethod
    def _requests(cls, given: Any, info: ValidationInfo) -> tuple[Request, ...]:
        return read_requests(given, (info.context or {}).get("folder", Path()), to_real)

    @field_serializer("observe")
    def _as_typed(self, requests: tuple[Request, ...]) -> dict[str, Any]:
        return {each.name: each.as_typed() for each in requests}

    @field_validator("grid", mode="before")
    @classmethod
    def _own_axes(cls, given: Any, info: ValidationInfo) -> Any:
        """Gather the keys that are parameters of a typed equation. In their names, the letter case counts."""
        if not isinstance(given, dict) or "model" not in info.data:
            return given
        if not (names := names_in(info.data["model"].declared, map(str, given))):
            return given
        known = {name.lower() for name in Grid.model_fields if name not in ("along", "parameters")}
        require_distinct(
            (key for key in map(str, given) if identifier(key) in map(identifier, names)), "grid"
        )
        for key in map(str, given):
            if key not in names and re.sub(r"[-\s]+", "_", key.strip().lower()) not in known:
                choices = ", ".join(["N", "delta", "noise", *names, "seeds", "base_seed", "continuation"])
                raise ValueError(f"unknown key {key[:60]!r}. With this equation the keys here are: {choices}")
        own = {key: values for key, values in given.items() if key in names and values is not None}
        return {key: values for key, values in given.items() if key not in names} | {"parameters": own}

    @property
    def names(self) -> list[str]:
        """The parameters that the typed equation has, if there is one."""
        return names_in(self.model.declared, [*self.model.parameters, *self.grid.parameters])

    @property
    def definitions(self) -> Definitions:
        return self._definitions

    def keeping(self, definitions: Definitions, stored: dict[str, Any]) -> "Config":
        """A copy for a file with these definitions and this stored protocol. What the user has set stays."""
        model, time = self.resolved()["model"], self.time
        if any(stored.get(f"model.{key}", DEFAULTS[key]) != model[key] for key in ("equation", "dimension")):
            return self  # the file is of another sweep, and its slip angle may not even exist here
        if time.stop_when and stored.get("time.transient") == time.transient:  # the default of format 3
            time = time.model_copy(update={"transient": time.transient})
        copy = self.model_copy(update={"time": time})
        copy._definitions = replace(definitions, slip_angle=self.model.slips_name or definitions.slip_angle)
        if copy.definitions.slip_angle != self.definitions.slip_angle:
            copy.protocol.model.check_size(self.grid.N[0])
        return copy

    def _model_keys(self, point: dict[str, float], size: int) -> dict[str, Any]:
        """The arguments of `make_model` for this N, and these values on the grid's further axes."""
        own = {name: value for name, value in point.items() if name in self.grid.parameters}
        keys = self.model.declared | {name: point[name] for name in point.keys() - own}
        return keys | {"parameters": self.model.parameters | own, "size": size}

    def protocol_at(self, point: dict[str, float], size: int) -> Protocol:
        """The protocol of the runs that have this N, and these values on the grid's further axes."""
        time = self.time if self.mode == "dynamics" else Time()  # a threshold sweep ignores `time`
        keys: dict[str, Any] = self._model_keys(point, size) | dict(time) | time.windows
        del keys["stop_when"]  # the observables hold those conditions
        chosen = self.definitions
        return make_protocol(**keys, slip_angle=chosen.slip_angle, noise_substeps=chosen.noise_substeps)

    def _natural_slip_angle(self) -> str:
        sizes = sorted({self.grid.N[0], self.grid.N[-1]})
        points = ((point, size) for size in sizes for point in telling_points(self.grid.axes_at(size)))
        return slip_angle_for([make_model(**self._model_keys(*each)) for each in points])

    def seeds_at(self, size: int) -> range | list[int]:
        """The seeds of each point. With a goal, those that it may come to need."""
        return range(self.goal.most_runs) if self.goal else self.grid.seeds_at(size)

    def without_goal(self) -> "Config":
        """A plain grid that is like the most that the goal may run. A search becomes its first values."""
        if not self.goal:
            return self
        grid, seeds = self.grid, self.goal.most_runs
        for name, search in grid.searches.items():
            grid, seeds = grid.with_values(name, search.values()), seeds // SCANNED
        return self.model_copy(update={"goal": None, "grid": grid.model_copy(update={"seeds": seeds})})

    def points(self, size: int) -> Iterator[dict[str, float]]:
        """Each combination of values on the further axes. The last axis varies fastest."""
        varied = self.grid.axes_at(size)
        return (dict(zip(varied, values, strict=True)) for values in product(*varied.values()))

    def protocols(self, size: int) -> Iterator[Protocol]:
        return (self.protocol_at(point, size) for point in self.points(size))

    @property
    def protocol(self) -> Protocol:
        """The first protocol of the smallest size. Without further axes it is the only one."""
        return next(self.protocols(self.grid.N[0]))

    @property
    def is_default_model(self) -> bool:
        """Whether the grid has no further axis, and the keys give the paper's ring, at any coupling."""
        return not self.grid.axes and not self.names and self.protocol.model.is_papers_ring

    def recorders(self, size: int, protocol: Protocol | None = None) -> list[Recorder]:
        """Those that `record:` and `observe:` ask for, at this size and protocol (by default the first)."""
        protocol = protocol or self.protocol
        sites = protocol.model.lattice.sites(size)
        records = [kind(protocol, sites, **settings) for kind, settings in chosen(self.record)]
        arguments = (self.observe, self.time.stop_when, protocol, sites, self._fixed)
        return [*records, *observables(*arguments, time_means=self.definitions.time_means)]

    @property
    def _fixed(self) -> dict[str, Any]:
        """The values under `model` that are parameters of its equation. An axis replaces its own."""
        numbers = {name: value for name, value in self.model.declared.items() if not isinstance(value, str)}
        del numbers["dimension"]
        return (
            {"noise": numbers["noise"]} | self.model.parameters
            if self.model.declared["equation"]
            else numbers
        )

    def check_columns(self) -> None:
        """Raise InputError if observables clash by name, or `time.stop_when` names none of their columns."""
        made = [each for each in self.recorders(self.grid.N[0]) if isinstance(each, Observable)]
        check_names(made, self.time.stop_when, "time.stop_when", [*TAKEN_NAMES, *DEFAULTS, *self.names])

    @model_validator(mode="after")
    def _consistent(self) -> "Config":
        """Check the sections against each other. A message starts with its key, for `_explain` to find."""
        if self.mode == "threshold":
            if keys := self._keys_for_dynamics():
                reason = "a threshold sweep integrates nothing and finds delta itself"
                raise ValueError(f"{keys[0]}: {reason}. Remove the key")
        elif self.grid.delta is None:
            advice = "Give the widths, like `delta: [1.9, 2.0, 2.1]`, or 0 for none"
            raise ValueError(f"grid.delta: missing. {advice}")
        check_goal(self.goal, self.grid.searches, self.grid.points)
        if self.goal and "seeds" in self.grid.model_fields_set:
            raise ValueError("grid.seeds: the goal chooses the seeds. Remove the key, or set goal.most_runs")
        if self.goal and self.grid.continuation != "none":
            raise ValueError("grid.continuation: a goal needs runs that start afresh. Keep one of the two")
        for name in self.grid.axes:
            is_own = name in self.grid.parameters
            if name in self.model.parameters if is_own else getattr(self.model, name) != DEFAULTS[name]:
                key = f"model.parameters.{name}" if is_own else f"model.{name}"
                raise ValueError(f"{key}: grid.{name} gives its values too. Keep one of the two")
        try:
            if self.mode == "dynamics":
                self._definitions = Definitions(self.model.slips_name or self._natural_slip_angle())
            for size in self.grid.N:
                self._check_runs(size)
        except SettingError as error:
            raise ValueError(f"{self._place_of(error.keys)}: {error}") from None
        self.check_columns()
        return self

    def _keys_for_dynamics(self) -> list[str]:
        """The keys that are set here, and that a threshold sweep refuses."""
        is_set = {
            "grid.delta": self.grid.delta is not None,
            "grid.continuation": self.grid.continuation != "none",
            "model.slip_angle": bool(self.model.slip_angle),
            "start": self.start != Start(),
            "record": self.record != Record(),
            "observe": bool(self.observe),
            "time.stop_when": bool(self.time.stop_when),
            "time.method": self.time.method != DEFAULT_METHOD,
        }
        for name, method in SETTINGS.items():
            if method != DEFAULT_METHOD:
                is_set[f"time.{name}"] = getattr(self.time, name) is not None
        return [key for key in is_set if is_set[key]]

    def _check_runs(self, size: int) -> None:
        """Check that every model and recorder at this size can do what the config asks of it."""
        protocols = list(self.protocols(size))
        for model in (each.model for each in protocols):
            model.check_size(size)
            if not model.certificate and self.mode == "threshold":
                reason = model.why_no_certificate
                raise ValueError(f"mode: there is no exact threshold: {reason}. Use dynamics")
            if not model.certificate and self.time.insists_on_stopping:
                raise ValueError(
                    f"time.stop_when_locked: there is no certificate of locking: {model.why_no_certificate}. "
                    "Remove the key, and runs stop early only where there is one"
                )
            if not model.locking and self.start.state == "level":
                raise ValueError(f"start.state: {model.why_no_levels}. Start from `twisted` or `random`")
        # Protocols of one family have records of the same shape, so one with noise and one without will do.
        for protocol in {(each.family, not each.model.noise_rate): each for each in protocols}.values():
            for recorder in self.recorders(size, protocol):
                recorder.check()

    def _place_of(self, keys: tuple[str, ...]) -> str:
        """The config key to name for an error in these parameters or settings. An axis is preferred."""
        if not keys:
            return "time"
        for key in keys:
            if key in self.grid.axes:
                return f"grid.{key}"
        return f"{'model' if keys[0] in ModelSection.model_fields else 'time'}.{keys[0]}"

    def resolved(self) -> dict[str, Any]:
        """The config as plain values with every default filled in. Results store it, and it reads back."""
        plain = self.model_dump(mode="json")
        cutoff = self.model.largest_counted
        plain["model"]["cutoff"] = cutoff if math.isfinite(cutoff) else "none"
        if text := plain["model"]["equation"]:
            plain["model"]["equation"] = parse(text, plain["model"]["dimension"]).tidy
        if self.goal:
            del plain["grid"]["seeds"]
        for section, key in (
            (plain["model"], "slip_angle"),
            (plain, "goal"),
            (plain, "observe"),
            (plain["time"], "stop_when"),
        ):
            if not section[key]:
                del section[key]
        if self.mode == "dynamics":
            plain["time"] |= self.protocol.method.settings | self.time.windows
        if not self.is_default_model and "stop_when_locked" not in self.time.model_fields_set:
            plain["time"]["stop_when_locked"] = None  # a written `true` would insist on a certificate
        return plain


def read_config(source: str | os.PathLike[str] | dict[str, Any] | Config) -> Config:
    """Read and check the config in a YAML file or a dict. Raises InputError for the first fault in it.

    The names of files in it are made absolute, from the YAML file's folder or else from the working folder.
    """
    if isinstance(source, Config):
        return source
    if isinstance(source, dict):
        name, folder, document = "config", Path(), Document(source, {})
    else:
        name, folder, document = str(source), Path(source).parent, read_yaml(Path(source))
    if ("model", "equation") in document.blank:  # its default would be another model than the user's
        where = _with_line(name, document, ("model", "equation"))
        raise InputError(f"{where}: model.equation: {EMPTY}.")
    try:
        config = Config.model_validate(document.content, context={"folder": folder})
    except ValidationError as error:
        raise InputError(_explain(name, document, error.errors()[0])) from None
    for place in document.blank:
        message = "%s, line %d: %s has no value, so it keeps its default. Give it a value, or remove it."
        log.warning(message, name, document.lines[place], ".".join(place))
    located = {}
    for section, key in (("model", "frequencies"), ("start", "phases")):
        part = getattr(config, section)
        if (path := getattr(part, key)) is not None:
            located[section] = part.model_copy(update={key: (folder / os.path.expanduser(path)).absolute()})
    return config.model_copy(update=located)


def _explain(name: str, document: Document, error: Any) -> str:
    """One of pydantic's errors as a message of the form `FILE, line N: KEY: PROBLEM`."""
    # The parts with brackets name the branches of a union, not keys.
    where = tuple(str(part) for part in error["loc"] if "[" not in str(part))
    if where[:2] == ("grid", "parameters"):  # where `_own_axes` has put the key
        where = ("grid", *where[2:])
    given = str(error["input"])[:60]
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        example = _EXAMPLES.get(".".join(where))
        problem = f"missing. Add it, like `{example}`" if example else "missing. Add it"
    elif error["type"] == "model_type":
        problem = f"expected keys here, not {given!r}. Write `key: value` lines, indented under their section"
    else:
        problem = f"{given!r} will not do. {error['msg'].replace('Input', 'It', 1)}"
    if where and re.match(rf"{re.escape('.'.join(where))}[.:]", problem):  # it names its own key
        where = ()

    place = tuple(part.lower() for part in where)
    if problem.startswith("unknown key") and "'" in problem:
        place += (problem.split("'")[1].lower(),)
        problem += _key_for_symbol(place[-1], problem) + _where_it_belongs(place)
        if place[0] == "grid" and _has_empty_equation(document):
            return f"{_with_line(name, document, ('model', 'equation'))}: model.equation: {EMPTY}."
    elif not where:  # a check of the whole config, whose message starts with the key
        place = tuple(problem.partition(":")[0].lower().split("."))
    key = f"{'.'.join(where)}: " if where else ""
    return f"{_with_line(name, document, place)}: {key}{problem}."


def _has_empty_equation(document: Document) -> bool:
    model = document.content.get("model")
    return isinstance(model, dict) and not model.get("equation", True)


def _with_line(name: str, document: Document, place: tuple[str, ...]) -> str:
    """The file's name, with the line of the key at this place, or else of the nearest section around it."""
    while place and place not in document.lines:
        place = place[:-1]
    return f"{name}, line {document.lines[place]}" if place else name


def location_of(key: str, source: object) -> str:
    """Where a key is in a config that has been read before, such as "c.yaml, line 4" for "goal.of"."""
    if not isinstance(source, str | os.PathLike):
        return "config"
    if not Path(source).is_file():  # a pipe can be read only once
        return str(source)
    return _with_line(str(source), read_yaml(Path(source)), tuple(key.split(".")))


def _key_for_symbol(given: str, problem: str) -> str:
    """A further sentence if an unknown key is the symbol, such as K, of a key that `problem` offers."""
    keys = {each.symbol.lower(): name for name, each in KEYS.items() if each.symbol}
    meant = (keys | {"δ": "delta"}).get(given)
    return f". That is the symbol of the key `{meant}`" if meant and f" {meant}" in problem else ""


def _where_it_belongs(place: tuple[str, ...]) -> str:
    """A further sentence about an unknown key at this place, if another section takes it."""
    kinds = {name: each.annotation for name, each in Config.model_fields.items()} | {"goal": Goal}
    sections = {name: getattr(kind, "model_fields", {}) for name, kind in kinds.items()}
    homes = [
        name for name, keys in sections.items() if place[-1] in map(str.lower, keys) and name != place[0]
    ]
    if homes:
        return f". This key belongs under `{homes[0]}`"
    return ". A parameter of an equation goes under `parameters`" if place[0] == "model" else ""
