"""The integrator of the fast method, which plans the strides and hands them to the compiled kernel.

A *stride* is a stretch of 4 to 128 ticks that the kernel crosses at once (see `stride.py`). This file decides
where strides begin and end, spreads a ring's tiles over the threads, and turns the sums of sin x and sin² x
into time means of the velocity. `integrate/integrator.py` has the interface, and explains the carry sums.

Strides end at ticks that depend on nothing but the clock. The state's `anchor` holds the phases at the last
such tick, and the sums reach that far. If the phases are wanted within a stride, they are read off on the
way, and the whole stride is computed again from the anchor when the run goes on. So neither taking a sample
nor ending a run early changes the trajectory.
"""

import threading
import time

import numpy as np

from hpcring.integrate.fast.coarse_step import recurrence
from hpcring.integrate.fast.stride import stride_tiles, tiles_in
from hpcring.integrate.fast.workspace import MOST_STOPS, TILE, Stride, halo_for, new_space
from hpcring.integrate.integrator import MOST_SAMPLED, Arrays, Integrator, Observer
from hpcring.integrate.methods.fast import (
    COARSE_STEP_WORK,
    LONGEST_STRIDE,
    SHORT_STEP_WORK,
    SUBSTEPS_PER_SPEED,
    FastMethod,
)
from hpcring.integrate.protocol import WHOLE_TURNS, Protocol, check_spacing
from hpcring.integrate.sampling import NO_SAMPLING
from hpcring.integrate.slips import TICK_BITS, SlipList
from hpcring.jit.engine import Engine
from hpcring.model.phases import TURN

_SPANS = 8  # the spans of tiles per thread; a quiet tile is too quick for more to pay
_SINE_ERROR = 1e-6  # the error of the sine in float32; a variance below (this × K)² counts as zero
_NO_SAMPLES, _NOT_UNWRAPPED = NO_SAMPLING.phases, np.empty((0, 0))


def _stride_ticks(tick: int) -> int:
    """The length of the stride at this tick. The certificate is then only ever tried at the end of one."""
    return min(LONGEST_STRIDE, check_spacing(tick))


class FastIntegrator(Integrator):
    sums = ("sine_sums", "sine_squares")
    carry_sums = ("twin_sine_sums", "twin_sine_squares")  # their names in checkpoints
    position = ("anchor",)
    whole_turns = ("anchor_whole_turns", WHOLE_TURNS)

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        assert isinstance(protocol.method, FastMethod)
        self._tolerance = protocol.method.tolerance
        self._sums = tuple(state[name] for name in self.sums)
        self._halfway_sums: tuple[np.ndarray, ...] = ()
        self._plans: dict[tuple[int, bool], Stride] = {}  # plans, by length and by whether they measure
        self._slips_lock = threading.Lock()  # the recorders take slips from one thread at a time

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        self._moving = slice(None) if len(rows) == len(self.omega) else rows  # a slice copies nothing

    @property
    def substeps(self) -> np.ndarray:
        """Slips are dated by the tick, however many short steps it has."""
        return np.ones_like(self.stepping.substeps)

    def _stride_at(self, tick: int) -> tuple[int, int]:
        """The ticks at which the stride that contains this tick begins and ends.

        If the two windows have ticks of different lengths, a stride is cut where the measuring window opens.
        """
        ticks, opening = _stride_ticks(tick), self.protocol.opening
        start = tick - tick % ticks
        if start < opening < start + ticks and not self.protocol.even:
            return (start, opening) if tick < opening else (opening, start + ticks)
        return start, start + ticks

    def halt_from(self, tick: int) -> int:
        """The end of a stride, since the sums reach no further than the anchor."""
        return self._stride_at(tick - 1)[1] if tick else 0

    def uses_carry_sums(self, tick: int) -> bool:
        """They take over if the run ends within a stride, since it then adds a part of one to the sums."""
        return self.recording.keeps_state and self._stride_at(tick)[0] < tick == self.protocol.end

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        start, end = self._stride_at(tick)
        next_sample = self.recording.next_look(tick, limit)
        if tick == start and end <= next_sample:
            count = self._strides_at_once(start, end, next_sample, site_steps)
            kind = (end - start, tick >= self.protocol.opening)
            if kind not in self._plans:
                self._plans[kind] = self._plan(start, end, tick, [end], summing=True)
            work = self._run(engine, self._plans[kind], tick, self._sums, _NO_SAMPLES, count)
            reached = end = start + count * (end - start)
        else:
            reached = min(limit, end)
            work = self._go_within(engine, start, end, tick, reached)
        if reached == end:
            for anchor, present in (("anchor", "turns"), self.whole_turns):
                if anchor in self.state:
                    self.state[anchor][self._moving] = self.state[present][self._moving]
        return reached, work

    def _strides_at_once(self, start: int, end: int, limit: int, site_steps: int) -> int:
        """How many equal strides from `start` on the kernel may take in one call.

        It is more than one only for a ring of one tile, which need not wait for a neighbouring tile.
        """
        ticks, size = end - start, self.omega.shape[1]
        if size > TILE or start % ticks or ticks != _stride_ticks(start):
            return 1
        if ticks < LONGEST_STRIDE:
            limit = min(limit, 1 << (start | 128).bit_length())  # the tick at which strides next double
        affordable = site_steps // (size * len(self.rows))
        listable = min(TILE * LONGEST_STRIDE // size, 2**TICK_BITS - 1)  # the ticks that a SlipList can hold
        return max(1, min(limit - start, affordable, listable) // ticks)

    def _go_within(self, engine: Engine, start: int, end: int, tick: int, reached: int) -> int:
        """Go from `tick` to `reached` in the stride [start, end], sampling on the way. Returns the work."""
        protocol, sums, work = self.protocol, self._sums, 0
        if self.uses_carry_sums(reached):
            self.start_carry_sums()
        elif protocol.opening < protocol.halfway == reached < end:
            sums = self._halfway_sums = tuple(each.copy() for each in sums)
        at_once = max(1, min(MOST_STOPS - 2, MOST_SAMPLED // self.omega.size))
        while tick < reached:
            pause = self.recording.next_pause(tick, reached)
            sampled = [*self.recording.looks(tick, pause, at_once).tolist(), pause][:at_once]
            stride = self._plan(start, end, tick, sampled, summing=sampled[-1] == reached)
            samples = self._room_for(engine, len(sampled) - 1)
            work += self._run(engine, stride, tick, sums, samples, 1)
            self.recording.look_at_all(np.array(sampled[:-1], np.int64), samples)
            if sampled[-1] < reached:  # the batch itself takes the sample at `reached`
                self.recording.look(sampled[-1], self.state["turns"], self.omega)
            tick = sampled[-1]
        return work

    def _plan(self, start: int, end: int, tick: int, sampled: list[int], *, summing: bool) -> Stride:
        """Plan the stride [start, end] so that it yields the phases at the ticks `sampled`.

        It lists the slips from `tick` to the last of those ticks. If `summing`, it also adds to the sums up
        to there, as far as that lies in the measuring window.
        """
        protocol, tick_time = self.protocol, self.protocol.tick_length(start)
        coupling_angle = tick_time * protocol.model.strength  # radians in a tick, if sin x = 1
        measuring = tick >= protocol.opening
        opens_within = summing and measuring and protocol.opening > start  # the opening is then stop 0
        stops = sorted({*sampled, end, protocol.opening} if opens_within else {*sampled, end})
        return Stride(
            stops=np.array([each - start for each in stops]),
            sampled=np.array([stops.index(each) for each in sampled]),
            summed=(0 if opens_within else -1, stops.index(sampled[-1]) if summing and measuring else -1),
            slip_ticks=(
                tick - start,
                (sampled[-1] if measuring or self.recording.follows_slips else tick) - start,
            ),
            halo=halo_for(end - start),
            tick=tick_time / TURN,
            pull=coupling_angle / TURN,
            tolerance=self._tolerance / TURN,
            substeps_per_speed=SUBSTEPS_PER_SPEED * TURN / coupling_angle,
            stages=recurrence(4 * coupling_angle * (end - start)),
        )

    def _run(
        self,
        engine: Engine,
        stride: Stride,
        tick: int,
        sums: tuple[np.ndarray, ...],
        samples: np.ndarray,
        count: int,
    ) -> int:
        """Take the moving rings through `count` such strides in a row, and return the work done.

        The phases at the last sampled tick go to the state, and those at earlier ones to `samples`.
        """
        state, rows, size = self.state, self.rows, self.omega.shape[1]
        rings = (
            *(state["anchor"], self.stepping.drive, self.stepping.resolved, *sums, state["turns"], samples),
            *(state.get(name, _NOT_UNWRAPPED) for name in self.whole_turns),
        )
        slips = np.empty((len(rows), tiles_in(size)), np.int64)

        def run_tiles(tile: int, stop: int) -> int:
            steps = 0
            with engine.space(new_space) as space:
                while tile < stop:
                    tile, listed, made = stride_tiles(space, rings, rows, tile, stop, stride, count, slips)
                    steps += made
                    if listed:
                        with self._slips_lock:
                            self.recording.slipped(
                                SlipList(space.slips[:listed], tick - stride.slip_ticks[0])
                            )
            return steps

        started = time.perf_counter()
        steps = engine.share_out(run_tiles, slips.size, _SPANS) if size > TILE else run_tiles(0, slips.size)
        engine.kernel_seconds += time.perf_counter() - started
        if tick >= self.protocol.opening:
            state["slips"][self._moving] += slips.sum(axis=1)
        return int(steps * SHORT_STEP_WORK) + COARSE_STEP_WORK * size * len(rows) * count

    def _means(
        self, sums: tuple[np.ndarray, ...], tick: int | np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance of v = drive + K sin x up to this tick. It overwrites `sums`."""
        mean, variance = sums
        ticks, coupling = self._ticks_measured(tick), self.protocol.model.strength
        mean *= coupling / ticks
        variance *= coupling**2 / ticks
        square = mean**2
        variance -= square
        variance[variance <= (_SINE_ERROR * coupling) ** 2] = 0.0
        mean += self.stepping.drive
        np.square(mean, out=square)
        square += variance
        return mean, square, variance

    def first_half(self) -> np.ndarray:
        sums = self._halfway_sums or tuple(each.copy() for each in self._sums)
        self._halfway_sums = ()
        return self._means(sums, self.protocol.halfway)[1]

    def time_means(self, ends: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._means(self._sums, ends)
