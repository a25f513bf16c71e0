"""Extrapolates a sequence in the system size N to its limit, such as pseudo-critical points to N = ∞.

A position is fitted by x(N) = limit + A N^-exponent, and a width by w(N) = C N^-exponent. Either may be
fitted alone, or both with one exponent.

Small sizes carry corrections, and no single rule says which to trust. So many models are fitted: with ever
more of the smallest sizes dropped, and with and without a correction term. They are weighted by Akaike's
criterion, a dropped point costing as much as a parameter (Jay and Neil, arXiv:2008.01069). The spread between
the models is the systematic error. For the statistical error, the average over the models that have any
weight is taken again on every resample.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import chdtrc

from hpcring.scaling.estimate import UNCONSTRAINED, Estimate, half_width
from hpcring.scaling.verdict import Verdict

_GRID = np.geomspace(0.05, 5.0, 160)  # the exponents that are scanned
# The exponents ω of the corrections (1 + B N^-ω) that are tried.
_CORRECTIONS = (0.5, 1.0, 2.0)
_MOST_CUTS = 20  # about how many choices of the smallest size are tried
_PENALTY = 1e4  # added to χ², it rules a fit out
_NEGLIGIBLE = 10  # a model whose criterion is this far above the best has under e⁻⁵ of its weight
_LEAST_P_VALUE = 0.002  # below this, χ² rejects a power law
_HOPELESS = 10  # the χ² for each degree of freedom above which a rejected law gives no values at all
_LEAST_P_OF_CONSTANT = 0.02  # above this, the points count as independent of N
_NEAR_ZERO = 0.15  # with an exponent below this, the sequence may go on drifting for ever


@dataclass(frozen=True)
class Series:
    """A number with an error for each size. `size` rises, and `samples` has shape (1 + resamples, sizes).

    Row 0 of `samples` is the data, and the other rows are its resamples.
    """

    size: np.ndarray
    samples: np.ndarray
    error: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return self.samples[0]


@dataclass(frozen=True)
class Extrapolation:
    """The result of `extrapolate`. The last four fields describe the model of most weight."""

    limit: Estimate
    exponent: Estimate
    message: str = ""  # why a value is missing or is to be taken with care
    smallest: float | None = None  # the smallest size that the model kept
    chi2: float | None = None
    dof: int | None = None
    correction: float | None = None  # the exponent ω of its correction, if it has one

    @property
    def fits(self) -> bool:
        """Whether χ² allows that model. True also if there is nothing to test."""
        return not self.dof or self.chi2 is None or chdtrc(self.dof, self.chi2) > _LEAST_P_VALUE

    @property
    def verdict(self) -> Verdict:
        if self.dof is None:
            return "too few data"
        if "no fit" in (self.limit.status, self.exponent.status):
            return "no collapse"
        if self.limit.value is None or self.exponent.value is None:
            return "unconstrained"
        return "good" if self.dof and self.fits else "poor"


@dataclass(frozen=True)
class _Model:
    """One way to fit the points. At a given exponent it is linear in all its other parameters."""

    size: np.ndarray
    is_position: np.ndarray  # True for the points of x(N), and False for those of w(N)
    error: np.ndarray
    fitted_limit: bool
    correction: float | None  # the exponent ω, or None for a plain power law

    def design(self, exponent: np.ndarray) -> np.ndarray:
        """The design matrices, of shape (exponents, points, columns), in units of the errors.

        The columns belong to the amplitudes, then to their corrections if any, and last to the limit.
        """
        relative = self.size / self.size.min()
        decay = relative ** -exponent[:, None]
        columns = [decay * rows for rows in (self.is_position, ~self.is_position) if rows.any()]
        if self.correction:
            columns += [column * relative**-self.correction for column in columns]
        if self.fitted_limit:
            columns.append(np.broadcast_to(self.is_position, decay.shape))
        return np.stack(columns, axis=-1) / self.error[:, None]

    def solve(self, exponent: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The linear fit at each exponent. Returns χ², the limit and the residuals.

        `target` is the data divided by their errors. It and the residuals are indexed [exponent, point,
        sample], and the other two [exponent, sample].
        """
        design = self.design(exponent)
        diagonal = np.eye(design.shape[-1])
        gram = design.mT @ design * (1 + 1e-14 * diagonal) + 1e-200 * diagonal  # a ridge keeps it invertible
        coefficients = np.linalg.solve(gram, design.mT @ target)
        residual = target - design @ coefficients
        chi2 = np.einsum("eps,eps->es", residual, residual)
        if self.correction:
            # A correction above half the leading term, at the smallest size, would merely replace that term.
            amplitudes = coefficients.shape[1] // 2  # rounding down leaves out the limit
            leading = np.abs(coefficients[:, :amplitudes])
            correction = np.abs(coefficients[:, amplitudes : 2 * amplitudes])
            chi2 += _PENALTY * np.any(correction > 0.5 * leading, axis=1)
        return chi2, coefficients[:, -1] * self.fitted_limit, residual

    def fit(self, samples: np.ndarray, exponent: float | None) -> np.ndarray:
        """Fit each row of `samples`. Returns the rows χ², limit and exponent, with a column for each sample.

        An exponent that is None is found by a scan, and refined by three ever finer parabolas through χ².
        """
        target = samples / self.error
        if exponent is None:
            best = _GRID[np.argmin(self.solve(_GRID, target.T[None])[0], axis=0)]
            # From here on each sample has its own exponent, so the samples lie along the first axis.
            for step in np.log(_GRID[1] / _GRID[0]) / 8.0 ** np.arange(3):
                left, middle, right = (
                    self.solve(best * np.exp(side * step), target[..., None])[0][:, 0] for side in (-1, 0, 1)
                )
                curvature = left - 2 * middle + right
                usable = (curvature > 0) & (left + right < _PENALTY + 2 * middle)  # not across the penalty
                vertex = np.where(usable, (left - right) / 2, 0.0)
                best = best * np.exp(step * np.clip(vertex / np.maximum(curvature, 1e-300), -1, 1))
        else:
            best = np.full(len(samples), exponent)
        chi2, limit, _ = self.solve(best, target[..., None])
        return np.array([chi2[:, 0], limit[:, 0], best])


@dataclass(frozen=True)
class _Candidate:
    """A model with its fit to the data. `keep` marks the points that it uses."""

    model: _Model
    keep: np.ndarray
    dof: int
    chi2: float
    exponent: float

    @property
    def penalty(self) -> float:
        """Akaike's penalty 2 (parameters + dropped points), less a constant.

        The models with a correction share one prior weight between them.
        """
        return -2 * self.dof + (2 * np.log(len(_CORRECTIONS)) if self.model.correction else 0.0)


@np.errstate(all="ignore")
def extrapolate(
    shift: Series | None,
    width: Series | None = None,
    *,
    limit: float | None = None,
    exponent: float | None = None,
    corrections: bool = False,
    drop_sizes: bool = True,
) -> Extrapolation:
    """Fit either series, or both with one exponent. A `limit` or `exponent` that is given is held fixed.

    `shift` has the positions x(N), and `width` the widths w(N).

    `corrections` adds models with a factor 1 + B N^-ω, and `drop_sizes` adds models without the smallest
    sizes. A value that the data do not determine is withheld, and the message of the result says why.
    """
    given = [series for series in (shift, width) if series is not None]
    size, error = np.hstack([one.size for one in given]), np.hstack([one.error for one in given])
    is_position = np.arange(len(size)) < (0 if shift is None else len(shift.size))
    fitted_limit = shift is not None and limit is None
    given_limit, given_exponent = (
        Estimate() if each is None else Estimate.fixed(each) for each in (limit, exponent)
    )
    unknowns = len(given) + fitted_limit + (exponent is None)
    if len(size) < unknowns or len(np.unique(size)) < 2:
        return Extrapolation(given_limit, given_exponent, "too few sizes to extrapolate")
    origin = 0.0  # x is measured from the fixed limit, or else from its value at the largest size
    if shift is not None:
        origin = shift.value[-1] if limit is None else limit
    samples = np.hstack([one.samples for one in given]) - origin * is_position
    if width is None and fitted_limit and exponent is None and (constant := _mean_if_constant(given[0])):
        return constant

    candidates: list[_Candidate] = []
    smallests = np.unique(size)[:: 1 + len(size) // _MOST_CUTS] if drop_sizes else [size.min()]
    for smallest, correction in product(smallests, (None, *_CORRECTIONS) if corrections else (None,)):
        keep = size >= smallest
        dof = int(keep.sum() - unknowns - (len(given) if correction else 0))
        if dof >= (2 if correction else 1) or not candidates:
            model = _Model(size[keep], is_position[keep], error[keep], fitted_limit, correction)
            chi2, _, power = model.fit(samples[:1, keep], exponent)[:, 0]
            candidates.append(_Candidate(model, keep, dof, chi2, power))
    best = min(candidates, key=lambda candidate: candidate.chi2 + candidate.penalty)
    # Resamples are centred on the best fit: centred on the data, their χ² would be doubled.
    residual = best.model.solve(np.array([best.exponent]), (samples[0] / error)[None, best.keep, None])[2]
    samples[1:, best.keep] -= residual.ravel() * best.model.error
    averages, statistical, systematic = _average(candidates, best, samples, exponent)
    found_limit, found_exponent = map(Estimate.of, averages[0] + [origin, 0], statistical, systematic)

    chi2, dof = float(best.chi2), best.dof
    message = "" if dof else "as many parameters as points, so the form is not tested"
    if exponent is None:
        powers = averages[:, 1]  # of the data, and then of each resample
        inside_the_scan = 1.2 * _GRID[0] < powers[0] < 0.9 * _GRID[-1]
        if not (inside_the_scan and np.hypot(statistical[1], systematic[1]) < powers[0] / 2):
            found_exponent, message = UNCONSTRAINED, "the sizes do not fix the exponent"
        if fitted_limit and np.mean(powers < _NEAR_ZERO) >= 0.1:  # in a tenth of the resamples
            found_limit = found_exponent = UNCONSTRAINED
            message = "the sizes do not show that the points converge"
    result = Extrapolation(
        limit=found_limit if fitted_limit else given_limit,
        exponent=found_exponent if exponent is None else given_exponent,
        message=message,
        smallest=float(size[best.keep].min()),
        chi2=chi2,
        dof=dof,
        correction=best.model.correction,
    )
    if chi2 > _HOPELESS * max(dof, 2) and not result.fits:
        return Extrapolation(given_limit, given_exponent, "no power law fits", result.smallest, chi2, dof)
    return result


def _average(
    candidates: list[_Candidate], best: _Candidate, samples: np.ndarray, exponent: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Average the limit and the exponent over the models, with Akaike's weights.

    Returns the pair (limit, exponent) for each sample, its statistical errors and its systematic errors.
    """
    kept = [one for one in candidates if one.chi2 + one.penalty < best.chi2 + best.penalty + _NEGLIGIBLE]
    fitted = np.array([one.model.fit(samples[:, one.keep], exponent) for one in kept])
    chi2, values = fitted[:, 0], fitted[:, 1:]  # [model, sample] and [model, limit or exponent, sample]
    criterion = chi2 + [[one.penalty] for one in kept]
    weights = np.exp((criterion.min(axis=0) - criterion) / 2)
    weights /= weights.sum(axis=0)
    averages = np.einsum("ms,mps->sp", weights, values)
    misfit = max(best.chi2 / best.dof, 1.0) if best.dof else 1.0  # a poor fit widens the errors
    statistical = half_width(averages[1:] - averages[0]) * np.sqrt(misfit)
    systematic = np.sqrt(weights[:, 0] @ (values[:, :, 0] - averages[0]) ** 2)
    return averages, statistical, systematic


def _mean_if_constant(series: Series) -> Extrapolation | None:
    """The weighted mean as the limit, if the sequence is constant within its errors. Otherwise None."""
    weights = series.error**-2 / np.sum(series.error**-2)
    means = series.samples @ weights
    chi2, dof = float(np.sum(((series.value - means[0]) / series.error) ** 2)), len(weights) - 1
    if chdtrc(dof, chi2) < _LEAST_P_OF_CONSTANT:
        return None
    # A drift with N as large as the points' own errors would have gone unseen.
    limit = Estimate.of(means[0], float(half_width(means[1:] - means[0])), series.error[-1])
    message = "no shift with size is seen, so the limit is the points' mean"
    return Extrapolation(limit, UNCONSTRAINED, message, float(series.size[0]), chi2, dof)
