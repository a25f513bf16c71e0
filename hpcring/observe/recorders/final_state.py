"""All that a finished run needs to go on to a later time."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcring.observe.recorders.base import Arrays, Ending, Recorder


@dataclass(frozen=True)
class FinalState(Recorder):
    key, table = "final_state", "final_states"
    keeps_state = True

    def stored_bytes(self, company: Sequence[Recorder]) -> int:
        return self.protocol.method.state_bytes(self.size) + sum(
            each.state_bytes for each in company if each is not self
        )

    @property
    def state_bytes(self) -> int:
        return 16 * self.size  # the twin sums

    @property
    def working_bytes(self) -> int:
        return 24 * self.size

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        return ending.state
