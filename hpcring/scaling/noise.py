"""Random draws of the noise on a set of curves, from which a collapse gets its p-values and errors.

The draws are an array of shape (draws, points), in units of the error bars. Results files give them directly,
as resamples of whole seeds. A table has only error bars, which do not say whether neighbouring points share
their random numbers. If they do, a curve is smoother than its error bars allow, so the correlation can be
inferred from the residuals of a fit. Different sizes are taken to be independent.
"""

from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from hpcring.scaling.curves import Curves
from hpcring.scaling.window import Fit

DRAWS = 400
# The models of the noise, as (share, length, power). Two points that are a fraction d of a curve apart have
# the correlation share * exp(-(d / length)^power). The first model is independent noise.
_MODELS = (
    (0.0, 1.0, 1),
    *product((0.3, 0.6, 0.8, 0.93, 0.99, 0.999), (0.04, 0.08, 0.16, 0.3, 0.6, 1.5, 5.0), (1, 2)),
)
_PRIOR_OF_INDEPENDENCE = 0.7  # the prior weight of the first model; the others share the rest


def white(curves: Curves, draws: int) -> np.ndarray:
    """Independent standard normal noise, the same on every call."""
    return np.random.default_rng(0).standard_normal((draws, len(curves.x)))


def resampled(curves: Curves) -> np.ndarray:
    """The resamples of seeds, with independent noise at the points where all seeds agree."""
    assert curves.deviations is not None
    return np.where(curves.guessed, white(curves, len(curves.deviations)), curves.deviations / curves.error)


def inferred(curves: Curves, fit: Fit, draws: int) -> tuple[np.ndarray, str]:
    """Gaussian noise that is correlated as the residuals suggest, and a description of it for the user.

    Its covariance is the average over all models, each weighted by its posterior probability.
    """
    likelihoods = np.array([_log_likelihood(curves, fit, model) for model in _MODELS])
    weights = np.exp(likelihoods - likelihoods.max())
    weights[0] *= _PRIOR_OF_INDEPENDENCE / (1 - _PRIOR_OF_INDEPENDENCE) * (len(_MODELS) - 1)
    weights /= weights.sum()
    noise, neighbours = white(curves, draws), []
    for _, points in curves.each():
        index = np.arange(points.stop - points.start)
        covariance = np.zeros((len(index), len(index)))
        for weight, model in zip(weights, _MODELS, strict=True):
            covariance += weight * _correlation(index, len(index), *model)
        noise[:, points] = noise[:, points] @ np.linalg.cholesky(covariance).T
        neighbours.append(covariance[0, 1])
    return noise, (
        "Gaussian noise of the size of the error bars, independent between sizes; "
        f"the residuals suggest a correlation of {np.mean(neighbours):.2f} between neighbouring points"
    )


def error_bar_factor(curves: Curves, fit: Fit) -> float:
    """The factor by which to multiply the error bars so that they explain the scatter from point to point.

    It is 1 unless the error bars are missing or clearly too small. The scatter is measured by second
    differences of the residuals. A failure to collapse leaves smooth residuals, which hardly add to those.
    """
    size, residual = curves.size[fit.inside], fit.solution.residual
    second_differences = np.diff(residual, 2)[size[2:] == size[:-2]]
    scatter = float(np.sqrt(np.mean(second_differences**2) / 6 if len(second_differences) else fit.excess))
    if curves.guessed.all():
        # These error bars are 1% of a curve's range. Exact data get a floor that a spline can meet.
        return max(scatter, np.sqrt(fit.excess) if fit.excess < 1 else 0.0, 0.01)
    too_rough = scatter > 1 + 3 / np.sqrt(max(len(second_differences), 1)) and fit.excess < 1.6 * scatter**2
    return float(np.sqrt(max(fit.excess, 1.0))) if too_rough and len(second_differences) >= 15 else 1.0


def _correlation(index: np.ndarray, count: int, share: float, length: float, power: int) -> np.ndarray:
    """The correlation matrix, under one model, of the points `index` of a curve of `count` points."""
    distance = np.abs(index[:, None] - index) / (length * count)
    return share * np.exp(-(distance**power)) + (1 - share) * np.eye(len(index))


def _log_likelihood(curves: Curves, fit: Fit, model: tuple[float, float, int]) -> float:
    """The restricted log-likelihood (REML) of a noise model, which allows for what the fit absorbed."""
    solution = fit.solution
    basis = np.linalg.qr(np.hstack([solution.design, solution.jacobian]))[0]
    columns = np.column_stack([basis, solution.residual])
    log_determinant, row = 0.0, 0
    for _, points in curves.each():
        index = np.flatnonzero(fit.inside[points])
        if len(index):
            factor = np.linalg.cholesky(_correlation(index, points.stop - points.start, *model))
            rows = slice(row, row + len(index))
            columns[rows] = solve_triangular(factor, columns[rows], lower=True, check_finite=False)
            log_determinant += np.log(factor.diagonal()).sum()
            row = rows.stop
    diagonal = np.abs(np.diagonal(np.linalg.qr(columns, mode="r")))
    return float(-log_determinant - np.log(diagonal[:-1]).sum() - diagonal[-1] ** 2 / 2)
