"""A fitted number, and whether it may be quoted."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

SIGNIFICANT = 3.0  # standard deviations

Status = Literal["fitted", "fixed", "drifts", "unconstrained", "no fit"]


@dataclass(frozen=True)
class Estimate:
    """A value with the half-width of its 68% interval. Both are None where the data do not give them.

    `systematic` is the part of `error` that comes from the choice of sizes, window or model.
    """

    value: float | None = None
    error: float | None = None
    status: Status = "no fit"
    systematic: float | None = None

    @classmethod
    def of(cls, value: float, statistical: float, systematic: float = 0.0) -> "Estimate":
        return cls(float(value), math.hypot(statistical, systematic), "fitted", float(systematic))

    @classmethod
    def fixed(cls, value: float) -> "Estimate":
        return cls(float(value), 0.0, "fixed", 0.0)

    def reciprocal(self) -> "Estimate":
        if self.value is None or self.error is None:
            return self
        if abs(self.value) <= 2 * self.error:
            return UNCONSTRAINED
        slope = self.value**-2
        return Estimate(1 / self.value, slope * self.error, self.status, slope * (self.systematic or 0.0))

    def __str__(self) -> str:
        if self.value is None or self.error is None:
            return "not constrained" if self.status == "unconstrained" else "not determined"
        if self.status == "fixed":
            return f"{self.value:g} (fixed)"
        return with_error(self.value, self.error) + (" (drifts)" if self.status == "drifts" else "")


UNCONSTRAINED = Estimate(status="unconstrained")


def with_error(value: float, error: float) -> str:
    """As in 0.44068 ± 0.00012: two digits of the error."""
    if not math.isfinite(value):
        return "undefined"
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    if digits > 12 or max(abs(value), error) > 1e7:
        return f"{value:.8g} ± {error:.2g}"
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def half_width(deviations: np.ndarray) -> np.ndarray:
    """The distance within which 68% of resamples (the rows) lie. A wild few do not move it."""
    return np.quantile(np.abs(deviations), 0.6827, axis=0, method="higher")
