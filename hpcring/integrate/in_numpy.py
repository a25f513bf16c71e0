"""An integrator in plain NumPy, for any model or fixed-step method that has no compiled kernel.

It is some 30 times slower than a kernel, and is the simplest example of what a kernel has to do. The state
holds phases in turns (units of 2π), while models and methods work in radians.
"""

from functools import partial

import numpy as np

from hpcring.integrate.method import FixedStepMethod
from hpcring.integrate.stepwise import Stepwise
from hpcring.integrate.three_body.strips import TILE_STEPS
from hpcring.jit.engine import Engine
from hpcring.model.phases import TURN


class NumpyIntegrator(Stepwise):
    """Takes each step with the `move` of a `FixedStepMethod`."""

    def _integrate(
        self, engine: Engine, rows: np.ndarray, tick: int, ticks: int, substeps: int, log: np.ndarray
    ) -> None:
        protocol, state, method = self.protocol, self.state, self.protocol.method
        assert isinstance(method, FixedStepMethod)
        velocities = partial(protocol.model.velocities, omega=self.omega[rows])
        angle, step = protocol.model.slip_angle, protocol.tick_length(tick) / substeps
        turns = state["turns"][rows]
        log[:] = 0
        for number in range(ticks * substeps):
            moved = method.move(velocities, turns * TURN, step) / TURN
            slipped = angle.whole_turns(moved) != angle.whole_turns(turns)
            if tick >= protocol.opening:
                velocity = velocities(turns * TURN)
                state["sums"][rows] += velocity
                state["squares"][rows] += velocity**2
                state["slips"][rows] += np.count_nonzero(slipped, axis=1)
            if log.size:
                block, bit = divmod(number, TILE_STEPS)
                log[:, block] |= slipped.astype(np.int64) << bit
            turns = moved - np.rint(moved)
        state["turns"][rows] = turns
