"""What the integrator asks of the kernel in one call, and how that becomes a job for the driver."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcring.engine.rk4.driver import Job, Transfer, driver
from hpcring.engine.rk4.program import Program
from hpcring.engine.rk4.sites import BY_RUN
from hpcring.engine.sampling import NO_SAMPLING, Sampling
from hpcring.engine.tangents import TANGENTS
from hpcring.engine.threads import Engine

# Arrays with a row for each run of the batch, by their names in `sites.py`. The elements of a row are
# adjacent. The tangent vectors are under their name in the batch's state.
Named = dict[Hashable, np.ndarray]

_END = Transfer(*[0] * len(Transfer._fields))
_EVERY_STEP = {1: -1, 2: 0x5555555555555555, 4: 0x1111111111111111}


def _transfer(program: Program, name: Hashable, values: np.ndarray, layer: int = 0) -> Transfer:
    memory, layout = program.memory, program.layout
    lines, length = (1, 1) if name in BY_RUN else (len(layout.rows), layout.side)
    assert values.strides[-1] == values.itemsize or length == 1
    place = memory.place(name) + layer * memory.layer_pitch
    return Transfer(values.ctypes.data, values.strides[0], place, lines, layout.rows_address, length)


@dataclass(frozen=True, eq=False)
class Shared:
    """The arrays that the kernel shares with a batch. The sums are added to if they are among the changed."""

    changed: Named
    given: Named
    watched: np.ndarray  # a byte for each run and site, with a bit for each slip angle that counts
    _tables: dict[Program, tuple[np.ndarray, int]] = field(default_factory=dict)

    def transfers(self, program: Program) -> tuple[np.ndarray, int]:
        """Those of the marks, the given arrays and the changed ones, and the number of the first changed."""
        if program not in self._tables:
            rows = [_transfer(program, "marks", self.watched)]
            rows += [_transfer(program, *each) for each in self.given.items() if program.memory.has(each[0])]
            first_changed = len(rows)
            for name, values in self.changed.items():
                if name == TANGENTS:
                    vectors = enumerate(values.swapaxes(0, 1), 1)
                    rows += [_transfer(program, "phases", vector, layer) for layer, vector in vectors]
                else:
                    rows.append(_transfer(program, name, values))
            self._tables[program] = np.array([*rows, _END]), first_changed
        return self._tables[program]


class Task(NamedTuple):
    rows: np.ndarray  # those of the runs that are to move
    shared: Shared
    numbers: np.ndarray  # a row of `sites.Numbers` for each stage
    origin: int = 0  # the number in the run of the first step
    steps: int = 1
    watching: bool = False  # whether slips are looked for
    log: np.ndarray = np.empty((0, 0, 0), np.int64)  # receives the bitmaps of a `SlipBits`, if not empty
    sampling: Sampling = NO_SAMPLING
    probes: int = 0  # if not 0, the one step consists of this many stages of `passes.probe`


def do_task(
    task: Task, program: Program, work: np.ndarray, constants: np.ndarray, engine: Engine
) -> np.ndarray:
    """Do it on all the engine's threads, and return the number of slips of each of its runs."""
    shared, slots = task.shared, program.kernel.scheme.slip_angle.slots
    transfers, first_changed = shared.transfers(program)
    first, pitch = transfers.ctypes.data, transfers.strides[0]
    slips = np.zeros(len(task.rows), np.int64)
    parts = zip(("phases", "whole_turns"), task.sampling.phases, strict=False)
    sampled = (
        np.array([*(_transfer(program, *each) for each in parts), _END]) if len(task.sampling.steps) else None
    )
    job = Job(
        work=work.ctypes.data,
        layers=program.layers if TANGENTS in shared.changed else 1,
        layer_pitch=program.memory.layer_pitch,
        constants=constants.ctypes.data,
        numbers=task.numbers.ctypes.data,
        measuring=int("sums" in shared.changed),
        watching=int(task.watching),
        rows=task.rows.ctypes.data,
        runs=len(task.rows),
        sites=shared.watched.shape[1],
        incoming=first + pitch,
        outgoing=first + pitch * first_changed,
        sampled=0 if sampled is None else sampled.ctypes.data,
        origin=task.origin,
        steps=task.steps,
        due=0 if sampled is None else task.sampling.steps.ctypes.data,
        samples=len(task.sampling.steps),
        marks=first,
        slots=slots,
        every_step=_EVERY_STEP[slots],
        log=task.log.ctypes.data if task.log.size else 0,
        slips=slips.ctypes.data,
        threads=engine.threads,
    )
    numbers = np.array(job, np.int64)
    drive = partial(driver(program.layout.runs), numbers.ctypes.data)
    engine.do_each(drive, program.lists(engine.threads, task.probes), partial(_abandon, numbers))
    return slips


def _abandon(job: np.ndarray) -> None:
    job[Job._fields.index("abandoned")] = 1
