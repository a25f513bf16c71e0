"""What the integrator asks of the kernel in one call, and how that becomes a job for the driver."""

from array import array
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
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

_TRANSFER_BYTES = 8 * len(Transfer._fields)
_EVERY_STEP = {1: -1, 2: 0x5555555555555555, 4: 0x1111111111111111}


def _address(values: array) -> int:
    """Short tables are Python's own arrays, which take much less time to make and to locate than NumPy's."""
    return values.buffer_info()[0]


def _table(transfers: list[Transfer]) -> array:
    return array("q", [*chain(*transfers), 0])


def _transfer(program: Program, name: Hashable, values: np.ndarray, layer: int = 0) -> Transfer:
    memory, layout = program.memory, program.layout
    lines, length = (1, 1) if name in BY_RUN else (len(layout.rows), layout.side)
    assert values.strides[-1] == 8 or length == 1 or name == "marks"
    place = memory.place(name) + layer * memory.layer_pitch
    return Transfer(values.ctypes.data, values.strides[0], place, lines, layout.rows_address, length)


@dataclass(frozen=True, eq=False)
class Shared:
    """The arrays that the kernel shares with a batch. The sums are added to if they are among the changed."""

    changed: Named
    given: Named
    watched: np.ndarray  # a byte for each run and site, with a bit for each slip angle that counts
    _tables: dict[Program, tuple[array, int]] = field(default_factory=dict)

    def transfers(self, program: Program) -> tuple[array, int]:
        """The table of transfers, and the row in it at which the changed arrays begin.

        Its first row is for the marks, and the given arrays follow.
        """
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
            self._tables[program] = _table(rows), first_changed
        return self._tables[program]


class Task(NamedTuple):
    rows: np.ndarray  # those of the runs that are to move
    shared: Shared
    numbers: array  # the `sites.Numbers` of each stage in turn
    origin: int = 0  # the number in the run of the first step
    steps: int = 1
    watching: bool = False  # whether slips are looked for
    log: np.ndarray = np.empty((0, 0, 0), np.int64)  # receives the bitmaps of a `SlipBits`, if not empty
    sampling: Sampling = NO_SAMPLING
    probes: int = 0  # if not 0, the one step consists of this many stages of `passes.probe`


def do_task(task: Task, program: Program, work: np.ndarray, constants: array, engine: Engine) -> np.ndarray:
    """Do it on all the engine's threads, and return the number of slips of each of its runs."""
    shared, due, slots = task.shared, task.sampling.steps, program.kernel.scheme.slip_angle.slots
    transfers, first_changed = shared.transfers(program)
    parts = zip(("phases", "whole_turns"), task.sampling.phases if len(due) else (), strict=False)
    sampled = _table([_transfer(program, name, values) for name, values in parts])
    slips = array("q", bytes(8 * len(task.rows)))
    job = Job(
        work=work.ctypes.data,
        layers=program.layers,
        layer_pitch=program.memory.layer_pitch,
        constants=_address(constants),
        numbers=_address(task.numbers),
        measuring="sums" in shared.changed,
        watching=task.watching,
        rows=task.rows.ctypes.data,
        runs=len(task.rows),
        sites=shared.watched.shape[1],
        incoming=_address(transfers) + _TRANSFER_BYTES,
        outgoing=_address(transfers) + _TRANSFER_BYTES * first_changed,
        sampled=_address(sampled),
        origin=task.origin,
        steps=task.steps,
        due=due.ctypes.data if len(due) else 0,
        samples=len(due),
        marks=_address(transfers),
        watched_pitch=shared.watched.strides[1],
        slots=slots,
        every_step=_EVERY_STEP[slots],
        log=task.log.ctypes.data if task.log.size else 0,
        slips=_address(slips),
        threads=engine.threads,
    )
    fields = array("q", job)
    drive = partial(driver(program.layout.runs), _address(fields))
    engine.do_each(drive, program.lists(engine.threads), partial(_abandon, fields))
    return np.frombuffer(slips, np.int64)


def _abandon(job: array) -> None:
    job[Job._fields.index("abandoned")] = 1
