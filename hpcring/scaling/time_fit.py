"""The least-squares fit of a collapse in time, y = u^-delta f((x - critical) u^inv_nu), to given points.

x is the control parameter. The clock u is t for a power law, and a power of ln(t / t0) for activated decay.
Both belong to one family with a parameter called the bend:

    ln u = ln(1 + bend s) / bend,  where s = ln(t / the last time).

At bend = 0, u is proportional to t. Otherwise 1 / bend = ln(the last time / t0). So one fitted number, with
an error, tells a power law from activated decay.

ln f is a polynomial in asinh z, where z is the argument of f. ln y is linear in its coefficients and in
delta, so only critical, inv_nu and the bend are iterated. laws.py chooses the points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares as minimise

from hpcring.scaling.histories import History
from hpcring.scaling.master_curve import least_squares
from hpcring.scaling.window import chi2_p_value, null_chi2

NAMES = ("critical", "inv_nu", "bend", "delta")
_DEGREE = 5  # of the polynomial ln f
_SLOWEST, _FASTEST = 0.03, 3.0  # the bounds of inv_nu


@dataclass(frozen=True)
class TimePoints:
    """The points of several curves y(t), as flat arrays with one entry a point."""

    x: np.ndarray
    age: np.ndarray  # s = ln(t / end), which is at most 0
    logs: np.ndarray  # ln y, of shape (1 + draws, points): the data, and then with each draw of the noise
    error: np.ndarray  # the error of ln y
    end: float  # the last time of any curve

    @classmethod
    def of(cls, histories: Sequence[History]) -> "TimePoints":
        """Join the points that are clear of zero in each curve."""
        logs = [each.logs for each in histories]
        x = np.repeat([each.x for each in histories], [len(each.time) for each in logs])
        time = np.hstack([each.time for each in logs])
        samples = np.hstack([each.samples for each in logs])
        error = np.hstack([each.error for each in logs])
        return cls(x, time - time.max(), samples, error, float(np.exp(time.max())))

    def take(self, keep: np.ndarray) -> "TimePoints":
        return TimePoints(self.x[keep], self.age[keep], self.logs[:, keep], self.error[keep], self.end)

    def clock(self, bend: float) -> np.ndarray:
        """ln u at each point."""
        return np.log1p(bend * self.age) / bend if abs(bend) > 1e-12 else self.age


@dataclass(frozen=True)
class TimeFit:
    """A fitted collapse in time, and how it compares with draws of the noise."""

    cloud: TimePoints  # the points that were fitted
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
    def start(self) -> float:
        """The first time that was fitted."""
        return self.cloud.end * float(np.exp(self.cloud.age.min()))


def _design(points: TimePoints, critical: float, inv_nu: float, bend: float) -> np.ndarray:
    """The design matrix of the linear fit to ln y, in units of the errors.

    Its columns belong to delta, to two corrections, and to the polynomial. The corrections allow for a
    shifted origin of time, and for a factor that is regular in x.
    """
    clock = points.clock(bend)
    z = (points.x - critical) * np.exp(inv_nu * clock)
    polynomial = np.polynomial.chebyshev.chebvander(np.arcsinh(z / np.sqrt(np.mean(z**2))) / 2, _DEGREE)
    corrections = [np.exp(points.age.min() - points.age), (points.x - points.x.mean()) / np.ptp(points.x)]
    return np.column_stack([-clock, *corrections, polynomial]) / points.error[:, None]


def largest_bend(points: TimePoints) -> float:
    """The upper bound of the bend, at which t0 comes close to the first time."""
    return 1 / (0.5 - points.age.min())


@np.errstate(all="ignore")
def fit_clock(
    points: TimePoints, bends: tuple[float, float], start: np.ndarray | None = None
) -> TimeFit | None:
    """Fit the points with the bend between the two `bends`. If those are equal, the bend is held fixed.

    `start` has the parameters to start from, and without it a coarse scan finds some. Returns None if there
    are too few curves or points, or if the fit breaks down.
    """
    values = np.unique(points.x)
    if len(values) < 3 or len(points.x) < 2 * (_DEGREE + 7):
        return None
    # A narrow range of x far from 0 would leave too few digits for the derivatives.
    given, points = points, replace(points, x=points.x - values[0])
    shift, values = np.array([values[0], 0.0, 0.0]), values - values[0]
    # The minimiser works on (parameters − origin) / unit, and on the bend only if that is free.
    unit = np.array([values[-1], 1.0, 1.0])
    origin = np.array([0.0, 0.0, bends[0]])
    free = 3 if bends[1] > bends[0] else 2
    bounds = np.array([[-1.0, _SLOWEST, 0.0], [2.0, _FASTEST, bends[1] - bends[0]]])[:, :free]
    target = points.logs[0] / points.error

    def parameters(scaled: np.ndarray) -> np.ndarray:
        return origin + unit * np.append(scaled, 0.0)[:3]

    def misfit(scaled: np.ndarray) -> np.ndarray:
        design = _design(points, *parameters(scaled))
        return np.nan_to_num(target - design @ least_squares(design, target), nan=1e6)

    if start is None:
        places = np.interp(np.linspace(0, len(values) - 1, 13), np.arange(len(values)), values)
        starts = [np.array([place, rate, max(bends[0], 0)]) for place in places for rate in (0.2, 0.5, 1.0)]
    else:
        starts = [start[:3] - shift]
    guesses = [np.clip(((each - origin) / unit)[:free], *bounds) for each in starts]
    guess = min(guesses, key=lambda each: np.sum(misfit(each) ** 2))
    best = minimise(misfit, guess, bounds=bounds, x_scale="jac", max_nfev=60, ftol=1e-6).x
    design = _design(points, *parameters(best))
    coefficients = least_squares(design, target)
    # Linearise the model at the best fit, to see how each draw of the noise would move it.
    steps = 1e-6 * np.eye(free)
    slopes = [(_design(points, *parameters(best + step)) - design) @ coefficients / 1e-6 for step in steps]
    columns = np.column_stack([*slopes, design])
    noise = (points.logs[1:] - points.logs[0]) / points.error
    # The polynomial follows most of each slope, so the normal equations would lose the rest.
    norms = np.linalg.norm(columns, axis=0) + 1e-300
    if not np.isfinite(columns).all():
        return None
    absorbed = noise @ np.linalg.pinv(columns / norms, rtol=1e-9).T / norms
    response = np.zeros((len(noise), len(NAMES)))
    response[:, :free], response[:, 3] = absorbed[:, :free] * unit[:free], absorbed[:, free]
    residual = target - design @ coefficients
    expected, freedom = null_chi2(noise, columns, absorbed, len(target) - columns.shape[1])
    found = np.append(parameters(best) + shift, coefficients[0])
    p_value = chi2_p_value(residual @ residual, expected, freedom)
    return TimeFit(given, found, response, residual, expected, p_value)
