"""Least squares for y = u^-delta f((x - critical) u^inv_nu), where the clock u is t or ln(t / t0).

Both laws belong to one family: ln u = ln(1 + bend s) / bend, with s = ln(t / the last time). It is t at
bend = 0, and otherwise a power of ln(t / t0), with 1 / bend = ln(the last time / t0). So one number, with an
error, tells a power law from activated decay. ln f is a polynomial, and only its argument is iterated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares as minimise

from hpcring.scaling.histories import History
from hpcring.scaling.master_curve import least_squares
from hpcring.scaling.window import chance, null_chi2

NAMES = ("critical", "inv_nu", "bend", "delta")
_DEGREE = 5
_SLOWEST, _FASTEST = 0.03, 3.0  # inv_nu


@dataclass(frozen=True)
class Cloud:
    """The points of several curves. `logs` is ln y, and then its draws; `age` is ln(t / `end`)."""

    x: np.ndarray
    age: np.ndarray
    logs: np.ndarray
    error: np.ndarray
    end: float

    @classmethod
    def of(cls, histories: Sequence[History]) -> "Cloud":
        logs = [each.logs for each in histories]
        x = np.repeat([each.x for each in histories], [len(each.time) for each in logs])
        time, samples, error = (np.hstack([getattr(one, name) for one in logs]) for name in vars(logs[0]))
        return cls(x, time - time.max(), samples, error, float(np.exp(time.max())))

    def take(self, keep: np.ndarray) -> "Cloud":
        return Cloud(self.x[keep], self.age[keep], self.logs[:, keep], self.error[keep], self.end)

    def clock(self, bend: float) -> np.ndarray:
        """ln u"""
        return np.log1p(bend * self.age) / bend if abs(bend) > 1e-12 else self.age


@dataclass(frozen=True)
class TimeFit:
    """`response` is how each draw of the noise (a row) would move the parameters, which are NAMES."""

    cloud: Cloud
    parameters: np.ndarray
    response: np.ndarray
    residual: np.ndarray
    expected: float
    p_value: float

    @property
    def errors(self) -> np.ndarray:
        return self.response.std(axis=0)

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def start(self) -> float:
        return self.cloud.end * float(np.exp(self.cloud.age.min()))


def _design(cloud: Cloud, critical: float, inv_nu: float, bend: float) -> np.ndarray:
    """The columns of delta, of two corrections (the time's origin, a factor regular in x), and of f."""
    clock = cloud.clock(bend)
    z = (cloud.x - critical) * np.exp(inv_nu * clock)
    polynomial = np.polynomial.chebyshev.chebvander(np.arcsinh(z / np.sqrt(np.mean(z**2))) / 2, _DEGREE)
    corrections = [np.exp(cloud.age.min() - cloud.age), (cloud.x - cloud.x.mean()) / np.ptp(cloud.x)]
    return np.column_stack([-clock, *corrections, polynomial]) / cloud.error[:, None]


def steepest(cloud: Cloud) -> float:
    """The bend at which t0 nears the first time."""
    return 1 / (0.5 - cloud.age.min())


@np.errstate(all="ignore")
def fit_clock(cloud: Cloud, bends: tuple[float, float], start: np.ndarray | None = None) -> TimeFit | None:
    """With the bend between these bounds, which may be equal. None if the points are too few."""
    values = np.unique(cloud.x)
    if len(values) < 3 or len(cloud.x) < 2 * (_DEGREE + 7):
        return None
    # A narrow range of x far from 0 would leave too few digits for the derivatives.
    given, cloud = cloud, replace(cloud, x=cloud.x - values[0])
    shift, values = np.array([values[0], 0.0, 0.0]), values - values[0]
    unit = np.array([values[-1], 1.0, 1.0])
    origin, free = np.array([0.0, 0.0, bends[0]]), 2 + (bends[1] > bends[0])
    bounds = np.array([[-1.0, _SLOWEST, 0.0], [2.0, _FASTEST, bends[1] - bends[0]]])[:, :free]
    target = cloud.logs[0] / cloud.error

    def parameters(scaled: np.ndarray) -> np.ndarray:
        return origin + unit * np.append(scaled, 0.0)[:3]

    def misfit(scaled: np.ndarray) -> np.ndarray:
        design = _design(cloud, *parameters(scaled))
        return np.nan_to_num(target - design @ least_squares(design, target), nan=1e6)

    if start is None:
        places = np.interp(np.linspace(0, len(values) - 1, 13), np.arange(len(values)), values)
        starts = [np.array([place, rate, max(bends[0], 0)]) for place in places for rate in (0.2, 0.5, 1.0)]
    else:
        starts = [start[:3] - shift]
    guesses = [np.clip(((each - origin) / unit)[:free], *bounds) for each in starts]
    guess = min(guesses, key=lambda each: np.sum(misfit(each) ** 2))
    best = minimise(misfit, guess, bounds=bounds, x_scale="jac", max_nfev=60, ftol=1e-6).x
    design = _design(cloud, *parameters(best))
    coefficients = least_squares(design, target)
    steps = 1e-6 * np.eye(free)
    slopes = [(_design(cloud, *parameters(best + step)) - design) @ coefficients / 1e-6 for step in steps]
    columns = np.column_stack([*slopes, design])
    noise = (cloud.logs[1:] - cloud.logs[0]) / cloud.error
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
    return TimeFit(given, found, response, residual, expected, chance(residual @ residual, expected, freedom))
