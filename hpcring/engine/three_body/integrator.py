"""The integrator that runs the compiled RK4 kernel of the paper's ring, in float64.

It gathers the batch's arrays and the settings of a step, and calls `strips.py`, which describes both. A ring
of at most STRIP sites is advanced whole. A larger one is cut into tiles, which the threads share. The fast
method also uses this integrator, for rings that are too small to take strides. `engine/integrator.py` has
the interface, and explains the carry sums.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from hpcring.engine.integrator import Arrays, Observer
from hpcring.engine.protocol import WHOLE_TURNS, Protocol
from hpcring.engine.stepwise import Steps, Stepwise
from hpcring.engine.tangents import TANGENTS
from hpcring.engine.threads import Engine
from hpcring.engine.three_body.averages import add_end_terms
from hpcring.engine.three_body.step import (
    COUNTED,
    GENTLE,
    IGNORED,
    LOGGED,
    LOGGED_BY_SIGN,
    REACH,
    STRIP,
    new_work,
)
from hpcring.engine.three_body.strips import TILE_STEPS, halos_at, seams_of, step_rings, step_tiles
from hpcring.jit.sine import SCALE
from hpcring.model.phases import TURN


class ThreeBodyIntegrator(Stepwise):
    carry_sums = ("twin_sums", "twin_squares")  # their names in checkpoints

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        stepping = self.stepping
        self._size, self._masked = omega.shape[1], not stepping.resolved.all()
        self._unit = protocol.model.strength * SCALE
        self._least_steps = TILE_STEPS if self._size > STRIP else 1
        self._log_mode = LOGGED_BY_SIGN if stepping.longest_move.max() < GENTLE * TURN else LOGGED
        # The kernel always takes four arrays of sums. Without carry sums, the last two are never used.
        sums = self.sums + (self.carry_sums if recording.keeps_state else self.sums)
        self._arrays = (
            state["turns"],
            stepping.drive,
            stepping.resolved,
            *(state[name] for name in sums),
            state.get(WHOLE_TURNS, np.empty((0, 0))),
        )

    def _integrate(self, engine: Engine, steps: Steps) -> None:
        measuring, slips = steps.tick >= self.protocol.opening, self.state["slips"]
        tick_turns = self.protocol.tick_length(steps.tick) * self._unit / TURN
        slip_mode = COUNTED if measuring else IGNORED
        if self.recording.follows_slips:
            slip_mode = self._log_mode
        sum_pairs = int(measuring) + int(self.uses_carry_sums(steps.tick))
        settings = (tick_turns / steps.substeps, self._masked, sum_pairs, slip_mode)
        if self._size <= STRIP:
            with self._work(engine, steps) as (work, tangent):
                rest = (self._unit, settings, steps.sampling, tangent)
                step_rings(work, self._arrays, steps.rows, slips, steps.log, steps.count, *rest)
        else:
            for row, bitmaps in zip(steps.rows.tolist(), steps.log, strict=True):
                slips[row] += self._integrate_in_tiles(engine, row, bitmaps, steps, settings)

    def _integrate_in_tiles(
        self, engine: Engine, row: int, log: np.ndarray, steps: Steps, settings: Any
    ) -> int:
        """Advance one large ring, TILE_STEPS steps at a time, and return its number of slips."""
        seams, slips, moving = seams_of(self._size, STRIP, engine.threads), 0, [self.state["turns"][row]]
        if steps.vector is not None:
            moving.append(self.state[TANGENTS][row, steps.vector])

        def advance(halos: list, bitmaps: np.ndarray, block: tuple[int, int], start: int, stop: int) -> int:
            span = slice(start, stop + 1)
            tiles = (seams[span], tuple(each[span] for each in halos), bitmaps)
            with self._work(engine, steps) as (work, tangent):
                rest = (block, self._unit, settings, steps.sampling, tangent)
                return step_tiles(work, self._arrays, row, *tiles, *rest)

        for done, bitmaps in zip(range(0, steps.count, TILE_STEPS), log, strict=True):
            block = min(TILE_STEPS, steps.count - done)
            halo = REACH * block + 1  # one more, for the slips of the last step
            halos = [halos_at(seams, each, halo) for each in moving]
            slips += engine.share_out(partial(advance, halos, bitmaps, (done, block)), len(seams) - 1)
        return slips

    @contextmanager
    def _work(self, engine: Engine, steps: Steps) -> Iterator[tuple[np.ndarray, Any]]:
        """Lend a work array, and the argument `tangent` of `strips.py`."""
        with engine.space(new_work) as work:
            if steps.vector is None:
                yield work, None
            else:
                with engine.space(new_work) as second:
                    yield work, (second, self.state[TANGENTS], steps.vector)

    def uses_carry_sums(self, tick: int) -> bool:
        """They take over halfway, where `first_half` may leave a rounding error in the sums."""
        return self.recording.keeps_state and self.protocol.opening < self.protocol.halfway <= tick

    def _add_end_terms(self, sign: float) -> None:
        steps = self.protocol.measuring_tick / self.substeps
        add_end_terms(self._arrays, self.rows, steps, self.protocol.model.strength, sign)

    def first_half(self) -> np.ndarray:
        state, halfway = self.state, self.protocol.halfway
        if self.uses_carry_sums(halfway):
            self.start_carry_sums()
        self._add_end_terms(1.0)
        square = self._mean_square(state["squares"].copy(), halfway)
        self._add_end_terms(-1.0)
        return square
