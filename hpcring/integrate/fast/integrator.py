"""The fast method: long strides where a ring is quiet, and short steps in float32 where it is not.

Strides end at ticks that depend on nothing but the clock. `anchor` holds the phases at the last such tick,
and the sums reach that far. What is wanted at a tick within a stride is read off on the way, and the whole
stride is made again for the next. So neither a look nor the end of a shorter run changes the path.
"""

import threading
import time

import numpy as np

from hpcring.integrate.fast.coarse_step import recurrence
from hpcring.integrate.fast.stride import stride_tiles, tiles_in
from hpcring.integrate.fast.workspace import MOST_STOPS, TILE, Stride, halo_for, new_space
from hpcring.integrate.integrator import Arrays, Integrator, Observer
from hpcring.integrate.methods.fast import (
    COARSE_STEP_WORK,
    LONGEST_STRIDE,
    SHORT_STEP_WORK,
    SUBSTEPS_PER_SPEED,
    FastMethod,
)
from hpcring.integrate.protocol import Protocol, check_spacing
from hpcring.integrate.slips import TICK_BITS, SlipList
from hpcring.jit.engine import Engine
from hpcring.model.phases import TURN

_VIEWS = 2**22  # the most phases that are held for looks within one stride
_SPANS = 8  # a thread; a quiet tile is too quick for more
_NOISE = 1e-6  # of the sine in float32
_NO_VIEWS = np.empty((0, 0, 0))


def _stride_ticks(tick: int) -> int:
    return min(LONGEST_STRIDE, check_spacing(tick))


class FastIntegrator(Integrator):
    sums, twins = ("sine_sums", "sine_squares"), ("twin_sine_sums", "twin_sine_squares")
    position = ("anchor",)

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        assert isinstance(protocol.method, FastMethod)
        self._tolerance = protocol.method.tolerance
        self._sums = tuple(state[name] for name in self.sums)
        self._halfway_sums: tuple[np.ndarray, ...] = ()
        self._whole: dict[tuple[int, bool], Stride] = {}  # by their ticks, and whether they measure
        self._listening = threading.Lock()

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        self._moving = slice(None) if len(rows) == len(self.omega) else rows  # a slice copies nothing

    @property
    def substeps(self) -> np.ndarray:
        return np.ones_like(self.stepping.substeps)

    def _stride_at(self, tick: int) -> tuple[int, int]:
        """Where the stride from this tick on begins and ends. The certificate is only tried at such ticks."""
        ticks, opening = _stride_ticks(tick), self.protocol.opening
        start = tick - tick % ticks
        if start < opening < start + ticks and not self.protocol.even:
            return (start, opening) if tick < opening else (opening, start + ticks)
        return start, start + ticks

    def twinned(self, tick: int) -> bool:
        """A run that ends within a stride adds a part of it to the sums."""
        return self.recording.keeps_state and self._stride_at(tick)[0] < tick == self.protocol.end

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        start, end = self._stride_at(tick)
        unseen = self.recording.next_look(tick, limit)
        if tick == start and end <= unseen:
            count = self._strides_at_once(start, end, unseen, site_steps)
            kind = (end - start, tick >= self.protocol.opening)
            if kind not in self._whole:
                self._whole[kind] = self._plan(start, end, tick, [end], summing=True)
            work = self._make(engine, self._whole[kind], tick, self._sums, _NO_VIEWS, count)
            reached = end = start + count * (end - start)
        else:
            reached = min(limit, end)
            work = self._go_within(engine, start, end, tick, reached)
        if reached == end:
            rows = self._moving
            self.state["anchor"][rows] = self.state["turns"][rows]
        return reached, work

    def _strides_at_once(self, start: int, end: int, limit: int, site_steps: int) -> int:
        """A ring of one tile needs no neighbour, and so goes through equal strides in one call."""
        ticks, size = end - start, self.omega.shape[1]
        if size > TILE or start % ticks or ticks != _stride_ticks(start):
            return 1
        if ticks < LONGEST_STRIDE:
            limit = min(limit, 1 << (start | 128).bit_length())  # where they grow
        affordable = site_steps // (size * len(self.rows))
        return max(
            1, min(limit - start, affordable, TILE * LONGEST_STRIDE // size, 2**TICK_BITS - 1) // ticks
        )

    def _go_within(self, engine: Engine, start: int, end: int, tick: int, reached: int) -> int:
        """Through a part of a stride, or one with looks on the way. Returns the work done."""
        protocol, sums, work = self.protocol, self._sums, 0
        if self.twinned(reached):
            self.make_twins()
        elif protocol.opening < protocol.halfway == reached < end:
            sums = self._halfway_sums = tuple(each.copy() for each in sums)
        at_once = max(1, min(MOST_STOPS - 2, _VIEWS // self.omega.size))
        while tick < reached:
            *looks, stop = [*self.recording.looks(tick, reached, at_once), reached][:at_once]
            stride = self._plan(start, end, tick, [*looks, stop], summing=stop == reached)
            views = np.empty((len(looks), *self.omega.shape))
            work += self._make(engine, stride, tick, sums, views, 1)
            for look, turns in zip([*looks, stop], [*views, self.state["turns"]], strict=True):
                if look < reached:
                    self.recording.look(look, turns, self.omega)
            tick = stop
        return work

    def _plan(self, start: int, end: int, tick: int, shown: list[int], *, summing: bool) -> Stride:
        """A stride that yields the phases at the ticks `shown`, and the slips from `tick` to the last."""
        protocol, tick_time = self.protocol, self.protocol.tick_length(start)
        measuring, pull = tick >= protocol.opening, tick_time * protocol.model.strength
        late_opening = summing and measuring and protocol.opening > start
        stops = sorted({*shown, end, *[protocol.opening] * late_opening})
        return Stride(
            stops=np.array([each - start for each in stops]),
            shown=np.array([stops.index(each) for each in shown]),
            summed=(late_opening - 1, stops.index(shown[-1]) if summing and measuring else -1),
            noted=(tick - start, (shown[-1] if measuring or self.recording.follows_slips else tick) - start),
            halo=halo_for(end - start),
            tick=tick_time / TURN,
            pull=pull / TURN,
            tolerance=self._tolerance / TURN,
            substeps_a_speed=SUBSTEPS_PER_SPEED * TURN / pull,
            stages=recurrence(4 * pull * (end - start)),
        )

    def _make(
        self,
        engine: Engine,
        stride: Stride,
        tick: int,
        sums: tuple[np.ndarray, ...],
        views: np.ndarray,
        count: int,
    ) -> int:
        """That many strides in a row. Returns the work done."""
        state, rows, size = self.state, self.rows, self.omega.shape[1]
        rings = (state["anchor"], self.stepping.drive, self.stepping.resolved, *sums, state["turns"], views)
        slips = np.empty((len(rows), tiles_in(size)), np.int64)

        def make(tile: int, stop: int) -> int:
            steps = 0
            with engine.space(new_space) as space:
                while tile < stop:
                    tile, listed, made = stride_tiles(space, rings, rows, tile, stop, stride, count, slips)
                    steps += made
                    if listed:
                        with self._listening:
                            self.recording.slipped(SlipList(space.slips[:listed], tick - stride.noted[0]))
            return steps

        started = time.perf_counter()
        steps = engine.share_out(make, slips.size, _SPANS) if size > TILE else make(0, slips.size)
        engine.kernel_seconds += time.perf_counter() - started
        if tick >= self.protocol.opening:
            state["slips"][self._moving] += slips.sum(axis=1)
        return int(steps * SHORT_STEP_WORK) + COARSE_STEP_WORK * size * len(rows) * count

    def _means(self, sums: tuple[np.ndarray, ...], tick: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the place of the sums."""
        (mean, variance), ticks, coupling = sums, tick - self.protocol.opening, self.protocol.model.strength
        mean *= coupling / ticks
        variance *= coupling**2 / ticks
        square = mean**2
        variance -= square
        variance[variance <= (_NOISE * coupling) ** 2] = 0.0
        mean += self.stepping.drive
        np.square(mean, out=square)
        square += variance
        return mean, square, variance

    def first_half(self) -> np.ndarray:
        sums, self._halfway_sums = self._halfway_sums or tuple(each.copy() for each in self._sums), ()
        return self._means(sums, self.protocol.halfway)[1]

    def time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._means(self._sums, self.protocol.end)
