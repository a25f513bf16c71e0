"""The `slurm:` section of a config, which says what `hpcring submit` asks of SLURM.

Every value ends up in a batch script. So each is checked to be a single line of the expected form, which
cannot add a line or an option of its own. The private functions each read one kind of value, and raise
ValueError with advice for the user. docs/cluster.md describes the keys.
"""

import math
import re
import shlex
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from hpcring.config.fields import Count, Duration, Index, Section, parse_duration
from hpcring.errors import InputError

_YEAR = 365 * 86400
# sbatch options that the section sets itself, or that would break a job's stopping and requeueing.
_RESERVED = {
    "account": "use the key 'account'",
    "partition": "use the key 'partition'",
    "nodes": "use the key 'nodes'",
    "ntasks": "use the key 'tasks'",
    "cpus-per-task": "use the key 'threads'",
    "time": "use the key 'time'",
    "output": "the log is OUT.h5.log",
    "array": "all jobs of an array would write to one output",
    "no-requeue": "set 'max_restarts' to 0 instead",
    "open-mode": "the log of a requeued job has to be appended to",
    "wrap": "the job has a script of its own",
}


def _line(given: Any) -> str:
    """The value as one line of printable text."""
    if isinstance(given, list | dict):
        raise ValueError("expected one piece of text here")
    text = str(given).strip()
    if not text or len(text) > 1000 or not text.isprintable():
        raise ValueError(f"{text[:60]!r} is not one line of 1 to 1000 printable characters")
    return text


def _name(given: Any) -> str:
    """The name of an account or a partition. Several are joined by commas, and SLURM chooses among them."""
    parts = given if isinstance(given, list) else _line(given).split(",")
    name = ",".join(_line(part) for part in parts)
    if not re.fullmatch(r"[\w.,:@+/-]+", name):
        raise ValueError(f"{name[:60]!r} is not a SLURM name. Use letters, digits and . _ - only")
    return name


def _wall_time(given: Any) -> float:
    """A job's time limit in seconds, rounded up to whole minutes.

    What people type arrives as text, and needs a unit, since SLURM reads a bare number as minutes. A real
    number comes from Python or from a stored config, and is in seconds.
    """
    if isinstance(given, str):
        text = given.strip()
        if re.fullmatch(r"[\d.e+]+", text):
            number = text[:20]
            raise ValueError(f"{number} has no unit. Write {number}m for minutes, {number}h for hours")
        if days := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?", text):
            given = f"{days[1]}-{days[2]}:{days[3] or 0}:0"  # SLURM's days-hours[:minutes]
    seconds = parse_duration(given)
    if not 60 <= seconds <= _YEAR:
        raise ValueError(f"{seconds:g} s is no time limit for SLURM. Ask for between a minute and a year")
    return 60.0 * math.ceil(seconds / 60)  # SLURM counts whole minutes


def _memory(given: Any) -> str:
    """An amount such as "2G" or "1.5 GiB" in whole megabytes, as in "2048M"."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?)\s*([MGT])(?:I?B)?", _line(given).upper())
    if not match or not float(match[1]):
        raise ValueError(f"{str(given)[:60]!r} is not an amount of memory. Write it like 500M or 2G")
    return f"{math.ceil(float(match[1]) * 1024 ** 'MGT'.index(match[2]))}M"


def _split(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise ValueError(f"{text[:60]!r} has an open quote or ends in a backslash. Close it") from None


def _words(given: Any) -> list[str]:
    """A command or a row of options: a list of words, or one line split as a shell would."""
    return [_line(word) for word in (given if isinstance(given, list | tuple) else _split(_line(given)))]


def _modules(given: Any) -> list[str]:
    """The names of environment modules, from a list or from a line with commas or spaces between them."""
    lines = given if isinstance(given, list | tuple) else [given]
    names = [name for line in lines for name in _line(line).replace(",", " ").split()]
    if "load" in names:
        raise ValueError("give the names alone, without 'module load', like [gcc, openmpi/4.1]")
    return names


def _option(text: str) -> str:
    """A further sbatch option, which must be in its long form and not one of `_RESERVED`."""
    match = re.fullmatch(r"--([a-z][a-z-]*)(=.+)?", text)
    if not match:
        advice = "Write it like --qos=long or --exclusive"
        raise ValueError(f"{text[:60]!r} is not a long sbatch option. {advice}")
    if match[1] in _RESERVED:
        raise ValueError(f"--{match[1]} cannot be given here: {_RESERVED[match[1]]}")
    return text


_Name = Annotated[str, BeforeValidator(_name)]
_Option = Annotated[str, AfterValidator(_option)]


class Resources(Section):
    """What each leg, or launch, of a sweep asks of SLURM. A value of None leaves it to the cluster."""

    account: _Name | None = None
    partition: _Name | None = None
    nodes: Annotated[Count, Field(le=100_000)] | None = None
    tasks: Annotated[Count, Field(le=1_000_000)] = 1  # MPI ranks, on all nodes together
    threads: Annotated[Count, Field(le=4096)] = 1  # cores for each task
    time: Annotated[float, BeforeValidator(_wall_time)] = 3600.0  # seconds
    margin: Duration | None = None  # seconds before the limit at which a leg stops; None: `default_margin`
    memory: Annotated[str, BeforeValidator(_memory)] | None = None  # for each core
    modules: Annotated[tuple[str, ...], BeforeValidator(_modules)] = ()
    launcher: Annotated[tuple[str, ...], BeforeValidator(_words)] = ()  # empty: chosen to suit the MPI
    max_restarts: Annotated[Index, Field(le=10_000)] = 20  # how often the job may be requeued
    options: Annotated[tuple[_Option, ...], BeforeValidator(_words)] = ()  # further sbatch options

    @model_validator(mode="after")
    def _a_task_for_every_node(self) -> Self:
        if self.nodes is not None and self.tasks < self.nodes:
            raise ValueError(
                f"{self.nodes} nodes need at least as many tasks, not {self.tasks}. "
                "Set 'tasks' to the number of MPI ranks on all nodes together"
            )
        return self


def override(resources: Resources, flags: Mapping[str, Any]) -> Resources:
    """A copy of `resources` in which the flags of `hpcring submit` replace the keys of the same names.

    A flag that was not given is None or (). Raises InputError, which names the flag, for a bad value.
    """
    given = {key: value for key, value in flags.items() if value not in (None, ())}
    try:
        return Resources.model_validate(resources.model_dump(exclude_unset=True) | given)
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        flag = f"--{str(first['loc'][0]).replace('_', '-')}: " if first["loc"] else ""
        raise InputError(f"{flag}{message}.") from None


def default_margin(time_limit: float) -> float:
    """Seconds to leave for the launch and the last checkpoint: 5% of the limit, from 20 s to 5 minutes."""
    return min(max(0.05 * time_limit, 20.0), 300.0)
