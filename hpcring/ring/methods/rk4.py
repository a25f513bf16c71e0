"""Classical Runge-Kutta in float64, with one step for a whole ring."""

import time
from functools import partial
from typing import Any

import numpy as np

from hpcring.ring.averages import add_end_terms
from hpcring.ring.kernel.engine import Engine
from hpcring.ring.kernel.rk4 import COUNTED, GENTLE, LOGGED, LOGGED_GENTLY, REACH, STRIP, UNNOTED, new_work
from hpcring.ring.kernel.sine import SCALE
from hpcring.ring.kernel.strips import TILE_STEPS, advance_rings, advance_tiles
from hpcring.ring.methods.base import Method
from hpcring.ring.protocol import Protocol
from hpcring.ring.recorders.base import Arrays
from hpcring.ring.recording import Recording
from hpcring.ring.reference import TURN
from hpcring.ring.slips import SlipBits

_LONGEST_LOG = 2**22  # site-steps; its words then stay in the cache


class Rk4(Method):
    sums, twins = ("sums", "squares"), ("twin_sums", "twin_squares")

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Recording) -> None:
        super().__init__(protocol, omega, state, recording)
        stepping = self.stepping
        self._size, self._gated = omega.shape[1], not stepping.gate.all()
        self._unit = protocol.coupling * SCALE
        self._logging = LOGGED_GENTLY if stepping.longest_move.max() < GENTLE * TURN else LOGGED
        sums = (*self.sums, *(self.twins if recording.keeps_state else self.sums))
        self._arrays = (state["turns"], stepping.drive, stepping.gate, *(state[name] for name in sums))

    @property
    def substeps(self) -> np.ndarray:
        return self.stepping.substeps

    def move_only(self, rows: np.ndarray) -> None:
        super().move_only(rows)
        substeps = self.substeps[rows]
        self._groups = [(count, rows[substeps == count]) for count in sorted(set(substeps.tolist()))]
        self._work_a_tick = int(substeps.sum()) * self._size

    def advance(self, engine: Engine, tick: int, limit: int, site_steps: int) -> tuple[int, int]:
        protocol, logging = self.protocol, self.recording.follows_slips
        if logging:
            site_steps = min(site_steps, _LONGEST_LOG * engine.threads)
        ticks = max(1, site_steps // self._work_a_tick)
        if self._size > STRIP:  # fewer steps would not pay for the trip through memory
            least = TILE_STEPS // self._groups[-1][0]
            ticks = max(least, ticks - ticks % least)
        ticks = min(ticks, self.recording.next_look(tick, limit) - tick)
        measuring = tick >= protocol.opening
        tick_turns = protocol.tick_length(tick) * self._unit / TURN
        noting = self._logging if logging else COUNTED if measuring else UNNOTED
        for substeps, rows in self._groups:
            settings = (tick_turns / substeps, self._gated, measuring + self.twinned(tick), noting)
            words = self._integrate(engine, rows, ticks * substeps, settings)
            if logging:
                self.recording.slipped(SlipBits(words, rows, tick, ticks, substeps))
        return tick + ticks, ticks * self._work_a_tick

    def _integrate(self, engine: Engine, rows: np.ndarray, steps: int, settings: Any) -> np.ndarray:
        """See strips.py. Returns the words of the log, if there is one."""
        started, slips = time.perf_counter(), self.state["slips"]
        log = engine.words(len(rows), -(-steps // TILE_STEPS), self._size * (settings[3] >= LOGGED))
        if self._size <= STRIP:
            with engine.space(new_work) as work:
                advance_rings(work, self._arrays, rows, slips, log, steps, self._unit, settings)
        else:
            for row, words in zip(rows.tolist(), log, strict=True):
                slips[row] += self._integrate_in_tiles(engine, row, words, steps, settings)
        engine.kernel_seconds += time.perf_counter() - started
        return log

    def _integrate_in_tiles(
        self, engine: Engine, row: int, log: np.ndarray, steps: int, settings: Any
    ) -> int:
        tiles = -(-self._size // (STRIP * engine.threads)) * engine.threads
        seams, slips = np.arange(tiles + 1) * self._size // tiles, 0

        def advance(halos: np.ndarray, words: np.ndarray, block: int, start: int, stop: int) -> int:
            span, rest = slice(start, stop + 1), (words, block, self._unit, settings)
            with engine.space(new_work) as work:
                return advance_tiles(work, self._arrays, row, seams[span], halos[span], *rest)

        for done, words in zip(range(0, steps, TILE_STEPS), log, strict=True):
            block = min(TILE_STEPS, steps - done)
            halo = REACH * block + 1  # one more, for the slips of the last step
            halos = self.state["turns"][row].take(seams[:, None] + np.arange(-halo, halo), mode="wrap")
            slips += engine.share_out(partial(advance, halos, words, block), tiles)
        return slips

    def twinned(self, tick: int) -> bool:
        """Taking F over the first half of the window can move the sums by a rounding error."""
        return self.recording.keeps_state and self.protocol.opening < self.protocol.halfway <= tick

    def _add_end_terms(self, sign: float) -> None:
        steps = self.protocol.measuring_tick / self.substeps
        add_end_terms(self._arrays, self.rows, steps, self.protocol.coupling, sign)

    def _steps_until(self, tick: int) -> np.ndarray:
        return (tick - self.protocol.opening) * self.substeps[:, None]

    def _mean_square(self, squares: np.ndarray, tick: int) -> np.ndarray:
        squares *= self._unit**2 / self._steps_until(tick)
        return np.maximum(squares, 0.0, out=squares)

    def open_window(self) -> None:
        self._add_end_terms(-1.0)

    def first_half(self) -> np.ndarray:
        state, halfway = self.state, self.protocol.halfway
        if self.twinned(halfway):
            self.make_twins()
        self._add_end_terms(1.0)
        square = self._mean_square(state["squares"].copy(), halfway)
        self._add_end_terms(-1.0)
        return square

    def time_means(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self._add_end_terms(1.0)
        steps = self._steps_until(self.protocol.end)
        mean, square = self.state["sums"], self._mean_square(self.state["squares"], self.protocol.end)
        mean *= self._unit / steps
        variance = square - mean**2
        # Less than this is what rounding leaves in sums of that many terms, or what the sine can resolve.
        variance[variance <= square * ((steps + 16) * 2.0**-52) + (1e-13 * self.protocol.coupling) ** 2] = 0.0
        return mean, square, variance
