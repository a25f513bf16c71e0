"""Takes runs through some steps: it chooses how their sites fill the lanes, and hands the driver its job.

Small runs are interleaved if there are enough of them. A very large ring is stepped in tiles (`tiles.py`).
Any other lattice is copied into the work array whole, and the threads share it.
"""

from array import array
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from hpcring.engine.rk4.passes import Kernel, kernel_for
from hpcring.engine.rk4.program import Program
from hpcring.engine.rk4.reach import Reach
from hpcring.engine.rk4.scheme import Scheme, register_width
from hpcring.engine.rk4.sum_kinds import SumKind, kind_of
from hpcring.engine.rk4.task import Task, do_task
from hpcring.engine.rk4.tiles import Tiles
from hpcring.engine.threads import ALONE, Engine
from hpcring.model.language.equation import Equation
from hpcring.model.model import Model

_LARGEST_INTERLEAVED = 1024  # sites
_LARGEST_SMALL_SPECTRUM = 2**16  # sites; of any larger FFT, only the latest keeps its memory
_SMALLEST_SHARED = 8193  # sites; threads would lose more in waiting for each other than they gain
_WAIT = 4  # a stage waits for the results of the one before for as long as this many packs take
_INTERLEAVED = 1.15  # a pack of interleaved runs takes this many times as long, since they fill the cache


class Shape:
    """The programs of all equations that have one scheme, size and set of weights."""

    def __init__(self, reach: Reach, layers: int) -> None:
        self.reach, self.sites, self._layers = reach, reach.equation.sites, layers
        self.program, self.tiles = cache(self._program), cache(partial(Tiles.of, reach))

    def _program(self, side: int, interleaves: bool, probes: int) -> Program:
        kernel = kernel_for(replace(self.reach.scheme, interleaves=interleaves))
        return Program(kernel, self.reach, side, 1 if probes else self._layers, probes)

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
    if scheme.sums(SumKind.FOURIER) and scheme.form.lattice.sites(side) > _LARGEST_SMALL_SPECTRUM:
        forget_programs()
    return Shape(Reach(scheme, Equation(scheme.form, dict(values), side)), layers)


@lru_cache(8)
def _shape_of(model: Model, sites: int, vectors: int, *, averages: bool, unwraps: bool) -> Shape:
    equation = model.equation_for(sites)
    scheme = Scheme(
        form=equation.form,
        sum_kinds=tuple(kind_of(equation, each) for each in equation.form.sums),
        slip_angle=replace(model.slip_angle, offset=0.0),
        keeps_angles=not model.is_papers_ring,
        register=register_width(),
        noisy=bool(model.noise_rate),
        averages=averages,
        unwraps=unwraps,
        has_tangents=vectors > 0,
    )
    in_sums = equation.form.names_in_sums
    values = tuple((name, value) for name, value in equation.values.items() if name in in_sums)
    return _shape(scheme, equation.side, values, 1 + vectors)


def forget_programs() -> None:
    _shape.cache_clear()
    _shape_of.cache_clear()


@lru_cache(8)
def _constants(kernel: Kernel, equation: Equation) -> array:
    return array("d", [compute(equation) for compute in kernel.names.constants.values()])


class Stepper:
    """Steps the runs of one model and size, with this many tangent `vectors`. It owns the work arrays."""

    def __init__(self, model: Model, sites: int, vectors: int, *, averages: bool, unwraps: bool) -> None:
        self._equation = model.equation_for(sites)
        self._shape = _shape_of(model, sites, vectors, averages=averages, unwraps=unwraps)
        self.release_memory()

    @property
    def tiles(self) -> Tiles | None:
        return self._shape.tiles(1)

    def release_memory(self) -> None:
        self._program: Program | None = None
        self._idle: list[np.ndarray] = []  # the work arrays of that program which no thread is using

    def do(self, engine: Engine, task: Task) -> np.ndarray:
        """Do the task, and return the number of slips of each of its runs."""
        shape, tiles = self._shape, self._shape.tiles(engine.threads)
        side = tiles.length if tiles else shape.reach.side
        program = shape.program(side, shape.interleaves(len(task.rows)), task.probes)
        if program is not self._program:
            self._program, self._idle = program, []
        if tiles:
            return tiles.do(engine, task, partial(self._do_whole, program, ALONE))
        return self._do_whole(program, engine if shape.sites >= _SMALLEST_SHARED else ALONE, task)

    def _do_whole(self, program: Program, engine: Engine, task: Task) -> np.ndarray:
        try:
            work = self._idle.pop()
        except IndexError:
            work = program.memory.new_work(program.layers)
        slips = do_task(task, program, work, _constants(program.kernel, self._equation), engine)
        self._idle.append(work)
        return slips
