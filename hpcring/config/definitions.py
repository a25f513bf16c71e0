"""The definitions that hpcring chooses for a sweep, where its config does not say.

A results file stores them and keeps to them as it grows, so that a column means the same in all its rows.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from hpcring.engine.method import NOISE_SUBSTEPS
from hpcring.model.model import Model
from hpcring.model.slips import natural_name


@dataclass(frozen=True)
class Definitions:
    slip_angle: str = "curvature"  # a name of `model/slips.py`
    noise_substeps: int = NOISE_SUBSTEPS  # the factor by which noise shortens the default step
    time_means: bool = True  # whether the columns of observables are means over time, or over their series

    def difference(self, other: "Definitions") -> tuple[str, object, object] | None:
        """The first definition in which the two differ, in words and with both values; or None."""
        pairs = (
            ("model.slip_angle", self.slip_angle, other.slip_angle),
            ("the number of substeps for the noise", self.noise_substeps, other.noise_substeps),
            (
                "an observable's mean",
                *(f"over {'time' if d.time_means else 'samples'}" for d in (self, other)),
            ),
        )
        return next(((what, one, two) for what, one, two in pairs if one != two), None)


def telling_points(axes: Mapping[str, Sequence[float]]) -> Iterator[dict[str, float]]:
    """A few points that show each term and sign of a grid: each axis at its ends, and nearest to zero."""
    few = ({min(values), max(values), min(values, key=abs)} for values in axes.values())
    return (dict(zip(axes, point, strict=True)) for point in product(*map(sorted, few)))


def slip_angle_for(models: Sequence[Model]) -> str:
    """The name of the one slip angle of a sweep over these models."""
    return natural_name(each.bulk for each in models)
