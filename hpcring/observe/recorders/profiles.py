"""`record.profiles`: the values of a finished run at each site.

The table has five arrays of shape (runs, sites). `omega` has the frequencies, and `phases` the final phases
in radians. `mean_velocity`, `F` and `variance` are the mean, mean square and variance of the velocity over
the measuring window. Other recorders can add arrays, as `activity` adds `last_slip`. `base.py` describes the
hooks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcring.model.phases import to_radians
from hpcring.observe.recorders.base import Arrays, Ending, Recorder


@dataclass(frozen=True)
class SiteProfiles(Recorder):
    key, table = "profiles", "profiles"
    timed = False

    def stored_bytes(self, recorders: Sequence[Recorder]) -> int:
        return 8 * self.size * (5 + sum(each.site_columns for each in recorders))

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        profiles = ending.profiles
        columns = {name: getattr(profiles, name) for name in ("omega", "F", "variance", "mean_velocity")}
        return columns | {"phases": to_radians(profiles.turns)} | ending.by_site(ending)
