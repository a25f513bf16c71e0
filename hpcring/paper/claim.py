"""One claim of the paper, and the rule that decides whether our measurement agrees with it.

Each claim is stated as a range in which one measured quantity should lie. The same rule, which `RULE` puts
into words, gives the verdict on all of them. `locking.py` and `bursting.py` make the claims.
"""

import math
from dataclasses import dataclass

from hpcring.scaling.estimate import with_error

AGREES, DIFFERS, UNDECIDED = "agrees", "differs", "undecided"

SIGMAS = 3.0  # by how many standard errors a measurement may miss the claimed range
EXACT = 1e-9  # the absolute tolerance of a claim that the paper gives as an equation
ROUGHLY = 0.1  # the relative tolerance of a claim that it gives in words, such as "approximately linear"

RULE = (
    f"A claim agrees if the measured value lies within {SIGMAS:g} standard errors of the claimed range; "
    "one of an excess (>) must clear its bound by that much. "
    f"Equations must hold to {EXACT:g}, and statements in words to {ROUGHLY:.0%}."
)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement of the paper, the range that it implies for a quantity, and our measurement of that."""

    name: str  # a short key, for the CSV and JSON tables
    statement: str  # what the paper claims, in our words
    quantity: str  # what is measured to test it
    low: float = -math.inf  # the claim holds if the quantity lies between `low` and `high`
    high: float = math.inf
    excess: bool = False  # if so, the value must exceed `low` by SIGMAS errors, and `high` is not used
    value: float  # the measurement, or NaN if the runs are too few to give it
    error: float = 0.0  # its standard error, which is zero for a count or a residual
    note: str = ""  # further facts for the reader of the table

    @property
    def verdict(self) -> str:
        """AGREES or DIFFERS, or UNDECIDED if the runs are too few to give the value or its error."""
        if not (math.isfinite(self.value) and math.isfinite(self.error)):
            return UNDECIDED
        margin = SIGMAS * self.error
        if self.excess:
            return AGREES if self.value > self.low + margin else DIFFERS
        return AGREES if self.low - margin <= self.value <= self.high + margin else DIFFERS

    @property
    def claimed(self) -> str:
        """The claimed range as text for the table, such as "0.9 to 1.1" or "≤ 1e-09"."""
        if self.excess:
            return f"> {self.low:g}"
        if self.low == self.high:
            return f"{self.low:g}"
        if math.isinf(self.low):
            return f"≤ {self.high:.3g}"
        if math.isinf(self.high):
            return f"≥ {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"

    @property
    def measured(self) -> str:
        """The measurement as text for the table, such as "1.066 ± 0.014"."""
        if self.verdict == UNDECIDED:
            return "not resolved"
        return with_error(self.value, self.error) if self.error else f"{self.value:.3g}"


def share(count: int, total: int) -> tuple[float, float]:
    """Return count/total and its binomial standard error. Both are NaN if `total` is zero."""
    if not total:
        return math.nan, math.nan
    return count / total, math.sqrt(count * (total - count) / total**3)
