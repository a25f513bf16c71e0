"""A whole config, and `read_config`, which reads and checks one.

A config describes a sweep: a grid of runs over the size N, the width Δ and the seed. Its further axes are any
parameters of the model that the grid also varies, such as the noise. `sections.py`, `record.py` and
`resources.py` check each section on its own. This file checks that they agree with each other, and turns any
error into one message that names the file, line and key.

It also makes the runs' protocols. A protocol (`integrate/protocol.py`) is the model, the method and the
windows of time, so there is one for each combination of values on the further axes.
"""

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
    """A checked config, with a field for each section. docs/config.md lists the keys."""

    mode: Annotated[Literal["dynamics", "threshold"], Word] = "dynamics"
    model: ModelSection = ModelSection()
    grid: Grid
    start: Start = Start()
    time: Time = Time()
    record: Record = Record()
    slurm: Resources = Resources()

    def protocol_at(self, point: dict[str, float]) -> Protocol:
        """The protocol of the runs that have these values on the grid's further axes."""
        keys: dict[str, Any] = {name: getattr(self.model, name) for name in defaults()}
        keys |= dict(self.time if self.mode == "dynamics" else Time())  # a threshold sweep ignores `time`
        keys |= point
        return make_protocol(**keys)

    def protocols(self, size: int) -> Iterator[Protocol]:
        """A protocol for each combination of values on the further axes. The last axis varies fastest."""
        varied = self.grid.axes_at(size)
        for values in product(*varied.values()):
            yield self.protocol_at(dict(zip(varied, values, strict=True)))

    @property
    def protocol(self) -> Protocol:
        """The first protocol of the smallest size. Without further axes it is the only one."""
        return next(self.protocols(self.grid.N[0]))

    @property
    def is_default_model(self) -> bool:
        """Whether the grid has no further axis, and its equation is the paper's, at any coupling."""
        return not self.grid.axes and isinstance(self.protocol.model, DEFAULT_MODEL)

    def recorders(self, size: int, protocol: Protocol | None = None) -> list[Recorder]:
        """The recorders that `record:` asks for, at this size and protocol (by default the first)."""
        return [kind(protocol or self.protocol, size, **settings) for kind, settings in chosen(self.record)]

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
        for name in self.grid.axes:
            if getattr(self.model, name) != defaults()[name]:
                raise ValueError(f"model.{name}: grid.{name} gives its values too. Keep one of the two")
        try:
            for size in self.grid.N:
                self._check_runs(size)
        except SettingError as error:
            raise ValueError(f"{self._place_of(error.keys)}: {error}") from None
        return self

    def _keys_for_dynamics(self) -> list[str]:
        """The keys that are set here, and that a threshold sweep refuses."""
        is_set = {
            "grid.delta": self.grid.delta is not None,
            "grid.continuation": self.grid.continuation != "none",
            "start": self.start != Start(),
            "record": self.record != Record(),
            "time.method": self.time.method != DEFAULT_METHOD,
        }
        for name in setting_names():
            if name not in setting_names(DEFAULT_METHOD):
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
        # Protocols of one family have records of the same shape, so one of each is enough.
        for protocol in {each.family: each for each in protocols}.values():
            for recorder in self.recorders(size, protocol):
                recorder.check()

    def _place_of(self, keys: tuple[str, ...]) -> str:
        """The config key to name for an error in these parameters or settings. An axis is preferred."""
        if not keys:
            return "time"
        for key in keys:
            if key in self.grid.axes:
                return f"grid.{key}"
        return f"{'model' if keys[0] in defaults() else 'time'}.{keys[0]}"

    def resolved(self) -> dict[str, Any]:
        """The config as plain values with every default filled in. Results store it, and it reads back."""
        plain = self.model_dump(mode="json")
        cutoff = self.model.largest_counted
        plain["model"]["cutoff"] = cutoff if math.isfinite(cutoff) else "none"
        if self.mode == "dynamics":
            plain["time"] |= self.protocol.method.settings
        if not self.is_default_model and "stop_when_locked" not in self.time.model_fields_set:
            plain["time"]["stop_when_locked"] = None  # a written `true` would insist on a certificate
        return plain


def read_config(source: str | os.PathLike[str] | dict[str, Any]) -> Config:
    """Read and check the config in a YAML file or a dict. Raises InputError for the first fault in it.

    The names of files in it are made absolute, from the YAML file's folder or else from the working folder.
    """
    if isinstance(source, dict):
        name, folder, document = "config", Path(), Document(source, {})
    else:
        name, folder, document = str(source), Path(source).parent, read_yaml(Path(source))
    try:
        config = Config.model_validate(document.content)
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

    # Find the line of the key at fault, or else that of the nearest section around it.
    place = tuple(part.lower() for part in where)
    if problem.startswith("unknown key") and "'" in problem:
        place += (problem.split("'")[1].lower(),)
    elif not where:  # a check of the whole config, whose message starts with the key
        place = tuple(problem.partition(":")[0].split("."))
    while place and place not in document.lines:
        place = place[:-1]
    line = f", line {document.lines[place]}" if place else ""
    key = f"{'.'.join(where)}: " if where else ""
    return f"{name}{line}: {key}{problem}."
