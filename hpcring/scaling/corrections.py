"""Estimates how far a correction to scaling, which was not fitted, would move the parameters of a collapse.

A correction changes the height, the width or the position of a curve by an amount that fades with the size,
as a power or as a logarithm. The exponents absorb most of it and leave little in χ². So each such term is
looked for by itself in the residuals, to first order, with a score test.

A model of the correction is a way of fading, a choice of terms and a typical amplitude. `corrections`
averages over all models, with Bayesian weights. It gives the odds that there is a correction, and the shift
of each parameter if there is. window.py defines `Fit` and the array `noise`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import chdtrc, logsumexp, softmax

from hpcring.scaling.curves import Curves
from hpcring.scaling.forms import Form
from hpcring.scaling.master_curve import least_squares
from hpcring.scaling.window import ACCEPTABLE, CONVINCING, Fit

TERMS = ("height", "width", "position")
# The prior: one term or all three, with a relative amplitude of about one of these at the smallest size.
_AMPLITUDES = (0.03, 0.1, 0.3)
_PATTERNS = (*np.eye(len(TERMS)), np.ones(len(TERMS)))
# Thresholds on the odds of a correction against none. Above the first, its effect counts as a systematic
# error. Above the second, the correction counts as seen and can fail a check.
_POSSIBLE, _SEEN = 0.95, 20.0
# The systematic error is this many times the shift. This factor and _POSSIBLE are tuned on the data of
# tools/fss_coverage.py, so that the intervals cover the truth both with and without a correction.
_MARGIN = 2.0


@dataclass(frozen=True)
class ScoreTest:
    """A test of whether a fit's residuals contain some extra terms, each a column of values at its points."""

    scores: np.ndarray  # the product of each column with the residuals
    draws: np.ndarray  # the scores that noise alone gives, of shape (draws, columns)
    gram: np.ndarray  # the products of the columns with one another
    bias: np.ndarray  # what a unit of each column adds to each parameter, of shape (4, columns)

    @classmethod
    def of(cls, fit: Fit, form: Form, noise: np.ndarray, columns: np.ndarray) -> "ScoreTest":
        """Test `columns`, of shape (fitted points, terms), less the part of them that the fit can absorb."""
        solution = fit.solution
        fitted = np.hstack([solution.design, solution.jacobian])
        absorbed = least_squares(fitted, columns)
        left = columns - fitted @ absorbed
        bias = np.zeros((len(form.free), columns.shape[1]))
        bias[form.free] = absorbed[solution.design.shape[1] :]
        return cls(solution.residual @ left, noise[:, fit.inside] @ left, left.T @ left, bias)

    @property
    def covariance(self) -> np.ndarray:
        found = self.draws.T @ self.draws / len(self.draws)
        return found + np.diag(1e-9 * found.diagonal() + 1e-30)

    @property
    def sigmas(self) -> np.ndarray:
        """The size of each score, in standard deviations of its noise."""
        return np.abs(self.scores) / np.sqrt(self.covariance.diagonal())

    @property
    def p_value(self) -> float:
        """The probability that noise gives scores as large, all taken together."""
        return float(chdtrc(len(self.scores), self.scores @ np.linalg.solve(self.covariance, self.scores)))

    @property
    def amplitudes(self) -> np.ndarray:
        """The coefficients that the columns would get if they were fitted too."""
        return np.linalg.lstsq(self.gram, self.scores, rcond=1e-9)[0]


@dataclass(frozen=True)
class Corrections:
    """The evidence for a correction to scaling, and the effect that it would have."""

    log_odds: float  # of a correction against none
    sigmas: np.ndarray  # how many standard deviations each of TERMS stands out of its noise
    moves: np.ndarray  # each parameter's shift if there is a correction, as a root mean square over models

    @property
    def seen(self) -> bool:
        return self.log_odds > np.log(_SEEN)

    @property
    def errors(self) -> np.ndarray:
        """The systematic error of each parameter. It is zero if a correction is unlikely."""
        return _MARGIN * self.moves * (self.log_odds > np.log(_POSSIBLE))


def distortions(fit: Fit) -> np.ndarray:
    """How the model changes with the height, width and position of the curves, of shape (fitted points, 3).

    The position is in units of the width of the transition, which makes the three amplitudes comparable.
    """
    height, width, position = fit.solution.distortions.T
    return np.column_stack([height, width, position * curve_width(fit)])


def curve_width(fit: Fit) -> float:
    """The distance in x from the critical point over which the curve of the middle size changes."""
    _, width, position = np.linalg.norm(fit.solution.distortions, axis=0)
    return float(width / (position or 1.0))


def _fadings(size: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each way in which a correction may fade: N^-2, 1/N, N^-1/2, 1/ln N, and a power of ln N.

    The mean is taken off, since a constant is part of the master curve.
    """
    ratio, logarithm = size / size.min(), np.log1p(size)
    for fading in (ratio**-2, 1 / ratio, ratio**-0.5, logarithm.min() / logarithm, -2 * np.log(logarithm)):
        yield fading - fading.mean()


def corrections(curves: Curves, form: Form, noise: np.ndarray, fits: Sequence[Fit]) -> Corrections:
    """Look for a correction in one of `fits`, and give its effect on the last, which is the reported fit.

    A correction shows best in the points that the collapse had to leave out, so `fits` has the fullest first.
    The search uses the first fit that a correction would make acceptable, or else the last.
    """
    for fit in fits:
        shapes = distortions(fit)
        fadings = _fadings(curves.size[fit.inside])
        tests = [ScoreTest.of(fit, form, noise, shapes * fading[:, None]) for fading in fadings]
        if _explain_misfit(tests, fit, wider=fit.cut.share > fits[-1].cut.share):
            break
    models = product(tests, _AMPLITUDES, _PATTERNS)
    posteriors = (_posterior(test, amplitude * pattern) for test, amplitude, pattern in models)
    evidences, biases, spreads = map(np.array, zip(*posteriors, strict=True))
    offsets = fit.parameters - biases - fits[-1].parameters
    return Corrections(
        float(logsumexp(evidences, b=1 / len(evidences))),
        np.max([test.sigmas for test in tests], axis=0),
        np.sqrt(softmax(evidences) @ (offsets**2 + spreads**2)),
    )


def _explain_misfit(tests: Sequence[ScoreTest], fit: Fit, *, wider: bool) -> bool:
    """Whether the terms of one of the tests would lower the χ² of this fit enough.

    A window that is `wider` than the reported one has misfits of other kinds, which three terms together can
    mimic. There a single term must be enough.
    """
    if wider:
        gain = max(np.max(one.scores**2 / (one.gram.diagonal() + 1e-300)) for one in tests)
        return fit.chance_of(fit.solution.chi2 - gain) > CONVINCING
    return fit.chance_of(fit.solution.chi2 - max(one.scores @ one.amplitudes for one in tests)) > ACCEPTABLE


def _posterior(test: ScoreTest, prior: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Weigh one model, whose amplitudes have normal priors with the standard deviations `prior`.

    Returns the logarithm of its Bayes factor against no correction, and the posterior mean and standard
    deviation of the bias of each parameter.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(test.covariance))
    response, seen = whiten @ test.gram * prior, whiten @ test.scores
    covariance = np.linalg.inv(np.eye(len(prior)) + response.T @ response)
    mean, bias = covariance @ response.T @ seen, test.bias * prior
    log_evidence = (seen @ response @ mean + np.linalg.slogdet(covariance)[1]) / 2
    return log_evidence, bias @ mean, np.sqrt(np.einsum("ij,jk,ik->i", bias, covariance, bias))
