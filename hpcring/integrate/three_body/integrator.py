"""Classical Runge-Kutta in float64 for the paper's ring, with one step for a whole ring."""

from functools import partial
from typing import Any

import numpy as np

from hpcring.integrate.integrator import Arrays, Observer
from hpcring.integrate.protocol import Protocol
from hpcring.integrate.stepwise import Stepwise
from hpcring.integrate.three_body.averages import add_end_terms
from hpcring.integrate.three_body.step import (
    COUNTED,
    GENTLE,
    LOGGED,
    LOGGED_GENTLY,
    REACH,
    STRIP,
    UNNOTED,
    new_work,
)
from hpcring.integrate.three_body.strips import TILE_STEPS, advance_rings, advance_tiles, halos_at, seams_of
from hpcring.jit.engine import Engine
from hpcring.jit.sine import SCALE
from hpcring.model.phases import TURN


class ThreeBodyIntegrator(Stepwise):
    twins = ("twin_sums", "twin_squares")

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        stepping = self.stepping
        self._size, self._gated = omega.shape[1], not stepping.resolved.all()
        self._unit, self._least_steps = (
            protocol.model.strength * SCALE,
            TILE_STEPS if self._size > STRIP else 1,
        )
        self._logging = LOGGED_GENTLY if stepping.longest_move.max() < GENTLE * TURN else LOGGED
        sums = (*self.sums, *(self.twins if recording.keeps_state else self.sums))
        self._arrays = (state["turns"], stepping.drive, stepping.resolved, *(state[name] for name in sums))

    def _integrate(
        self, engine: Engine, rows: np.ndarray, tick: int, ticks: int, substeps: int, log: np.ndarray
    ) -> None:
        """See strips.py."""
        measuring, slips, steps = tick >= self.protocol.opening, self.state["slips"], ticks * substeps
        tick_turns = self.protocol.tick_length(tick) * self._unit / TURN
        noting = self._logging if self.recording.follows_slips else COUNTED if measuring else UNNOTED
        settings = (tick_turns / substeps, self._gated, measuring + self.twinned(tick), noting)
        if self._size <= STRIP:
            with engine.space(new_work) as work:
                advance_rings(work, self._arrays, rows, slips, log, steps, self._unit, settings)
        else:
            for row, words in zip(rows.tolist(), log, strict=True):
                slips[row] += self._integrate_in_tiles(engine, row, words, steps, settings)

    def _integrate_in_tiles(
        self, engine: Engine, row: int, log: np.ndarray, steps: int, settings: Any
    ) -> int:
        seams, slips = seams_of(self._size, STRIP, engine.threads), 0

        def advance(halos: np.ndarray, words: np.ndarray, block: int, start: int, stop: int) -> int:
            span, rest = slice(start, stop + 1), (words, block, self._unit, settings)
            with engine.space(new_work) as work:
                return advance_tiles(work, self._arrays, row, seams[span], halos[span], *rest)

        for done, words in zip(range(0, steps, TILE_STEPS), log, strict=True):
            block = min(TILE_STEPS, steps - done)
            halo = REACH * block + 1  # one more, for the slips of the last step
            halos = halos_at(seams, self.state["turns"][row], halo)
            slips += engine.share_out(partial(advance, halos, words, block), len(seams) - 1)
        return slips

    def twinned(self, tick: int) -> bool:
        """Taking F over the first half of the window can move the sums by a rounding error."""
        return self.recording.keeps_state and self.protocol.opening < self.protocol.halfway <= tick

    def _add_end_terms(self, sign: float) -> None:
        steps = self.protocol.measuring_tick / self.substeps
        add_end_terms(self._arrays, self.rows, steps, self.protocol.model.strength, sign)

    def first_half(self) -> np.ndarray:
        state, halfway = self.state, self.protocol.halfway
        if self.twinned(halfway):
            self.make_twins()
        self._add_end_terms(1.0)
        square = self._mean_square(state["squares"].copy(), halfway)
        self._add_end_terms(-1.0)
        return square
