"""The least-squares fit of a data collapse to a given set of points.

The model is y = N^kappa (f(z) + N^-omega g(z)), with z and the parameters as in forms.py. The
master curve f is a cubic spline, and the optional correction to scaling g is a cubic polynomial. Their
coefficients enter linearly, so they are solved for exactly at each step (Golub and Pereyra's variable
projection), and only the four parameters are iterated.

Which points to fit is decided in window.py.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dposv

from hpcring.scaling.forms import UPPER, Form

_COEFFICIENTS = (4, 5, 7, 9, 12, 16, 21, 28, 37, 48)  # the numbers of spline coefficients to try
_CUBIC = np.arange(4)  # the powers of z in g


@dataclass(frozen=True)
class Solution:
    """The best master curve for given parameters. The arrays have a row a point, in units of its error."""

    parameters: np.ndarray
    residual: np.ndarray  # data minus model
    chi2: float
    design: np.ndarray  # the basis functions of f and then of g, one a column
    # The derivative of the model by each free parameter, less the part that a change of f and g can absorb.
    jacobian: np.ndarray
    correction: np.ndarray  # the part of the model that comes from g
    distortions: np.ndarray  # the columns f, z f' and f': a change of height, of width and of position

    @property
    def dof(self) -> int:
        return len(self.residual) - self.design.shape[1] - self.jacobian.shape[1]


class Problem:
    """The fit of one set of points, each given by its size, x, value and error.

    Sizes are taken relative to their geometric mean. The scaled axis is then in units of x, and the curve of
    that middle size stays in place as the parameters change, so that the knots remain of use.
    """

    def __init__(self, size: np.ndarray, x: np.ndarray, value: np.ndarray, error: np.ndarray, form: Form):
        self.form, self.x, self.error, self.target = form, x, error, value / error
        self.size, self.log_size = size, np.log(size)
        self.log_size -= self.log_size.mean()
        counts = np.unique(size, return_counts=True)[1]
        self.sizes = len(counts)
        # A spline with more freedom than this could follow each size's curve by itself.
        self.most_coefficients = max(4, min(0.6 * (len(x) - form.extra), 1.5 * counts.max()))

    def fit(self, parameters: np.ndarray) -> Solution:
        """Fit from these starting parameters. The knots are chosen anew, unless χ² has hardly fallen."""
        for _ in range(3):
            knots = self._choose_knots(parameters)
            before = self._evaluate(parameters, knots)
            solution = self._descend(before, knots)
            parameters = solution.parameters
            if not solution.chi2 < 0.7 * before.chi2:
                break
        return solution

    def _log_stretch(self, inv_nu: float) -> np.ndarray:
        found = self.form.log_stretch(self.size, inv_nu)
        return found - found.mean()

    def _log_scale(self, inv_nu: float) -> np.ndarray:
        found = np.array(self.form.log_scale(self.size, inv_nu))
        return found - found.mean(axis=1, keepdims=True)

    def _position(self, parameters: np.ndarray) -> np.ndarray:
        """The place of each point on the master curve: critical + z, with sizes relative to their mean."""
        return parameters[0] + (self.x - parameters[0]) * np.exp(self._log_stretch(parameters[1]))

    def _choose_knots(self, parameters: np.ndarray) -> np.ndarray:
        """Place knots at quantiles of the points. Generalised cross-validation decides how many."""
        position = self._position(parameters)
        ordered = np.sort(position)
        # Where all sizes share one scaled grid the points come in clumps, which must not draw the knots in.
        ranks = np.linspace(0, len(ordered) - 1, max(2, len(ordered) // self.sizes))
        coarse = np.interp(ranks, np.arange(len(ordered)), ordered)
        best_score, best_knots, worse = np.inf, np.empty(0), 0  # `worse` counts the tries since the best
        for count in _COEFFICIENTS:
            if count > self.most_coefficients or worse == 2:
                break
            inner = np.interp(np.arange(-3, count + 1) * ranks[-1] / (count - 3), ranks, coarse)
            design = self._design(parameters, position, inner)
            residual = self.target - design @ least_squares(design, self.target)
            score = residual @ residual / max(len(residual) - 1.4 * count - self.form.extra, 0.5) ** 2
            worse += 1
            if score < best_score or count == 4:
                best_score, best_knots, worse = score, inner, 0
        return best_knots

    def _design(self, parameters: np.ndarray, position: np.ndarray, knots: np.ndarray) -> np.ndarray:
        design = BSpline.construct_fast(knots, np.eye(len(knots) - 4), 3)(position)
        if self.form.correction:
            cubic = _to_unit_interval(position, knots)[:, None] ** _CUBIC
            design = np.hstack(
                [design, cubic * np.exp(-parameters[3] * self._log_scale(parameters[1])[0])[:, None]]
            )
        return design * (np.exp(parameters[2] * self.log_size) / self.error)[:, None]

    def _evaluate(self, parameters: np.ndarray, knots: np.ndarray) -> Solution:
        """Solve for f and g at fixed parameters and knots, and differentiate the model there."""
        critical, inv_nu, kappa, omega = parameters
        position, count = self._position(parameters), len(knots) - 4
        design = self._design(parameters, position, knots)
        coefficients = least_squares(design, self.target)
        model = design @ coefficients
        slope = BSpline.construct_fast(knots, coefficients[:count], 3)(position, nu=1)
        correction = design[:, count:] @ coefficients[count:]
        log_scale, rescaling = self._log_scale(inv_nu) if self.form.correction else (0.0, 0.0)
        if self.form.correction:
            powers = _to_unit_interval(position, knots)[:, None] ** _CUBIC[:3]
            tilt = powers @ (_CUBIC * coefficients[count:])[1:]  # the derivative of g
            slope += tilt * np.exp(-omega * log_scale) * 2 / (knots[-1] - knots[0])
        slope *= np.exp(kappa * self.log_size) / self.error
        stretching = self.form.log_stretch_slope(self.size, inv_nu)
        derivatives = [
            -slope * np.expm1(self._log_stretch(inv_nu)),
            slope * (position - critical) * (stretching - stretching.mean()) - omega * correction * rescaling,
            model * self.log_size,
            -correction * log_scale,
        ]
        jacobian = np.array(derivatives)[self.form.free].T
        if jacobian.size:
            jacobian = jacobian - design @ least_squares(design, jacobian)
        residual = self.target - model
        distortions = np.column_stack([model, slope * (position - critical), slope])
        chi2 = float(residual @ residual)
        return Solution(parameters, residual, chi2, design, jacobian, correction, distortions)

    def _descend(self, best: Solution, knots: np.ndarray) -> Solution:
        """Minimise χ² at fixed knots by Levenberg-Marquardt steps, within the bounds of the parameters.

        scipy's bounded solver costs ten times as much, and a collapse takes thousands of these small fits.
        """
        damping, free = 1e-6, self.form.free
        lower, upper = self.form.lower[free], UPPER[free]
        for _ in range(40 if free.any() else 0):
            gradient, now = best.residual @ best.jacobian, best.parameters[free]
            pinned = ((now <= lower) & (gradient < 0)) | ((now >= upper) & (gradient > 0))
            step = least_squares(best.jacobian * ~pinned, best.residual, damping)
            if not step @ gradient > 1e-3 * best.chi2 / len(self.x):
                break
            trial = best.parameters.copy()
            trial[free] = np.clip(now + step, lower, upper)
            tried = self._evaluate(trial, knots)
            best, damping = (tried, damping / 10) if tried.chi2 < best.chi2 else (best, damping * 10 + 1e-4)
        return best


def _to_unit_interval(position: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Map the range of the knots onto [−1, 1]."""
    return 2 * (position - knots[0]) / (knots[-1] - knots[0]) - 1


def least_squares(design: np.ndarray, target: np.ndarray | None, damping: float = 0.0) -> np.ndarray:
    """The coefficients c that minimise |design c − target|, from the normal equations. NaN if those fail.

    With no target, the result is the matrix that turns any target into its coefficients. `damping` is the
    relative increase of the diagonal in a Levenberg-Marquardt step. A tiny ridge is always added, which gives
    an empty column the coefficient zero.
    """
    gram = design.T @ design
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + damping + 1e-11) + 1e-290
    _, coefficients, failed = dposv(gram, design.T if target is None else design.T @ target)
    return coefficients * np.nan if failed else coefficients
