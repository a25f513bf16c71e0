"""What a correction to scaling that was not fitted would do to a collapse.

A correction changes the height, the width or the position of a curve by an amount that fades with the size,
as a power or as a logarithm. The exponents absorb most of it and leave little in χ², so each such term is
looked for by itself, to first order. The models are then weighed by how well they explain what is seen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import chdtrc, logsumexp, softmax

from hpcring.scaling.curves import Curves
from hpcring.scaling.master_curve import Form, least_squares
from hpcring.scaling.window import ACCEPTABLE, CONVINCING, Fit

TERMS = ("height", "width", "position")
# The prior: one term, or all three, with an amplitude of about one of these at the smallest size.
_AMPLITUDES = (0.03, 0.1, 0.3)
_PATTERNS = (*np.eye(len(TERMS)), np.ones(len(TERMS)))
# Odds of a correction against none. From the first on it counts as error, and from the second as seen.
_POSSIBLE, _SEEN = 0.95, 20.0
# Widening every error would overstate those of clean data, and widening none would understate the others.
# This factor and _POSSIBLE are set so that the intervals of both kinds cover, in tools/fss_coverage.py.
_MARGIN = 2.0


@dataclass(frozen=True)
class Probe:
    """Some columns, held against the residuals of a fit. `scores` are their products with the residuals."""

    scores: np.ndarray
    draws: np.ndarray  # the scores of the noise alone, a row a draw
    gram: np.ndarray
    bias: np.ndarray  # what a unit of each column adds to each parameter of the fit

    @classmethod
    def of(cls, fit: Fit, form: Form, noise: np.ndarray, columns: np.ndarray) -> "Probe":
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
        return np.abs(self.scores) / np.sqrt(self.covariance.diagonal())

    @property
    def chance(self) -> float:
        """That noise gives scores as large, all taken together."""
        return float(chdtrc(len(self.scores), self.scores @ np.linalg.solve(self.covariance, self.scores)))

    @property
    def amplitudes(self) -> np.ndarray:
        """Of the columns, if they were fitted too."""
        return np.linalg.lstsq(self.gram, self.scores, rcond=1e-9)[0]


@dataclass(frozen=True)
class Corrections:
    log_odds: float  # of a correction against none
    sigmas: np.ndarray  # how far each of TERMS stands out of its noise
    moves: np.ndarray  # of the parameters, if there is a correction: the root mean square over the models

    @property
    def seen(self) -> bool:
        return self.log_odds > np.log(_SEEN)

    @property
    def errors(self) -> np.ndarray:
        return _MARGIN * self.moves * (self.log_odds > np.log(_POSSIBLE))


def distortions(fit: Fit) -> np.ndarray:
    """A column for each of TERMS, in units that make them alike."""
    height, width, position = fit.solution.distortions.T
    return np.column_stack([height, width, position * stretch(fit)])


def stretch(fit: Fit) -> float:
    """How far from the critical point the curve of the middle size changes."""
    _, width, position = np.linalg.norm(fit.solution.distortions, axis=0)
    return float(width / (position or 1.0))


def _fadings(size: np.ndarray) -> Iterator[np.ndarray]:
    """Three powers of N, 1 / ln N, and a power of ln N. A constant is part of the master curve."""
    ratio, logarithm = size / size.min(), np.log1p(size)
    for fading in (ratio**-2, 1 / ratio, ratio**-0.5, logarithm.min() / logarithm, -2 * np.log(logarithm)):
        yield fading - fading.mean()


def corrections(curves: Curves, form: Form, noise: np.ndarray, fits: Sequence[Fit]) -> Corrections:
    """Probe the first of `fits` that a correction would make acceptable, or else the last, which is reported.

    A correction shows best in the points that the collapse had to leave out, so the fullest fits come first.
    """
    for fit in fits:
        shapes = distortions(fit)
        probes = [Probe.of(fit, form, noise, shapes * h[:, None]) for h in _fadings(curves.size[fit.inside])]
        if _explain(probes, fit, wider=fit.cut.share > fits[-1].cut.share):
            break
    models = product(probes, _AMPLITUDES, _PATTERNS)
    posteriors = (_posterior(probe, amplitude * pattern) for probe, amplitude, pattern in models)
    evidences, biases, doubts = map(np.array, zip(*posteriors, strict=True))
    offsets = fit.parameters - biases - fits[-1].parameters
    return Corrections(
        float(logsumexp(evidences, b=1 / len(evidences))),
        np.max([probe.sigmas for probe in probes], axis=0),
        np.sqrt(softmax(evidences) @ (offsets**2 + doubts**2)),
    )


def _explain(probes: Sequence[Probe], fit: Fit, *, wider: bool) -> bool:
    """A wider window has misfits of other kinds, which three terms can mimic. There one must be enough."""
    if wider:
        gain = max(np.max(one.scores**2 / (one.gram.diagonal() + 1e-300)) for one in probes)
        return fit.chance_of(fit.solution.chi2 - gain) > CONVINCING
    return fit.chance_of(fit.solution.chi2 - max(one.scores @ one.amplitudes for one in probes)) > ACCEPTABLE


def _posterior(probe: Probe, prior: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """For normal amplitudes of these spreads: the log of Bayes' factor, and the bias and its doubt."""
    whiten = np.linalg.inv(np.linalg.cholesky(probe.covariance))
    response, seen = whiten @ probe.gram * prior, whiten @ probe.scores
    covariance = np.linalg.inv(np.eye(len(prior)) + response.T @ response)
    mean, bias = covariance @ response.T @ seen, probe.bias * prior
    diagnostics = (seen @ response @ mean + np.linalg.slogdet(covariance)[1]) / 2
    return diagnostics, bias @ mean, np.sqrt(np.einsum("ij,jk,ik->i", bias, covariance, bias))
