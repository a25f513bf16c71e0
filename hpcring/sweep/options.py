"""How a leg runs. None of it changes a result."""

import math
from dataclasses import dataclass

from hpcring.errors import InputError
from hpcring.watchdog import STALL_TIMEOUT

MOST_THREADS = 1024


@dataclass(frozen=True, kw_only=True)
class Options:
    threads: int = 1
    max_time: float | None = None
    checkpoint_every: float = 600.0
    writer: str = "auto"
    stall_timeout: float = STALL_TIMEOUT

    def __post_init__(self) -> None:
        if not 1 <= self.threads <= MOST_THREADS:
            raise InputError(f"threads is {self.threads}. Give 1 to {MOST_THREADS}.")
        if not (self.checkpoint_every > 0 and (self.max_time is None or self.max_time > 0)):
            raise InputError("max_time and checkpoint_every are in seconds. Make them positive.")
        if self.writer not in ("auto", "mpio", "rank0"):
            raise InputError(f"writer is {self.writer!r}. Choose from auto, mpio and rank0.")
        if not 2 <= self.stall_timeout < math.inf:
            raise InputError(f"the stall time-out is {self.stall_timeout:g} s. Give 2 s or more.")
