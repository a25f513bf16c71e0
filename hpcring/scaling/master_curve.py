"""Least squares for y = N^kappa (f(z) + N^-omega g(z)) with z = (x - critical) N^inv_nu, on given points.

The master curve f is a cubic spline and the optional correction g a cubic. Their coefficients enter linearly,
so they are projected out (Golub and Pereyra's variable projection) and only the exponents are iterated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dposv

NAMES = ("critical", "inv_nu", "kappa", "omega")
# As omega nears 0 the correction becomes a change of the other parameters.
LOWER, UPPER = np.array([-np.inf, -8.0, -20.0, 0.25]), np.array([np.inf, 8.0, 20.0, 4.0])
_COEFFICIENTS = (4, 5, 7, 9, 12, 16, 21, 28, 37, 48)
_CUBIC = np.arange(4)


@dataclass(frozen=True)
class Form:
    """Which of NAMES are fitted, and whether there is a correction to scaling."""

    free: np.ndarray
    correction: bool

    @property
    def extra(self) -> int:
        """The number of fitted quantities other than the spline's coefficients."""
        return int(self.free.sum()) + 4 * self.correction


@dataclass(frozen=True)
class Solution:
    """The best curve for given parameters. Residuals, design and Jacobian are in units of the error bars."""

    parameters: np.ndarray
    residual: np.ndarray
    chi2: float
    design: np.ndarray
    jacobian: np.ndarray  # of the model, less what the linear coefficients can follow
    correction: np.ndarray  # the share of g in the model
    distortions: np.ndarray  # the columns f, z f' and f': a change of height, of width and of position

    @property
    def dof(self) -> int:
        return len(self.residual) - self.design.shape[1] - self.jacobian.shape[1]


class Problem:
    """Points to collapse. Sizes are taken relative to their geometric mean, whose curve then stays put."""

    def __init__(self, size: np.ndarray, x: np.ndarray, value: np.ndarray, error: np.ndarray, form: Form):
        self.form, self.x, self.error, self.target = form, x, error, value / error
        self.log_size = np.log(size)
        self.log_size -= self.log_size.mean()
        counts = np.unique(size, return_counts=True)[1]
        self.sizes = len(counts)
        # A spline with more freedom than this could follow each size's curve by itself.
        self.most = max(4, min(0.6 * (len(x) - form.extra), 1.5 * counts.max()))

    def fit(self, parameters: np.ndarray) -> Solution:
        """Choose the knots and descend, in turn, until that gains little."""
        for _ in range(3):
            knots = self._choose_knots(parameters)
            before = self._evaluate(parameters, knots)
            solution = self._descend(before, knots)
            parameters = solution.parameters
            if not solution.chi2 < 0.7 * before.chi2:
                break
        return solution

    def _position(self, parameters: np.ndarray) -> np.ndarray:
        return parameters[0] + (self.x - parameters[0]) * np.exp(parameters[1] * self.log_size)

    def _choose_knots(self, parameters: np.ndarray) -> np.ndarray:
        """Knots at quantiles of the points, as many as generalised cross-validation asks for."""
        position = self._position(parameters)
        ordered = np.sort(position)
        # Where all sizes share one scaled grid the points come in clumps, which must not draw the knots in.
        ranks = np.linspace(0, len(ordered) - 1, max(2, len(ordered) // self.sizes))
        coarse = np.interp(ranks, np.arange(len(ordered)), ordered)
        best, worse = (np.inf, np.empty(0)), 0
        for count in _COEFFICIENTS:
            if count > self.most or worse == 2:
                break
            inner = np.interp(np.arange(-3, count + 1) * ranks[-1] / (count - 3), ranks, coarse)
            design = self._design(parameters, position, inner)
            residual = self.target - design @ least_squares(design, self.target)
            score = residual @ residual / max(len(residual) - 1.4 * count - self.form.extra, 0.5) ** 2
            best, worse = ((score, inner), 0) if score < best[0] or count == 4 else (best, worse + 1)
        return best[1]

    def _design(self, parameters: np.ndarray, position: np.ndarray, knots: np.ndarray) -> np.ndarray:
        design = BSpline.construct_fast(knots, np.eye(len(knots) - 4), 3)(position)
        if self.form.correction:
            cubic = _unit(position, knots)[:, None] ** _CUBIC
            design = np.hstack([design, cubic * np.exp(-parameters[3] * self.log_size)[:, None]])
        return design * (np.exp(parameters[2] * self.log_size) / self.error)[:, None]

    def _evaluate(self, parameters: np.ndarray, knots: np.ndarray) -> Solution:
        critical, inv_nu, kappa, omega = parameters
        position, count = self._position(parameters), len(knots) - 4
        design = self._design(parameters, position, knots)
        coefficients = least_squares(design, self.target)
        model = design @ coefficients
        slope = BSpline.construct_fast(knots, coefficients[:count], 3)(position, nu=1)
        correction = design[:, count:] @ coefficients[count:]
        if self.form.correction:
            tilt = (_unit(position, knots)[:, None] ** _CUBIC[:3]) @ (_CUBIC * coefficients[count:])[1:]
            slope += tilt * np.exp(-omega * self.log_size) * 2 / (knots[-1] - knots[0])
        slope *= np.exp(kappa * self.log_size) / self.error
        derivatives = [
            -slope * np.expm1(inv_nu * self.log_size),
            slope * (position - critical) * self.log_size,
            model * self.log_size,
            -correction * self.log_size,
        ]
        jacobian = np.array(derivatives)[self.form.free].T
        if jacobian.size:
            jacobian = jacobian - design @ least_squares(design, jacobian)
        residual = self.target - model
        distortions = np.column_stack([model, slope * (position - critical), slope])
        chi2 = float(residual @ residual)
        return Solution(parameters, residual, chi2, design, jacobian, correction, distortions)

    def _descend(self, best: Solution, knots: np.ndarray) -> Solution:
        """Levenberg-Marquardt. scipy's bounded solver costs ten times as much, in thousands of small fits."""
        damping, free = 1e-6, self.form.free
        for _ in range(40 if free.any() else 0):
            gradient, now = best.residual @ best.jacobian, best.parameters[free]
            pinned = ((now <= LOWER[free]) & (gradient < 0)) | ((now >= UPPER[free]) & (gradient > 0))
            step = least_squares(best.jacobian * ~pinned, best.residual, damping)
            if not step @ gradient > 1e-3 * best.chi2 / len(self.x):
                break
            trial = best.parameters.copy()
            trial[free] = np.clip(now + step, LOWER[free], UPPER[free])
            tried = self._evaluate(trial, knots)
            best, damping = (tried, damping / 10) if tried.chi2 < best.chi2 else (best, damping * 10 + 1e-4)
        return best


def _unit(position: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return 2 * (position - knots[0]) / (knots[-1] - knots[0]) - 1


def least_squares(design: np.ndarray, target: np.ndarray | None, damping: float = 0.0) -> np.ndarray:
    """Least squares by the normal equations, with a ridge so slight that it acts on empty columns alone.

    Without a target, the result is the matrix that turns any target into its coefficients.
    """
    gram = design.T @ design
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + damping + 1e-11) + 1e-290
    _, coefficients, failed = dposv(gram, design.T if target is None else design.T @ target)
    return coefficients * np.nan if failed else coefficients
