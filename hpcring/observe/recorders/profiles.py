"""A finished run, site by site."""

from collections.abc import Sequence
from dataclasses import dataclass

from hpcring.model.phases import to_radians
from hpcring.observe.recorders.base import Arrays, Ending, Recorder


@dataclass(frozen=True)
class SiteProfiles(Recorder):
    key, table = "profiles", "profiles"
    timed = False

    def stored_bytes(self, company: Sequence[Recorder]) -> int:
        return 8 * self.size * (5 + sum(each.site_columns for each in company))

    def finish(self, state: Arrays, ending: Ending) -> Arrays:
        profiles = ending.profiles
        means = {name: getattr(profiles, name) for name in ("omega", "F", "variance", "mean_velocity")}
        return means | {"phases": to_radians(profiles.turns)} | ending.by_site(ending)
