"""A whole config: its sections, what they must say together, and reading one."""

import logging
import math
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ValidationError, model_validator

from hpcring.config.fields import Section, Word
from hpcring.config.record import Record, chosen
from hpcring.config.resources import Resources
from hpcring.config.sections import Grid, ModelSection, Start, Time
from hpcring.config.yaml_file import Document, read_yaml
from hpcring.errors import InputError
from hpcring.integrate.methods import DEFAULT_METHOD, setting_names
from hpcring.integrate.protocol import Protocol, make_protocol
from hpcring.model.equations import DEFAULT_MODEL, defaults
from hpcring.model.parameters import SettingError
from hpcring.observe.recorders.base import Recorder

log = logging.getLogger(__name__)


class Config(Section):
    mode: Annotated[Literal["dynamics", "threshold"], Word] = "dynamics"
    model: ModelSection = ModelSection()
    grid: Grid
    start: Start = Start()
    time: Time = Time()
    record: Record = Record()
    slurm: Resources = Resources()

    def protocol_at(self, point: dict[str, float]) -> Protocol:
        """The protocol of the runs that have these values on the grid's further axes."""
        fixed: dict[str, Any] = {name: getattr(self.model, name) for name in defaults()}
        fixed |= dict(self.time if self.mode == "dynamics" else Time()) | point
        return make_protocol(**fixed)

    def protocols(self, size: int) -> Iterator[Protocol]:
        """One for each combination of the grid's further axes, of which the last varies fastest."""
        varied = self.grid.axes_at(size)
        for values in product(*varied.values()):
            yield self.protocol_at(dict(zip(varied, values, strict=True)))

    @property
    def protocol(self) -> Protocol:
        """The first; without axes, the only one."""
        return next(self.protocols(self.grid.N[0]))

    @property
    def is_default_model(self) -> bool:
        """Whether all its runs have the one equation that a config gets by default, at any coupling."""
        return not self.grid.axes and isinstance(self.protocol.model, DEFAULT_MODEL)

    def recorders(self, size: int, protocol: Protocol | None = None) -> list[Recorder]:
        return [kind(protocol or self.protocol, size, **settings) for kind, settings in chosen(self.record)]

    @model_validator(mode="after")
    def _consistent(self) -> "Config":
        if self.mode == "threshold":
            unused = {
                "grid.delta": self.grid.delta is not None,
                "grid.continuation": self.grid.continuation != "none",
                "start": self.start != Start(),
                "record": self.record != Record(),
                "time.method": self.time.method != DEFAULT_METHOD,
            }
            for name in setting_names():
                if name not in setting_names(DEFAULT_METHOD):
                    unused[f"time.{name}"] = getattr(self.time, name) is not None
            for key in filter(unused.get, unused):
                raise ValueError(
                    f"{key}: a threshold sweep integrates nothing and finds delta itself. Remove the key"
                )
        elif self.grid.delta is None:
            raise ValueError(
                "grid.delta: missing. Give the widths, like `delta: [1.9, 2.0, 2.1]`, or 0 for none"
            )
        for name in self.grid.axes:
            if getattr(self.model, name) != defaults()[name]:
                raise ValueError(f"model.{name}: grid.{name} gives its values too. Keep one of the two")
        try:
            for size in self.grid.N:
                self._check_runs(size)
        except SettingError as error:
            raise ValueError(f"{self._place_of(error.keys)}: {error}") from None
        return self

    def _check_runs(self, size: int) -> None:
        protocols = list(self.protocols(size))
        for model in (each.model for each in protocols):
            model.check_size(size)
            if not model.certificate and self.mode == "threshold":
                raise ValueError(
                    f"mode: there is no exact threshold: {model.why_no_certificate}. Use dynamics"
                )
            if not model.certificate and self.time.insists_on_stopping:
                raise ValueError(
                    f"time.stop_when_locked: there is no certificate of locking: {model.why_no_certificate}. "
                    "Remove the key, and runs stop early only where there is one"
                )
            if not model.locking and self.start.state == "level":
                raise ValueError(f"start.state: {model.why_no_levels}. Start from `twisted` or `random`")
        for each in {each.family: each for each in protocols}.values():
            for recorder in self.recorders(size, each):
                recorder.check()

    def _place_of(self, keys: tuple[str, ...]) -> str:
        """Where in the config to point for an error in these keys: at an axis, if one of them is."""
        if not keys:
            return "time"
        for key in keys:
            if key in self.grid.axes:
                return f"grid.{key}"
        return f"{'model' if keys[0] in defaults() else 'time'}.{keys[0]}"

    def resolved(self) -> dict[str, Any]:
        """Plain values with every default filled in; itself a valid config."""
        plain = self.model_dump(mode="json")
        cutoff = self.model.largest_counted
        plain["model"]["cutoff"] = cutoff if math.isfinite(cutoff) else "none"
        if self.mode == "dynamics":
            plain["time"] |= self.protocol.method.settings
        if not self.is_default_model and "stop_when_locked" not in self.time.model_fields_set:
            plain["time"]["stop_when_locked"] = None
        return plain


def read_config(source: str | os.PathLike[str] | dict[str, Any]) -> Config:
    """The config in a YAML file or a dict. Files that it names are found from the YAML file's folder."""
    if isinstance(source, dict):
        name, folder, document = "config", Path(), Document(source, {})
    else:
        name, folder, document = str(source), Path(source).parent, read_yaml(Path(source))
    try:
        config = Config.model_validate(document.content)
    except ValidationError as error:
        raise InputError(_explain(name, document, error.errors()[0])) from None
    for place in document.blank:
        log.warning(
            "%s, line %d: %s has no value, so it keeps its default. Give it a value, or remove it.",
            name,
            document.lines[place],
            ".".join(place),
        )
    located = {}
    for section, key in (("model", "frequencies"), ("start", "phases")):
        part = getattr(config, section)
        if (path := getattr(part, key)) is not None:
            located[section] = part.model_copy(update={key: (folder / os.path.expanduser(path)).absolute()})
    return config.model_copy(update=located)


def _explain(name: str, document: Document, error: Any) -> str:
    # The parts with brackets name the branches of a union, not keys.
    where = tuple(str(part) for part in error["loc"] if "[" not in str(part))
    given = str(error["input"])[:60]
    if error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        example = ", like `grid: {N: 64, delta: [1.9, 2.1], seeds: 10}`" if where == ("grid",) else ""
        problem = f"missing. Add it{example}"
    elif error["type"] == "model_type":
        problem = f"expected keys here, not {given!r}. Write `key: value` lines, indented under their section"
    else:
        problem = f"{given!r} will not do. {error['msg'].replace('Input', 'It', 1)}"
    place = tuple(part.lower() for part in where)
    if problem.startswith("unknown key"):
        place += (problem.split("'")[1].lower(),) if "'" in problem else ()
    elif not where:
        place = tuple(problem.partition(":")[0].split("."))
    while place and place not in document.lines:
        place = place[:-1]
    line = f", line {document.lines[place]}" if place else ""
    return f"{name}{line}: {'.'.join(where) + ': ' if where else ''}{problem}."
