"""The `sites.Numbers` of each stage, for a step and for the probes that go with the time means.

Without noise the step is classical RK4. With noise, each site gets one Gaussian *kick* W in each step, and
stage k sees the share a_k of it. With RK4's weights b_k, the scheme has weak order two if Σ b a = Σ b a² =
1/2. We take a_1 = 0, so that the first stage is the velocity of the state itself, and a_2 + a_3 = 5/4, which
makes the stationary variance of a linear equation right to the third order.
"""

import math
from array import array
from collections.abc import Iterable
from functools import lru_cache
from itertools import chain

from hpcring.engine.rk4.sites import Numbers
from hpcring.model.model import Model
from hpcring.model.phases import TURN
from hpcring.model.slip_angle import TIE

KICK_SHARES = (0.0, (5 + math.sqrt(19)) / 8, (5 - math.sqrt(19)) / 8, 0.5)  # a_1 to a_4
# The angles, in turns, at which a slip counts. Noise carries an angle to and fro across π ever more often as
# the step shrinks, so with noise a slip counts only a quarter of a turn further on.
_SLIP, _NOISY_SLIP = 0.5 + TIE, 0.75
_NUDGE = 1e-3  # the share of a step over which the rate of change of the velocities is taken
_PAPERS_UNIT = 0.09083625813046341


def unit_of_sums(model: Model) -> float:
    """The unit of velocity in the sums of v and v². Checkpoints and final states fix it (docs/format.md)."""
    return _PAPERS_UNIT * model.strength if model.is_papers_ring else 1.0


def _in_turn(stages: Iterable[Numbers]) -> array:
    return array("d", chain(*stages))


@lru_cache(16)
def for_step(model: Model, step: float) -> array:
    common = Numbers(
        kick=math.sqrt(2 * model.noise * step) / TURN,
        slip_offset=math.remainder(model.slip_angle.offset, TURN) / TURN,
        slip=_NOISY_SLIP if model.noise else _SLIP,
        per_unit=1 / unit_of_sums(model),
    )
    stages = zip((1 / 2, 1 / 2, 1, 1 / 6), (*KICK_SHARES[1:], 1.0), strict=True)
    return _in_turn(common._replace(ahead=share * step / TURN, kick_share=seen) for share, seen in stages)


@lru_cache(16)
def for_end_terms(model: Model, step: float, sign: float) -> array:
    """With these, the probe adds sign × (f/2 − h f′/12) for f = v and v², by a central difference.

    With noise there is no f′, and that becomes the end term of the trapezoid rule.
    """
    nudge, weight = _NUDGE * step / TURN, sign / (24 * _NUDGE)
    stages = [Numbers(nudge, weight=sign / 2)]
    if not model.noise:
        stages += [Numbers(-nudge, change_weight=-weight), Numbers(change_weight=weight)]
    return _in_turn(each._replace(per_unit=1 / unit_of_sums(model)) for each in stages)


VELOCITY = _in_turn([Numbers(per_unit=1.0, weight=1.0)])  # with these, the probe adds v itself
