"""A claim is a range for one measured quantity. One rule turns every measurement into a verdict."""

import math
from dataclasses import dataclass

from hpcring.scaling.estimate import with_error

AGREES, DIFFERS, UNDECIDED = "agrees", "differs", "undecided"

SIGMAS = 3.0
EXACT = 1e-9  # what the paper gives as an equation
ROUGHLY = 0.1  # what it gives in words, such as "approximately linear": this share either way

RULE = (
    f"A claim agrees if the measured value lies within {SIGMAS:g} standard errors of the claimed range; "
    "one of an excess (>) must clear its bound by that much. "
    f"Equations must hold to {EXACT:g}, and statements in words to {ROUGHLY:.0%}."
)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """`error` is a standard error. It is zero for a count or a residual, which no sampling blurs."""

    name: str
    statement: str
    quantity: str
    low: float = -math.inf
    high: float = math.inf
    excess: bool = False  # the claim is that the value exceeds `low`, which noise alone must not bear out
    value: float
    error: float = 0.0
    note: str = ""

    @property
    def verdict(self) -> str:
        """Undecided only where the runs are too few to give the value or its error."""
        if not (math.isfinite(self.value) and math.isfinite(self.error)):
            return UNDECIDED
        reach = SIGMAS * self.error
        if self.excess:
            return AGREES if self.value > self.low + reach else DIFFERS
        return AGREES if self.low - reach <= self.value <= self.high + reach else DIFFERS

    @property
    def claimed(self) -> str:
        if self.excess:
            return f"> {self.low:g}"
        if self.low == self.high:
            return f"{self.low:g}"
        if math.isinf(self.low) or math.isinf(self.high):
            return f"≤ {self.high:.3g}" if math.isinf(self.low) else f"≥ {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"

    @property
    def measured(self) -> str:
        if self.verdict == UNDECIDED:
            return "not resolved"
        return with_error(self.value, self.error) if self.error else f"{self.value:.3g}"


def share(count: int, total: int) -> tuple[float, float]:
    """A binomial share and its error."""
    if not total:
        return math.nan, math.nan
    return count / total, math.sqrt(count * (total - count) / total**3)
