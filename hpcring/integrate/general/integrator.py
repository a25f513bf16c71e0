"""RK4 for the general ring, with or without noise."""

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

# Noise carries an angle to and fro across π ever more often as the step shrinks. So there a slip counts only
# a quarter of a turn further on.
_SLIP, _NOISY_SLIP = 0.5 + TIE, 0.75
_NO_HALOS = np.empty((0, 0))


class GeneralIntegrator(Stepwise):
    position = ("angles", "noise_key")

    def __init__(self, protocol: Protocol, omega: np.ndarray, state: Arrays, recording: Observer) -> None:
        super().__init__(protocol, omega, state, recording)
        model = protocol.model
        assert isinstance(model, GeneralRing)
        self._terms, self._layout, self._noise = (
            terms_of(model),
            Layout(omega.shape[1], model.range),
            model.noise,
        )
        self._least_steps = 1 if self._layout.whole else self._layout.steps_at_once
        self._arrays = (*(state[name] for name in ("turns", *self.sums, "angles")), omega)
        self._engine = Engine()  # for the ends of a window

    @classmethod
    def start_position(cls, protocol: Protocol, turns: np.ndarray, noise_keys: np.ndarray) -> Arrays:
        angles = protocol.model.slip_angle.in_turns(turns)
        return {"angles": angles - np.rint(angles), "noise_key": noise_keys}

    def _job(self, step: float, *, measuring: bool) -> StepSettings:
        noise, layout = self._noise, self._layout
        kick, slip = math.sqrt(2 * noise * step) / TURN, _NOISY_SLIP if noise else _SLIP
        return StepSettings(layout.origin, layout.pitch, step / TURN, kick, slip, measuring)

    def _integrate(
        self, engine: Engine, rows: np.ndarray, tick: int, ticks: int, substeps: int, log: np.ndarray
    ) -> None:
        job = self._job(self.protocol.tick_length(tick) / substeps, measuring=tick >= self.protocol.opening)
        slips = self._make(engine, self._arrays, rows, tick * substeps, ticks * substeps, job, log)
        self.state["slips"][rows] += slips * job.measuring

    def _make(
        self,
        engine: Engine,
        arrays: tuple,
        rows: np.ndarray,
        first: int,
        steps: int,
        job: StepSettings,
        log: np.ndarray,
    ) -> np.ndarray:
        """That many steps from the one with the number `first`. Returns the slips of each ring."""
        layout, keys, slips = self._layout, self.state["noise_key"], np.zeros(len(rows), np.int64)
        log[:] = 0
        if layout.whole:
            with engine.space(layout) as work:
                seams, span = np.array([0, layout.size]), (first, 0, steps)
                advance(work, arrays, keys, rows, seams, _NO_HALOS, log, span, job, self._terms, slips)
            return slips
        seams = seams_of(layout.size, layout.tile, engine.threads)

        def make_tiles(ring: slice, halos: np.ndarray, span: tuple, start: int, stop: int) -> int:
            own, found = slice(start, stop + 1), np.zeros(1, np.int64)
            with engine.space(layout) as work:
                tiled = (rows[ring], seams[own], halos[own], log[ring])
                advance(work, arrays, keys, *tiled, span, job, self._terms, found)
            return int(found[0])

        for ring, row in enumerate(rows):
            for done in range(0, steps, layout.steps_at_once):
                stop = min(done + layout.steps_at_once, steps)
                halos = halos_at(seams, arrays[0][row], layout.halo(stop - done))
                share = partial(make_tiles, slice(ring, ring + 1), halos, (first, done, stop))
                slips[ring] += engine.share_out(share, len(seams) - 1, spans_a_thread=4)
        return slips

    def velocities(self, turns: np.ndarray) -> np.ndarray:
        """What the kernel adds to the sums in a step of no length. That leaves wrapped phases as they are."""
        sums, junk, rows = np.zeros_like(turns), np.zeros_like(turns), np.arange(len(turns))
        log, job = np.empty((len(rows), 1, 0), np.int64), self._job(0.0, measuring=True)
        self._make(self._engine, (turns, sums, junk, junk, self.omega), rows, 0, 1, job, log)
        return sums
