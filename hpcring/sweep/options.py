"""The options of a leg, which is one launch of a sweep, and the outcome that it returns.

No option changes a result, so each leg of a sweep may have its own.
"""

import math
import os
from dataclasses import dataclass
from pathlib import Path

from hpcring.errors import InputError
from hpcring.parallel.watchdog import STALL_TIMEOUT
from hpcring.sweep.progress import Display

MOST_THREADS = 1024


@dataclass(frozen=True, kw_only=True)
class Options:
    """The checked options of a leg. `hpcring.run` describes them. Times are in seconds."""

    threads: int = 1
    max_time: float | None = None
    checkpoint_every: float = 600.0
    writer: str = "auto"
    stall_timeout: float = STALL_TIMEOUT
    origin: Path | None = None  # the shorter sweep to go on from, given with `--from`
    display: type[Display] = Display  # how progress is shown

    def __post_init__(self) -> None:
        if not 1 <= self.threads <= MOST_THREADS:
            raise InputError(f"threads is {self.threads}. Give 1 to {MOST_THREADS}.")
        if not (self.checkpoint_every > 0 and (self.max_time is None or self.max_time > 0)):
            raise InputError("max_time and checkpoint_every are in seconds. Make them positive.")
        if self.writer not in ("auto", "mpio", "rank0"):
            raise InputError(f"writer is {self.writer!r}. Choose from auto, mpio and rank0.")
        if not 2 <= self.stall_timeout < math.inf:
            raise InputError(f"the stall time-out is {self.stall_timeout:g} s. Give 2 s or more.")

    def command(self, config: str | os.PathLike[str], output: str | os.PathLike[str]) -> list[str]:
        """The arguments of the `hpcring` command that runs a leg in this way."""
        names = ("threads", "max_time", "checkpoint_every", "writer", "stall_timeout")
        values = {name.replace("_", "-"): getattr(self, name) for name in names}
        values |= {"from": self.origin, "output": os.fspath(output)}
        # The command line takes no infinity, so that becomes 1e18 seconds.
        flags = [f"--{k}={1e18 if v == math.inf else v}" for k, v in values.items() if v is not None]
        return ["run", *flags, "--", os.fspath(config)]


@dataclass(frozen=True)
class Outcome:
    """How a call of `run` ended.

    Attributes:
        finished: Whether the results file now holds every run. If not, the same call resumes.
        reason: `"finished"`, or why the call stopped early: `"max-time"`, `"stop file"`, `"stalled"`,
            `"launcher lost"`, or the name of a signal, such as `"SIGINT"`.
        done: The number of finished runs that are saved, including those of earlier calls.
        total: The number of runs in the sweep. It includes stored runs that lie outside the config's grid.
    """

    finished: bool
    reason: str
    done: int
    total: int
