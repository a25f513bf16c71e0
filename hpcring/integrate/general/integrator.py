"""The integrator that runs the compiled RK4 kernel of the general ring, with or without noise.

It gathers the batch's arrays and the settings of a step, and calls `strips.advance`. A small ring is advanced
whole, and a large one is cut into tiles, which the threads share. `integrate/integrator.py` has the
interface.

Beside its phases, a run keeps two arrays. `angles` has each site's slip angle in turns (units of 2π),
measured from the middle of the well that it is in. `noise_key` selects the run's random numbers (see
`noise.py`).
"""

import math
from functools import partial

import numpy as np

from hpcring.integrate.general.step import StepSettings
from hpcring.integrate.general.strips import Layout, advance
from hpcring.integrate.general.terms import terms_of
from hpcring.integrate.integrator import Arrays, Observer
from hpcring.integrate.protocol import Protocol
from hpcring.integrate.stepwise import Stepwise
from hpcring.integrate.three_body.strips import halos_at, seams_of
from hpcring.jit.engine import Engine
from hpcring.model.base import TIE
from hpcring.model.equations import GeneralRing
from hpcring.model.phases import TURN

# The angles, in turns, at which a slip counts. Noise carries an angle to and fro across π ever more often as
# the step shrinks, so with noise a slip counts only a quarter of a turn further on.
_SLIP, _NOISY_SLIP = 0.5 + TIE, 0.75
_NO_HALOS = np.empty((0, 0))


class GeneralIntegrator(Stepwise):
    position = ("angles", "noise_key")

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        model = protocol.model
        assert isinstance(model, GeneralRing)
        self._terms = terms_of(model)
        self._layout = Layout(omega.shape[1], model.range)
        self._noise = model.noise
        self._least_steps = 1 if self._layout.whole else self._layout.steps_at_once
        self._arrays = (*(state[name] for name in ("turns", *self.sums, "angles")), omega)
        self._engine = Engine()  # for `velocities`, which is not handed an engine

    @classmethod
    def start_position(cls, protocol: Protocol, turns: np.ndarray, noise_keys: np.ndarray) -> Arrays:
        angles = protocol.model.slip_angle.in_turns(turns)
        return {"angles": angles - np.rint(angles), "noise_key": noise_keys}

    def _step_settings(self, step: float, *, measuring: bool) -> StepSettings:
        kick = math.sqrt(2 * self._noise * step) / TURN
        slip = _NOISY_SLIP if self._noise else _SLIP
        return StepSettings(self._layout.origin, self._layout.pitch, step / TURN, kick, slip, measuring)

    def _integrate(
        self, engine: Engine, rows: np.ndarray, tick: int, ticks: int, substeps: int, log: np.ndarray
    ) -> None:
        measuring = tick >= self.protocol.opening
        params = self._step_settings(self.protocol.tick_length(tick) / substeps, measuring=measuring)
        slips = self._take_steps(engine, self._arrays, rows, tick * substeps, ticks * substeps, params, log)
        if measuring:
            self.state["slips"][rows] += slips

    def _take_steps(
        self,
        engine: Engine,
        arrays: tuple,
        rows: np.ndarray,
        first: int,
        steps: int,
        params: StepSettings,
        log: np.ndarray,
    ) -> np.ndarray:
        """Take `steps` steps, starting with step number `first` of the run. Returns each ring's slips.

        `arrays` is the `state` of `strips.advance`, and `log` receives the bitmaps of the slips.
        """
        layout, keys, slips = self._layout, self.state["noise_key"], np.zeros(len(rows), np.int64)
        log[:] = 0
        if layout.whole:
            with engine.space(layout) as work:
                seams, span = np.array([0, layout.size]), (first, 0, steps)
                advance(work, arrays, keys, rows, seams, _NO_HALOS, log, span, params, self._terms, slips)
            return slips
        seams = seams_of(layout.size, layout.tile, engine.threads)

        def advance_tiles(ring: slice, halos: np.ndarray, span: tuple, start: int, stop: int) -> int:
            own, found = slice(start, stop + 1), np.zeros(1, np.int64)
            with engine.space(layout) as work:
                tiled = (rows[ring], seams[own], halos[own], log[ring])
                advance(work, arrays, keys, *tiled, span, params, self._terms, found)
            return int(found[0])

        for ring, row in enumerate(rows):
            for done in range(0, steps, layout.steps_at_once):
                stop = min(done + layout.steps_at_once, steps)
                halos = halos_at(seams, arrays[0][row], layout.halo(stop - done))
                share = partial(advance_tiles, slice(ring, ring + 1), halos, (first, done, stop))
                slips[ring] += engine.share_out(share, len(seams) - 1, spans_per_thread=4)
        return slips

    def velocities(self, turns: np.ndarray) -> np.ndarray:
        """Take a step of length zero, which adds the velocities to the sums and leaves the phases alone."""
        sums, junk, rows = np.zeros_like(turns), np.zeros_like(turns), np.arange(len(turns))
        log, params = np.empty((len(rows), 1, 0), np.int64), self._step_settings(0.0, measuring=True)
        self._take_steps(self._engine, (turns, sums, junk, junk, self.omega), rows, 0, 1, params, log)
        return sums
