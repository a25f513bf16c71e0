"""The integrator that runs a generated kernel, with or without noise.

It gathers the batch's arrays and the settings of a step, and hands them to `driver.py`. Beside its phases, a
run keeps two arrays. `angles` has the slip angles in turns (units of 2π), each measured from the middle of
the well that it is in. `noise_key` selects the run's random numbers (see `noise.py`).
"""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hpcring.engine.generated import driver, settings
from hpcring.engine.generated.passes import Kernel, kernel_for
from hpcring.engine.generated.program import Program, Task
from hpcring.engine.generated.velocity import Scheme
from hpcring.engine.integrator import Arrays, Observer
from hpcring.engine.protocol import WHOLE_TURNS, Protocol
from hpcring.engine.sampling import Sampling
from hpcring.engine.stepwise import Steps, Stepwise
from hpcring.engine.tangents import TANGENTS
from hpcring.engine.threads import Engine
from hpcring.engine.three_body.strips import TILE_STEPS, halos_at, seams_of
from hpcring.model.language.equation import Equation
from hpcring.model.model import Model
from hpcring.model.phases import TURN
from hpcring.model.slip_angle import TIE
from hpcring.model.slips import offsets_of

# The angles, in turns, at which a slip counts. Noise carries an angle to and fro across π ever more often as
# the step shrinks, so with noise a slip counts only a quarter of a turn further on.
_SLIP, _NOISY_SLIP = 0.5 + TIE, 0.75
_NO_HALOS = np.empty((0, 0))
_MOST_CACHED_WAVES = 2**18  # sites; the arrays of more do not stay in the L3 cache
_LONGEST_CALL = 2**27  # rk4 site-steps of the paper's ring; a stop would have to wait for more

# Arrays with a row for each ring, by their names in `passes.py`.
_Named = dict[Hashable, np.ndarray]


class _Shared:
    """The arrays that a kernel shares with the batch: those that it changes, and those that it only reads."""

    def __init__(self, program: Program, changed: _Named, given: _Named) -> None:
        self.arrays, rows = changed | given, []  # this also keeps the addresses valid
        for name, values in self.arrays.items():
            assert values.dtype == float and values.strides[1] == 8
            mode = driver.IN_PLACE if program.in_place else driver.UPDATE if name in changed else driver.READ
            rows.append((program.kernel.arrays[name], values.ctypes.data, values.strides[0], mode))
        self.transfers = np.array(rows)  # the table of that name in `driver.py`


def _equation_of(model: Model, sites: int) -> Equation:
    equation = model.equation_at(model.lattice.shape(sites)[0])
    assert equation
    return equation


def _wells(model: Model, omega: np.ndarray) -> list[np.ndarray]:
    """For each direction, the constants of the slip angles in turns. Empty if all have the same constant."""
    if not (model.slip_angle.by_site and model.bulk):
        return []
    return [
        np.broadcast_to(each / TURN, omega.shape) for each in offsets_of(model.slips_name, model.bulk, omega)
    ]


def kernel_of(model: Model, sites: int, *, has_tangent: bool = False) -> Kernel:
    """The model's compiled passes. They are generated, or loaded from disk, at the first call."""
    form, angle = _equation_of(model, sites).form, model.slip_angle
    scheme = Scheme(
        form, sites > _MOST_CACHED_WAVES and not form.has_neighbours, has_tangent, angle.mean_harmonic
    )
    return kernel_for(scheme, replace(angle, offset=0.0))


@lru_cache(4)
def _program_of(model: Model, sites: int, threads: int, has_tangent: bool) -> Program:
    kernel, equation = kernel_of(model, sites, has_tangent=has_tangent), _equation_of(model, sites)
    return Program(
        kernel, equation, noisy=bool(model.noise_rate), slots=model.slip_angle.slots, threads=threads
    )


class GeneratedIntegrator(Stepwise):
    position = ("angles", "noise_key")

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        self._model, self._sites = protocol.model, omega.shape[1]
        self._engine = Engine()  # `velocities` is handed none, and takes the one that was used last
        program = _program_of(self._model, self._sites, 1, TANGENTS in state)
        equation = _equation_of(self._model, self._sites)
        if program.is_tiled:
            self._least_steps = program.steps_at_once
        elif program.in_place:  # each call begins and ends with a pass of its own
            self._least_steps = int(np.clip(_LONGEST_CALL / (self._sites * protocol.method.step_cost), 1, 32))
        self._averaging = not self.stepping.resolved.all()
        given: _Named = {"drive": self.stepping.drive} | {
            ("profile", term.profile): equation.profile(term.profile, omega)
            for term in {term.profile: term for term in equation.form.terms if term.profile}.values()
        }
        if self._averaging:
            drive, resolved = self.stepping.drive, self.stepping.resolved
            distance = drive - np.median(drive, axis=1, keepdims=True)
            given["resolved"] = resolved
            if "slowing" in program.kernel.arrays:
                given["slowing"] = np.divide(1.0, distance, out=np.zeros(omega.shape), where=~resolved)
        for direction, wells in enumerate(_wells(self._model, omega)):
            given["well", direction] = wells
        self._given: _Named = {name: self._by_site(values) for name, values in given.items()}
        position: _Named = {name: state[name] for name in ("turns", WHOLE_TURNS) if name in state}
        for direction, first in enumerate(range(0, state["angles"].shape[1], self._sites)):
            position["angle", direction] = state["angles"][:, first : first + self._sites]
        self._position = position
        self._shared: dict[tuple[bool, int | None], _Shared] = {}  # by the arguments of `_sharing`
        exists = self._model.slip_angle.exists(self._sites)
        self._watched = np.empty((1, 0), np.uint8)
        if self._averaging or not exists.all():
            self._watched = np.packbits(exists, axis=0, bitorder="little") * self.stepping.resolved

    def _by_site(self, values: np.ndarray) -> np.ndarray:
        """A float64 for each ring and site. Rings with the same values share them."""
        rows = np.atleast_2d(values)
        rows = np.ascontiguousarray(np.broadcast_to(rows, (len(rows), self._sites)), float)
        return np.broadcast_to(rows, self.omega.shape)

    def _sharing(self, measuring: bool, vector: int | None) -> _Shared:
        """The arrays for steps in the measuring window or before it, with this tangent vector or none."""
        if (measuring, vector) not in self._shared:
            changed = self._position | {name: self.state[name] for name in self.sums if measuring}
            if vector is not None:
                changed["tangent"] = self.state[TANGENTS][:, vector]
            program = _program_of(self._model, self._sites, 1, vector is not None)
            self._shared[measuring, vector] = _Shared(program, changed, self._given)
        return self._shared[measuring, vector]

    @classmethod
    def start_position(
        cls, protocol: Protocol, omega: np.ndarray, turns: np.ndarray, noise_keys: np.ndarray
    ) -> Arrays:
        angles = protocol.model.slip_angle.in_turns(turns)
        if wells := _wells(protocol.model, omega):
            angles += np.hstack(wells)
        return {"angles": angles - np.rint(angles), "noise_key": noise_keys}

    def _integrate(self, engine: Engine, steps: Steps) -> None:
        measuring, self._engine = steps.tick >= self.protocol.opening, engine
        step = self.protocol.tick_length(steps.tick) / steps.substeps
        noise = getattr(self._model, "noise", 0.0)
        numbers = {
            settings.STEP: step / TURN,
            settings.KICK: math.sqrt(2 * noise * step) / TURN,
            settings.SLIP: _NOISY_SLIP if noise else _SLIP,
            settings.SLIP_OFFSET: math.remainder(self._model.slip_angle.offset, TURN) / TURN,
            settings.MEASURING: measuring,
            settings.WATCHING: True,
            settings.UNWRAPPING: WHOLE_TURNS in self.state,
        }
        slips = self._take_steps(self._sharing(measuring, steps.vector), numbers, steps)
        if measuring:
            self.state["slips"][steps.rows] += slips

    def velocities(self, turns: np.ndarray) -> np.ndarray:
        """Take a step of length zero, which adds the velocities to the sums and leaves the phases alone."""
        sums, squares, rows = np.zeros_like(turns), np.zeros_like(turns), np.arange(len(turns))
        program = _program_of(self._model, self._sites, 1, False)
        shared = _Shared(program, {"turns": turns, "sums": sums, "squares": squares}, self._given)
        one_step = Steps(rows, 0, 1, 1, np.empty((len(rows), 1, 0), np.int64))
        self._take_steps(shared, {settings.MEASURING: True}, one_step)
        return sums

    def _take_steps(self, shared: _Shared, numbers: dict[int, float], steps: Steps) -> np.ndarray:
        """Take the steps, and return each ring's slips. `numbers` has the settings that are not zero."""
        engine, sites, rows, log = self._engine, self._sites, steps.rows, steps.log
        first, slips = steps.tick * steps.substeps, np.zeros(len(rows), np.int64)
        program = _program_of(self._model, sites, engine.threads, steps.vector is not None)
        ready = partial(_work_array, engine, program, numbers | {settings.AVERAGING: self._averaging})
        keys, watched = self.state["noise_key"], self._watched
        log[:] = 0

        def advance(some: slice, tiles: tuple, span: tuple[int, int, int]) -> np.ndarray:
            found = np.zeros(len(rows[some]), np.int64)
            with ready() as (work, bases):
                rings, outputs = (rows[some], keys, watched, sites), (log[some], found, steps.sampling)
                if program.needs_python:
                    _advance_in_python(engine, work, bases, program, shared.transfers, rings, span, *outputs)
                else:
                    driver.advance(
                        work, bases, program.tables, shared.transfers, rings, tiles, span, *outputs
                    )
            return found

        if not program.is_tiled:
            return advance(slice(None), (np.array([0, sites]), _NO_HALOS), (first, 0, steps.count))
        seams = seams_of(sites, program.tile, 1)

        def advance_tiles(
            ring: int, halos: np.ndarray, span: tuple[int, int, int], start: int, stop: int
        ) -> int:
            return int(
                advance(slice(ring, ring + 1), (seams[start : stop + 1], halos[start : stop + 1]), span)[0]
            )

        for ring, row in enumerate(rows):
            for done in range(0, steps.count, program.steps_at_once):
                halos = halos_at(seams, shared.arrays["turns"][row], program.halo)
                share = partial(
                    advance_tiles, ring, halos, (first, done, min(done + program.steps_at_once, steps.count))
                )
                slips[ring] += engine.share_out(share, len(seams) - 1, spans_per_thread=4)
        return slips


@contextmanager
def _work_array(
    engine: Engine, program: Program, numbers: dict[int, float]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Lend a work array with the settings and constants in it, and the base addresses of the arrays."""
    with engine.space(program.work) as work:
        work[: settings.CHANGES] = [numbers.get(index, 0.0) for index in range(settings.CHANGES)]
        work[settings.CHANGES] = program.changes
        work[settings.CONSTANTS :][: len(program.constants)] = program.constants
        yield work, work.ctypes.data + 8 * program.bases


def _advance_in_python(
    engine: Engine,
    work: np.ndarray,
    bases: np.ndarray,
    program: Program,
    transfers: np.ndarray,
    rings: tuple,
    steps: tuple[int, int, int],
    log: np.ndarray,
    slips: np.ndarray,
    sampling: Sampling,
) -> None:
    """As `driver.advance` for whole rings, but with threads or an FFT between the calls."""
    (rows, keys, watched, sites), (origin, first, stop), tables = rings, steps, program.tables
    beginning, step, ending = program.parts
    samples, window = {done: sample for sample, done in enumerate(sampling.steps)}, (0, sites, 0, sites)
    marks, in_bitmap = work[tables.marks :][:sites].view(np.int64), TILE_STEPS // tables.slots

    def do(tasks: list[Task], moment: driver.Moment) -> None:
        for task in tasks:
            if callable(task):
                task(work)
            else:
                engine.do_each(lambda span: driver.execute(work, bases, tables, *span, moment), task)

    for ring, row in enumerate(rows.tolist()):
        driver.transfer(bases, transfers, row, window, True)
        run, mark = (*keys[row].tolist(), 0, sites), 0
        do(beginning, driver.Moment(origin + first, mark, *run))
        for done in range(first, stop):
            do(step, driver.Moment(origin + done, mark, *run))
            mark = int(np.int64(1) << done % in_bitmap * tables.slots)
            ends_bitmap = done + 1 == stop or (done + 1) % in_bitmap == 0
            if done + 1 in samples or ends_bitmap:
                do(ending, driver.Moment(origin + done, mark, *run))
            if done + 1 in samples:
                driver.take_sample(bases, transfers, sampling.phases, (row, samples[done + 1]), window)
            if ends_bitmap:
                bitmaps, mark = log[ring, done // in_bitmap], 0
                slips[ring] += driver.take_marks(marks, watched[row % len(watched)], tables.slots, bitmaps)
        driver.transfer(bases, transfers, row, window, False)
