"""The result of a fit for one parameter: its value, its error, and whether the data determine it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

SIGNIFICANT = 3.0  # an effect counts as real from this many standard deviations on

Status = Literal["fitted", "fixed", "drifts", "unconstrained", "no fit"]


@dataclass(frozen=True)
class Estimate:
    """A fitted parameter with its error. `str(estimate)` gives a text such as `0.9947 ± 0.0023`.

    Attributes:
        value: The best value, or `None` if the data do not determine it.
        error: The half-width of the 68% interval, in the unit of `value`. It is the statistical and the
            systematic error added in quadrature. It is 0 for a fixed value, and `None` if `value` is.
        status: `"fitted"` for an ordinary result. `"fixed"` if the user gave the value. `"drifts"` if the
            value moves by more than the noise explains when data are left out or a correction is allowed for;
            that move is part of `error`. `"unconstrained"` if the fit leaves the parameter open, and `"no
            fit"` if no fit was found. The last two have no value.
        systematic: The part of `error` that comes from the choice of sizes, window or model, or `None` if
            `value` is.
    """

    value: float | None = None
    error: float | None = None
    status: Status = "no fit"
    systematic: float | None = None

    @classmethod
    def of(cls, value: float, statistical: float, systematic: float = 0.0) -> "Estimate":
        """Make an estimate with the status `"fitted"`.

        Args:
            value: The best value.
            statistical: The error that comes from the noise of the data.
            systematic: The error that comes from the choice of sizes, window or model.

        Returns:
            An estimate whose `error` is the two errors added in quadrature.
        """
        return cls(float(value), math.hypot(statistical, systematic), "fitted", float(systematic))

    @classmethod
    def fixed(cls, value: float) -> "Estimate":
        """Make the estimate of a parameter that was held fixed.

        Args:
            value: The value at which it was held.

        Returns:
            An estimate with the status `"fixed"` and no error.
        """
        return cls(float(value), 0.0, "fixed", 0.0)

    def reciprocal(self) -> "Estimate":
        """Give the estimate of 1 / `value`, such as ν from 1/ν.

        Returns:
            The reciprocal, with its errors propagated to first order. It is `"unconstrained"` if `value` is
                within two errors of zero. An estimate that has no value is returned as it is.
        """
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
    """Format a value with two significant digits of its error, as in 0.44068 ± 0.00012."""
    if not math.isfinite(value):
        return "undefined"
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    if digits > 12 or max(abs(value), error) > 1e7:
        return f"{value:.8g} ± {error:.2g}"
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def rounded(value: float, digits: int = 2) -> str:
    """A rough number with this many significant digits, as in 1800, 0.025 or 3.2e+07."""
    return f"{float(f'{value:.{digits}g}'):g}"


def half_width(deviations: np.ndarray) -> np.ndarray:
    """The half-width of the 68% interval, from the deviations of resamples (one a row) from the best value.

    It is a quantile, so that a few wild resamples do not move it as they would a standard deviation.
    """
    return np.quantile(np.abs(deviations), 0.6827, axis=0, method="higher")
