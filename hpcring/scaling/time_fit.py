"""The least-squares fit of a collapse in time, y = u^-delta f((x - critical) u^inv_nu), to given points.

x is the control parameter, delta is the decay exponent δ (not the disorder Δ), and inv_nu is 1/ν∥. The clock
u is t for a power law, and a power of ln(t / t0) for activated decay. Both belong to one family, with a
parameter called the bend:

    ln u = ln(1 + bend s) / bend,  where s = ln(t / the last time).

At bend = 0, u is proportional to t. Otherwise 1 / bend = ln(the last time / t0). So one fitted number, with
an error, tells a power law from activated decay.

ln f is a polynomial in asinh z, where z is the argument of f. ln y is linear in its coefficients and in
delta, so only critical, inv_nu and the bend are iterated. laws.py chooses the points.

Errors come from draws of the noise: copies of the data with resampled seeds, or with Gaussian noise added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from hpcring.scaling.histories import History
from hpcring.scaling.master_curve import least_squares as linear_fit
from hpcring.scaling.window import chi2_p_value, null_chi2

NAMES = ("critical", "inv_nu", "bend", "delta")
_DEGREE = 5  # of the polynomial ln f
_PARAMETERS = len(NAMES) + 2 + _DEGREE + 1  # with the two corrections and the polynomial
_LEAST_INV_NU, _MOST_INV_NU = 0.03, 3.0


@dataclass(frozen=True)
class TimePoints:
    """The points of several curves y(t), as flat arrays with one entry a point."""

    x: np.ndarray
    log_time: np.ndarray  # s = ln(t / end), which is at most 0
    log_y: np.ndarray  # of shape (1 + draws, points): the data, and then with each draw of the noise
    error: np.ndarray  # the error of ln y
    end: float  # the last time of any curve

    @classmethod
    def of(cls, histories: Sequence[History]) -> "TimePoints":
        """Join those points of each curve that are more than twice their error above zero."""
        curves = [each.logs for each in histories]  # ln y against ln t
        x = np.repeat([each.x for each in histories], [len(each.time) for each in curves])
        log_t = np.hstack([each.time for each in curves])
        log_y = np.hstack([each.samples for each in curves])
        error = np.hstack([each.error for each in curves])
        return cls(x, log_t - log_t.max(), log_y, error, float(np.exp(log_t.max())))

    def take(self, keep: np.ndarray) -> "TimePoints":
        return TimePoints(self.x[keep], self.log_time[keep], self.log_y[:, keep], self.error[keep], self.end)

    def clock(self, bend: float) -> np.ndarray:
        """ln u at each point."""
        return np.log1p(bend * self.log_time) / bend if abs(bend) > 1e-12 else self.log_time


@dataclass(frozen=True)
class TimeFit:
    """A fitted collapse in time, and how it compares with draws of the noise."""

    points: TimePoints  # the points that were fitted
    parameters: np.ndarray  # in the order of NAMES
    response: np.ndarray  # how each draw of the noise would move the parameters, of shape (draws, 4)
    residual: np.ndarray  # of ln y, in units of its errors
    expected: float  # the mean χ² that noise alone would give
    p_value: float  # the probability that noise gives a larger χ²

    @property
    def errors(self) -> np.ndarray:
        return self.response.std(axis=0)

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def first_time(self) -> float:
        """The first time that was fitted."""
        return self.points.end * float(np.exp(self.points.log_time.min()))


def _design(points: TimePoints, critical: float, inv_nu: float, bend: float) -> np.ndarray:
    """The design matrix of the linear fit to ln y, in units of the errors.

    Its columns belong to delta, to two corrections, and to the polynomial. The corrections allow for a
    shifted origin of time, and for a factor that is regular in x.
    """
    clock = points.clock(bend)
    z = (points.x - critical) * np.exp(inv_nu * clock)
    # Scaled so that the argument lies within about ±1, where Chebyshev polynomials are well conditioned.
    polynomial = np.polynomial.chebyshev.chebvander(np.arcsinh(z / np.sqrt(np.mean(z**2))) / 2, _DEGREE)
    corrections = [
        np.exp(points.log_time.min() - points.log_time),
        (points.x - points.x.mean()) / np.ptp(points.x),
    ]
    return np.column_stack([-clock, *corrections, polynomial]) / points.error[:, None]


def largest_bend(points: TimePoints) -> float:
    """The upper bound of the bend, which keeps ln(the first time / t0) above 0.5."""
    return 1 / (0.5 - points.log_time.min())


@np.errstate(all="ignore")
def fit_in_time(
    points: TimePoints, bends: tuple[float, float], initial: np.ndarray | None = None
) -> TimeFit | None:
    """Fit the points with the bend between the two `bends`. If those are equal, the bend is held fixed.

    `initial` has the parameters to start from. Without it a coarse scan finds some. Returns None if there
    are too few curves or points, or if the fit breaks down.
    """
    values = np.unique(points.x)
    if len(values) < 3 or len(points.x) < 2 * _PARAMETERS:
        return None
    # A narrow range of x far from 0 would leave too few digits for the derivatives.
    given, points = points, replace(points, x=points.x - values[0])
    shift, values = np.array([values[0], 0.0, 0.0]), values - values[0]
    # The minimiser works on (parameters − origin) / unit, and on the bend only if that is free.
    unit = np.array([values[-1], 1.0, 1.0])
    origin = np.array([0.0, 0.0, bends[0]])
    free = 3 if bends[1] > bends[0] else 2
    # The critical point may lie up to one range of x outside the data.
    bounds = np.array([[-1.0, _LEAST_INV_NU, 0.0], [2.0, _MOST_INV_NU, bends[1] - bends[0]]])[:, :free]
    target = points.log_y[0] / points.error

    def parameters(scaled: np.ndarray) -> np.ndarray:
        return origin + unit * np.append(scaled, 0.0)[:3]

    def misfit(scaled: np.ndarray) -> np.ndarray:
        design = _design(points, *parameters(scaled))
        return np.nan_to_num(target - design @ linear_fit(design, target), nan=1e6)

    if initial is None:
        places = np.interp(np.linspace(0, len(values) - 1, 13), np.arange(len(values)), values)
        starts = [np.array([place, rate, max(bends[0], 0)]) for place in places for rate in (0.2, 0.5, 1.0)]
    else:
        starts = [initial[:3] - shift]
    guesses = [np.clip(((each - origin) / unit)[:free], *bounds) for each in starts]
    guess = min(guesses, key=lambda each: np.sum(misfit(each) ** 2))
    best = optimize.least_squares(misfit, guess, bounds=bounds, x_scale="jac", max_nfev=60, ftol=1e-6).x
    design = _design(points, *parameters(best))
    coefficients = linear_fit(design, target)
    # Linearise the model at the best fit, to see how each draw of the noise would move it.
    steps = 1e-6 * np.eye(free)
    slopes = [(_design(points, *parameters(best + step)) - design) @ coefficients / 1e-6 for step in steps]
    columns = np.column_stack([*slopes, design])
    noise = (points.log_y[1:] - points.log_y[0]) / points.error
    norms = np.linalg.norm(columns, axis=0) + 1e-300
    if not np.isfinite(columns).all():
        return None
    # The slopes are nearly collinear with the polynomial's columns, so use an SVD, not the normal equations.
    shifts = noise @ np.linalg.pinv(columns / norms, rtol=1e-9).T / norms
    response = np.zeros((len(noise), len(NAMES)))
    response[:, :free] = shifts[:, :free] * unit[:free]
    response[:, NAMES.index("delta")] = shifts[:, free]  # the first column of the design
    residual = target - design @ coefficients
    expected, freedom = null_chi2(noise, columns, shifts, len(target) - columns.shape[1])
    found = np.append(parameters(best) + shift, coefficients[0])
    p_value = chi2_p_value(residual @ residual, expected, freedom)
    return TimeFit(given, found, response, residual, expected, p_value)
