"""Takes runs through some steps: it chooses how their sites fill the lanes, and hands the driver its job.

Small runs are interleaved if there are enough of them. A very large ring is stepped in tiles (`tiles.py`).
Any other lattice is copied into the work array whole, and the threads share it.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from hpcring.engine.rk4.driver import Job, Transfer, driver
from hpcring.engine.rk4.passes import Kernel, kernel_for
from hpcring.engine.rk4.program import Program
from hpcring.engine.rk4.reach import Reach
from hpcring.engine.rk4.scheme import Scheme
from hpcring.engine.rk4.sites import BY_RUN
from hpcring.engine.rk4.task import Task
from hpcring.engine.rk4.tiles import Tiles
from hpcring.engine.tangents import TANGENTS
from hpcring.engine.threads import Engine
from hpcring.model.language.equation import Equation

_LARGEST_INTERLEAVED = 1024  # sites
_SMALLEST_SHARED = 8193  # sites; threads would lose more in waiting for each other than they gain
# The time of a stage, in packs: what it waits for the stage before, and the factor for interleaved runs,
# which need more of the cache.
_WAIT, _INTERLEAVED = 4, 1.15
_END = (0,) * len(Transfer._fields)


class Shape:
    """The programs of all equations that have one scheme, size and set of weights. `shape_of` makes it."""

    def __init__(self, reach: Reach, layers: int) -> None:
        self.reach, self._layers = reach, layers
        self.program, self.tiles = cache(self._program), cache(partial(Tiles.of, reach))

    def _program(self, side: int, interleaves: bool) -> Program:
        kernel = kernel_for(replace(self.reach.scheme, interleaves=interleaves))
        return Program(kernel, self.reach, side, self._layers)

    @cached_property
    def _packs(self) -> int:
        return len(self.reach.layout(self.reach.side, 1).packs)

    def interleaves(self, runs: int) -> bool:
        """Whether that is the quicker way for this many runs."""
        sites = self.reach.equation.sites
        if sites > _LARGEST_INTERLEAVED or not self.reach.may_interleave:
            return False
        groups = -(-runs // self.reach.scheme.pack)
        return groups * (_INTERLEAVED * sites + _WAIT) < runs * (self._packs + _WAIT)


@lru_cache(8)
def _shape(scheme: Scheme, side: int, values: tuple[tuple[str, float], ...], layers: int) -> Shape:
    return Shape(Reach(scheme, Equation(scheme.form, dict(values), side)), layers)


def shape_of(scheme: Scheme, equation: Equation, layers: int) -> Shape:
    nodes = (node for each in scheme.kinds for part in each.radii + each.weights for node in part.walk())
    names = {node.value for node in nodes if node.op == "name"}
    return _shape(
        scheme, equation.side, tuple(each for each in equation.values.items() if each[0] in names), layers
    )


class Stepper:
    """Steps the runs of one equation. It owns the work arrays, of which each thread on a tile needs one."""

    def __init__(self, scheme: Scheme, equation: Equation, tangent_vectors: int) -> None:
        self._equation, self._shape = equation, shape_of(scheme, equation, 1 + tangent_vectors)
        self._constants = cache(partial(_constants, equation))
        self._idle: dict[Program, list[np.ndarray]] = defaultdict(list)

    def steps_at_once(self) -> int | None:
        """The steps that a tile takes on its own, if there are tiles."""
        tiles = self._shape.tiles(1)
        return tiles.steps if tiles else None

    def release_memory(self) -> None:
        self._idle.clear()

    def do(self, engine: Engine, task: Task) -> np.ndarray:
        """Do the task, and return the number of slips of each of its runs."""
        shape, sites = self._shape, self._equation.sites
        if tiles := shape.tiles(engine.threads):
            return tiles.do(
                engine, task, partial(self._drive, shape.program(tiles.length, False), _ONE_THREAD)
            )
        if shape.reach.scheme.noisy:
            task = task._replace(
                given=task.given | {"site": np.broadcast_to(np.arange(sites), task.watched.shape)}
            )
        program = shape.program(shape.reach.side, shape.interleaves(len(task.rows)))
        return self._drive(program, engine if sites >= _SMALLEST_SHARED else _ONE_THREAD, task)

    def _drive(self, program: Program, engine: Engine, task: Task) -> np.ndarray:
        memory, layout, idle = program.memory, program.layout, self._idle[program]
        try:
            work = idle.pop()
        except IndexError:
            work = memory.new_work(program.layers)
        lines, slots = (len(layout.rows), layout.rows.ctypes.data), program.kernel.scheme.slip_angle.slots

        def transfer(name: Hashable, values: np.ndarray, layer: int = 0) -> Transfer:
            place = memory.place(name) + layer * memory.layer_pitch
            shape = (1, lines[1], 1) if name in BY_RUN else (*lines, layout.side)
            return Transfer(values.ctypes.data, values.strides[0], place, *shape)

        changed = [transfer(name, values) for name, values in task.changed.items() if name != TANGENTS]
        vectors = task.changed[TANGENTS].swapaxes(0, 1) if TANGENTS in task.changed else ()
        changed += [transfer("phases", values, layer) for layer, values in enumerate(vectors, 1)]
        given = [transfer(name, values) for name, values in task.given.items() if memory.has(name)]
        sampled = [
            transfer(*each) for each in zip(("phases", "whole_turns"), task.sampling.phases, strict=False)
        ]
        # What comes in ends with what goes out, so that one list serves for both.
        table = np.array([transfer("marks", task.watched), *given, *changed, _END, *sampled, _END])
        entry, pitch = table.ctypes.data, table.strides[0]
        due, slips = np.append(task.sampling.steps, task.steps + 1), np.zeros(len(task.rows), np.int64)
        job = Job(
            work=work.ctypes.data,
            layers=1 + len(vectors),
            layer_pitch=memory.layer_pitch,
            constants=self._constants(program.kernel).ctypes.data,
            numbers=task.numbers.ctypes.data,
            measuring="sums" in task.changed or "squares" in task.changed,
            watching=task.watching,
            rows=task.rows.ctypes.data,
            runs=len(task.rows),
            sites=task.watched.shape[1],
            incoming=entry + pitch,
            outgoing=entry + pitch * (1 + len(given)),
            sampled=entry + pitch * (2 + len(given) + len(changed)),
            origin=task.origin,
            steps=task.steps,
            due=due.ctypes.data,
            marks=entry,
            slots=slots,
            every_step=_EVERY_STEP[slots],
            log=task.log.ctypes.data if task.log.size else 0,
            slips=slips.ctypes.data,
            threads=engine.threads,
        )
        shared = np.array(job, np.int64)
        drive = partial(driver(layout.runs), shared.ctypes.data)
        engine.do_each(drive, program.lists(engine.threads, task.probes), partial(_abandon, shared))
        idle.append(work)
        return slips


_ONE_THREAD = Engine()
_EVERY_STEP = {1: -1, 2: 0x5555555555555555, 4: 0x1111111111111111}


def _abandon(job: np.ndarray) -> None:
    job[Job._fields.index("abandoned")] = 1


def _constants(equation: Equation, kernel: Kernel) -> np.ndarray:
    return np.array([compute(equation) for compute in kernel.names.constants.values()], float)
