"""`record.final_state`: all that a finished run needs so that `run --from` can carry it on to a later time.

That is its phases, its sums over the measuring window, and the states of its other recorders. The batch
gathers them (`observe/batch.py`), and this recorder only stores them. `base.py` describes the hooks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcring.observe.recorders.base import Arrays, Ending, Recorder


@dataclass(frozen=True)
class FinalState(Recorder):
    key, table = "final_state", "final_states"
    keeps_state = True

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        others = sum(each.state_bytes for each in recorders if each is not self)
        return self.protocol.method.state_bytes(self.size) + others

    @property
    def state_bytes(self) -> int:
        return 16 * self.size  # the integrator keeps a second copy of its two sums, for the longer run

    @property
    def working_bytes(self) -> int:
        return 24 * self.size

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        return ending.state
