"""The integrator of the fast method, which plans the strides and hands them to the compiled kernel.

A *stride* here is one of tier 0: a stretch of 4 to 128 ticks that the kernel crosses at once (`stride.py`).
The kernel itself sees to the longer strides of the higher tiers (`tiers.py`). This file decides where strides
begin and end, spreads a ring's tiles over the threads, and turns the sums of sin x and sin² x into time means
of the velocity. `engine/integrator.py` has the interface, and explains the carry sums.

Strides end at ticks that depend on nothing but the clock. The state's `anchor` holds each site's phase at the
start of its own stride, and its sums reach that far. If the phases are wanted within a stride, they are read
off on the way, and the whole stride is computed again from the anchor when the run goes on. So neither taking
a sample nor ending a run early changes the trajectory.
"""

import threading
import time

import numpy as np

from hpcring.engine.fast.coarse_step import recurrence
from hpcring.engine.fast.parabolas import add_begun_strides, read_off
from hpcring.engine.fast.stride import stride_tiles
from hpcring.engine.fast.tiles import count_tiles, tiles_in
from hpcring.engine.fast.workspace import MOST_STOPS, Rings, Stride, halo_for, new_space
from hpcring.engine.integrator import MOST_SAMPLED, Arrays, Integrator, Observer
from hpcring.engine.methods.fast import (
    FIRST_LONG_STRIDE,
    LONGEST_STRIDE,
    SUBSTEPS_PER_SPEED,
    FastMethod,
    blocks_in,
)
from hpcring.engine.protocol import WHOLE_TURNS, Protocol, check_spacing
from hpcring.engine.sampling import NO_SAMPLING
from hpcring.engine.slips import TICK_BITS, SlipList
from hpcring.engine.threads import Engine
from hpcring.model.phases import TURN

_SPANS = 8  # the spans of tiles per thread; a quiet tile is too quick for more to pay
_SINE_ERROR = 1e-6  # the error of the sine in float32; a variance below (this × K)² counts as zero
_NOT_UNWRAPPED = np.empty((0, 0))
_LISTED = 2**TICK_BITS // 2  # the most ticks in one call of the kernel, which a SlipList must be able to hold
_LEAST_WORK = 24  # for each site, in a call of `advance` that has to read the phases off their parabolas


def _stride_ticks(tick: int) -> int:
    """The length of the stride at this tick. The certificate is then only ever tried at the end of one."""
    return min(LONGEST_STRIDE, check_spacing(tick))


class FastIntegrator(Integrator):
    sums = ("sine_sums", "sine_squares")
    carry_sums = ("twin_sine_sums", "twin_sine_squares")  # their names in checkpoints
    whole_turns = ("anchor_whole_turns", WHOLE_TURNS)

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        assert isinstance(protocol.method, FastMethod)
        self._tolerance = protocol.method.tolerance
        self._sums = tuple(state[name] for name in self.sums)
        self._halfway_sums: tuple[np.ndarray, ...] = ()
        self._plans: dict[tuple[int, bool], Stride] = {}  # plans, by length and by whether they measure
        self._slips_lock = threading.Lock()  # the recorders take slips from one thread at a time

    @classmethod
    def position(cls, protocol: Protocol) -> tuple[str, ...]:
        return ("anchor", "tiers", "slope", "bend")

    @classmethod
    def start_position(
        cls, protocol: Protocol, omega: np.ndarray, turns: np.ndarray, noise_keys: np.ndarray
    ) -> Arrays:
        """All blocks start in tier 0."""
        tiers = np.zeros((len(turns), blocks_in(turns.shape[1])), np.int8)
        return {
            "anchor": turns.copy(),
            "tiers": tiers,
            "slope": np.zeros(turns.shape),
            "bend": np.zeros(turns.shape),
        }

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
            reached, work = self._go_whole_strides(engine, start, end, next_sample, site_steps)
            self.recording.follow(np.array([reached]))
            return reached, work
        reached = min(limit, end)
        return reached, self._go_within(engine, start, end, tick, reached)

    def _go_whole_strides(
        self, engine: Engine, start: int, end: int, limit: int, site_steps: int
    ) -> tuple[int, int]:
        """Take the stride [start, end], and more of that length toward `limit`. Returns as `advance` does."""
        ticks, measuring = end - start, start >= self.protocol.opening
        if start % ticks or ticks != _stride_ticks(start):  # it is cut by the opening
            limit = end
        elif ticks < LONGEST_STRIDE:
            limit = min(limit, 1 << (start | 128).bit_length())  # the tick at which strides next double
        if (ticks, measuring) not in self._plans:
            self._plans[ticks, measuring] = self._plan(start, end, start, [end], summing=True)
        stride, rings = self._plans[ticks, measuring], self._rings(self._sums)
        limit -= (limit - start) % ticks
        if start >= FIRST_LONG_STRIDE:  # reading all phases off is then worth some work
            site_steps = max(site_steps, _LEAST_WORK * self.omega.shape[1] * len(self.rows))
        tick, work = start, 0
        while tick < limit and work < site_steps:
            tick, done = self._run(
                engine, rings, stride, (tick, min(limit, tick + _LISTED)), site_steps - work
            )
            work += done
        self._read_off(rings, tick, [tick], stride)
        return tick, work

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
            due = (self.recording.looks(tick, pause, at_once), self.recording.followed(tick, pause, at_once))
            sampled = sorted({*np.concatenate(due).tolist(), pause})[:at_once]
            stride = self._plan(start, end, tick, sampled, summing=sampled[-1] == reached)
            rings = self._rings(sums, self._room_for(engine, len(sampled) - 1))
            self._read_off(rings, start, sampled, stride)
            work += self._run(engine, rings, stride, (start, end if sampled[-1] == end else start))[1]
            self.recording.look_at_all(np.array(sampled[:-1], np.int64), rings.samples)
            self.recording.follow(np.array(sampled[:-1]), rings.samples)
            self.recording.follow(np.array(sampled[-1:]))
            if sampled[-1] < reached:  # the batch itself takes the sample at `reached`
                self.recording.look(sampled[-1])
            tick = sampled[-1]
        return work

    def _rings(self, sums: tuple[np.ndarray, ...], samples: np.ndarray = NO_SAMPLING.phases) -> Rings:
        state = self.state
        return Rings(
            drive=self.stepping.drive,
            resolved=self.stepping.resolved,
            sums=sums[0],
            squares=sums[1],
            samples=samples,
            anchor_whole=state.get(self.whole_turns[0], _NOT_UNWRAPPED),
            whole=state.get(WHOLE_TURNS, _NOT_UNWRAPPED),
            **{name: state[name] for name in ("turns", *self.position(self.protocol))},
        )

    def _read_off(self, rings: Rings, start: int, ticks: list[int], stride: Stride) -> None:
        if start >= FIRST_LONG_STRIDE:
            read_off(rings, self.rows, start, np.array(ticks), stride.tick)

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
            opening=protocol.opening,
            barrier=-1 if protocol.transient_tick == protocol.measuring_tick else protocol.opening,
        )

    def _run(
        self, engine: Engine, rings: Rings, stride: Stride, ticks: tuple[int, int], site_steps: int = 0
    ) -> tuple[int, int]:
        """Take the moving rings through the stride from ticks[0] on, and through more of it toward ticks[1].

        If the two are equal, the stride is computed but not ended. Returns the start of the next stride to be
        computed, and the work done.
        """
        rows, (start, until) = self.rows, ticks
        with engine.space(new_space) as space:
            tiles = count_tiles(rings.tiers, rows, space.stretches)
        is_shared = engine.threads > 1 and tiles > 1  # the threads then take one stride at a time
        slips = np.zeros((len(rows), tiles if is_shared else tiles_in(self.omega.shape[1])), np.int64)

        def run_tiles(tile: int, stop: int, until: int) -> tuple[int, int]:
            tick, work = start, 0
            with engine.space(new_space) as space:
                while True:
                    began = tick
                    tick, tile, listed, done = stride_tiles(
                        space, rings, rows, (tile, stop), (tick, until), stride, site_steps - work, slips
                    )
                    work += done
                    if listed:
                        with self._slips_lock:
                            self.recording.slipped(SlipList(space.slips[:listed], began))
                    if tile == stop or (tile == 0 and (tick == until or work >= site_steps)):
                        return tick, work

        started, first, shared = time.perf_counter(), 0, 0
        if is_shared:
            shared = engine.share_out(lambda tile, stop: run_tiles(tile, stop, start)[1], slips.size, _SPANS)
            first, site_steps = slips.size, 0
        tick, work = run_tiles(first, slips.size, until)
        engine.kernel_seconds += time.perf_counter() - started
        if start + stride.slip_ticks[0] >= self.protocol.opening:
            self.state["slips"][rows] += slips.sum(axis=1)
        return tick, work + shared

    def _means(
        self, sums: tuple[np.ndarray, ...], tick: int | np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, mean square and variance of v = drive + K sin x up to this tick. It overwrites `sums`."""
        mean, variance = sums
        ticks, coupling, opening = (
            self._ticks_measured(tick),
            self.protocol.model.strength,
            self.protocol.opening,
        )
        if self.protocol.end > FIRST_LONG_STRIDE:
            pull = self.protocol.measuring_tick * coupling / TURN
            add_begun_strides(self._rings(sums), np.full(len(mean), opening) + ticks[:, 0], opening, pull)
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
