"""Takes runs through some steps: it chooses how their sites fill the lanes, and hands the driver its job.

Small runs are interleaved if there are enough of them. A very large ring is stepped in tiles (`tiles.py`).
Any other lattice is copied into the work array whole, and the threads share it.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from hpcring.engine.rk4.passes import kernel_for
from hpcring.engine.rk4.program import Program
from hpcring.engine.rk4.reach import Reach
from hpcring.engine.rk4.scheme import Scheme
from hpcring.engine.rk4.task import Task, do_task
from hpcring.engine.rk4.tiles import Tiles
from hpcring.engine.threads import ALONE, Engine
from hpcring.model.language.equation import Equation

_LARGEST_INTERLEAVED = 1024  # sites
_SMALLEST_SHARED = 8193  # sites; threads would lose more in waiting for each other than they gain
# The time of a stage, in packs: what it waits for the stage before, and the factor for interleaved runs,
# which need more of the cache.
_WAIT, _INTERLEAVED = 4, 1.15


class Shape:
    """The programs of all equations that have one scheme, size and set of weights. `shape_of` makes it."""

    def __init__(self, reach: Reach, layers: int) -> None:
        self.reach, self.sites, self._layers = reach, reach.equation.sites, layers
        self.program, self.tiles = cache(self._program), cache(partial(Tiles.of, reach))

    def _program(self, side: int, interleaves: bool) -> Program:
        kernel = kernel_for(replace(self.reach.scheme, interleaves=interleaves))
        return Program(kernel, self.reach, side, self._layers)

    @cached_property
    def _packs(self) -> int:
        return len(self.reach.layout(self.reach.side, 1).packs)

    def interleaves(self, runs: int) -> bool:
        """Whether that is the quicker way for this many runs."""
        if runs == 1 or self.sites > _LARGEST_INTERLEAVED or not self.reach.may_interleave:
            return False
        groups = -(-runs // self.reach.scheme.pack)
        return groups * (_INTERLEAVED * self.sites + _WAIT) < runs * (self._packs + _WAIT)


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
        self._constants: dict[Program, np.ndarray] = {}
        self._idle: dict[Program, list[np.ndarray]] = defaultdict(list)

    @property
    def tiles(self) -> Tiles | None:
        return self._shape.tiles(1)

    def release_memory(self) -> None:
        self._idle.clear()

    def do(self, engine: Engine, task: Task) -> np.ndarray:
        """Do the task, and return the number of slips of each of its runs."""
        shape = self._shape
        if tiles := shape.tiles(engine.threads):
            return tiles.do(engine, task, partial(self._do_whole, shape.program(tiles.length, False), ALONE))
        program = shape.program(shape.reach.side, shape.interleaves(len(task.rows)))
        return self._do_whole(program, engine if shape.sites >= _SMALLEST_SHARED else ALONE, task)

    def _do_whole(self, program: Program, engine: Engine, task: Task) -> np.ndarray:
        idle = self._idle[program]
        try:
            work = idle.pop()
        except IndexError:
            work = program.memory.new_work(program.layers)
        if program not in self._constants:
            computes = program.kernel.names.constants.values()
            self._constants[program] = np.array([compute(self._equation) for compute in computes], float)
        slips = do_task(task, program, work, self._constants[program], engine)
        idle.append(work)
        return slips
