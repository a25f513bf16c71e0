"""An integrator in plain NumPy, for any model or fixed-step method that has no compiled kernel.

It is some 30 times slower than a kernel, and is the simplest example of what a kernel has to do. The state
holds phases in turns (units of 2π), while models and methods work in radians.
"""

from functools import partial

import numpy as np

from hpcring.engine.method import FixedStepMethod, Velocities
from hpcring.engine.protocol import WHOLE_TURNS
from hpcring.engine.stepwise import Steps, Stepwise
from hpcring.engine.tangents import TANGENTS
from hpcring.engine.threads import Engine
from hpcring.engine.three_body.strips import TILE_STEPS
from hpcring.model.phases import TURN

_NUDGE = 1e-5  # radians


class NumpyIntegrator(Stepwise):
    """Takes each step with the `move` of a `FixedStepMethod`."""

    def _integrate(self, engine: Engine, steps: Steps) -> None:
        protocol, state, method, rows = self.protocol, self.state, self.protocol.method, steps.rows
        assert isinstance(method, FixedStepMethod)
        velocities = partial(protocol.model.velocities, omega=self.omega[rows])
        angle, step = protocol.model.slip_angle, protocol.tick_length(steps.tick) / steps.substeps
        turns, exists = state["turns"][rows], angle.exists(self.omega.shape[1])
        samples = {done: sample for sample, done in enumerate(steps.sampling.steps)}
        steps.log[:] = 0
        for number in range(steps.count):
            moved = method.move(velocities, turns * TURN, step) / TURN
            if steps.vector is not None:
                both = np.array([turns * TURN, state[TANGENTS][rows, steps.vector]])
                both = method.move(partial(_with_tangent, velocities), both, step)
                state[TANGENTS][rows, steps.vector] = both[1]
            before, after = (angle.in_turns(each) - angle.whole_turns(each) for each in (turns, moved))
            slipped = (np.abs(after - before) > 0.5).reshape(len(rows), *exists.shape) & exists
            if steps.tick >= protocol.opening:
                velocity = velocities(turns * TURN)
                state["sums"][rows] += velocity
                state["squares"][rows] += velocity**2
                state["slips"][rows] += np.count_nonzero(slipped, axis=(1, 2))
            for direction in range(len(exists)) if steps.log.size else ():
                block, bit = divmod(number * angle.slots + direction, TILE_STEPS)
                steps.log[:, block] |= slipped[:, direction].astype(np.int64) << bit
            state["turns"][rows] = turns = moved - np.rint(moved)
            if WHOLE_TURNS in state:
                state[WHOLE_TURNS][rows] += np.rint(moved)
            if number + 1 in samples:
                for part, name in zip(steps.sampling.phases, ("turns", WHOLE_TURNS), strict=False):
                    part[rows, samples[number + 1]] = state[name][rows]


def _with_tangent(velocities: Velocities, both: np.ndarray) -> np.ndarray:
    """The rates of change of the pair (phases, tangent vector).

    The Jacobian's product with the vector is a central difference, which is good to about 1e-10.
    """
    phases, vector = both
    scale = _NUDGE / np.abs(vector).max(axis=1, keepdims=True)
    change = velocities(phases + scale * vector) - velocities(phases - scale * vector)
    return np.array([velocities(phases), change / (2 * scale)])
