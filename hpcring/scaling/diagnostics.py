"""Measurements on a fitted data collapse, from which checks.py and verdict.py draw their conclusions.

window.py defines a cut, a window and a `Fit`. A cut is stricter than another if it drops more small sizes or
has a narrower window. Arrays over parameters are in the order of `forms.NAMES`. The miss of a collapse
is how far its curves lie from one master curve, beyond their noise, as a share of their range.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import SIGNIFICANT
from hpcring.scaling.forms import NAMES, Form
from hpcring.scaling.master_curve import Problem, Solution
from hpcring.scaling.window import ACCEPTABLE, Fit, overlapping

_STEADY = 2.5  # the standard deviations from which a trend counts


@dataclass(frozen=True)
class Diagnostics:
    """The chosen fit of a collapse, with all that it was made from."""

    curves: Curves
    form: Form
    noise: np.ndarray  # draws of shape (draws, points), in units of the error bars
    fit: Fit
    error_factor: float  # the factor by which the error bars were multiplied
    tried: Sequence[Fit]  # the fits that were tried in choosing the cut, the fullest first

    @property
    def corrected(self) -> bool:
        """Whether a fit of all the points was ruled out, which shows corrections to scaling."""
        return any(min(other.p_value, other.stability) < ACCEPTABLE for other in self.tried[:1])


def systematic_errors(diagnostics: Diagnostics, drift: Sequence[Fit]) -> tuple[np.ndarray, np.ndarray]:
    """The systematic error of each parameter, and a mask of the parameters that drift significantly.

    `drift` holds the fits of other cuts. A parameter drifts if a stricter cut shifts it by more than the
    noise would, and that shift is then its systematic error.
    """
    fit = diagnostics.fit
    systematic, drifts = np.zeros(len(NAMES)), np.zeros(len(NAMES), dtype=bool)
    larger = [other for other in drift if other.cut.smallest > fit.cut.smallest]
    narrower = [other for other in drift if other.cut.share < fit.cut.share]
    if diagnostics.corrected:
        # Corrections that no longer show in χ² are not gone. The next narrower window says how much is left.
        for other in narrower[:1]:
            systematic = np.maximum(systematic, np.abs(other.parameters - fit.parameters))
    for other in larger + narrower:
        shift = np.abs(other.parameters - fit.parameters)
        noise_shift = (other.response - fit.response).std(axis=0) * np.sqrt(max(other.excess, 1.0))
        # Fits of nearly the same points differ also by their knots, which first order leaves out.
        noise_shift = np.hypot(noise_shift, 0.3 * other.errors)
        significant = shift > SIGNIFICANT * noise_shift
        if significant.any() and not other.fails and not _rejects(diagnostics, other):
            continue
        drifts |= significant
        systematic = np.maximum(systematic, np.where(significant, shift, 0.0))
    return systematic, drifts


def slide(fit: Fit, drift: Sequence[Fit]) -> float:
    """By how much inv_nu moves as the window narrows, if it does so steadily to the end. Otherwise 0.

    Each step may be within its noise, so a trend in the logarithm of the window is fitted to all together.
    They start from the window of `fit`, or from a wider one if there would be under four steps.
    """
    windows = [one for one in drift if one.cut.smallest == fit.cut.smallest]  # the widest first
    first, *narrower = windows[-max(5, sum(one.cut.share <= fit.cut.share for one in windows)) :]
    if len(narrower) < 2 or not fit.form.free[1]:
        return 0.0
    shifts = np.array([one.parameters[1] - first.parameters[1] for one in narrower])
    noise = np.cov([one.response[:, 1] - first.response[:, 1] for one in narrower])
    noise += np.diag([(0.3 * one.errors[1]) ** 2 + 1e-30 for one in narrower])
    reach = np.log([first.cut.share / one.cut.share for one in narrower])
    weights = np.linalg.solve(noise * max(fit.excess, 1.0), reach)
    trend = weights @ shifts / (weights @ reach)
    return float(trend * reach.max()) if abs(trend) * np.sqrt(weights @ reach) > _STEADY else 0.0


def _rejects(diagnostics: Diagnostics, other: Fit) -> bool:
    """Whether the points of another fit rule out the parameters of the chosen fit.

    On few points χ² has many shallow minima, so a shift of the parameters alone proves little.
    """
    fit = diagnostics.fit
    held = _fit_curve_only(diagnostics, other.inside, diagnostics.curves.error[other.inside])
    loss = held.chi2 - other.solution.chi2
    moves = (other.response - fit.response)[:, diagnostics.form.free] @ other.solution.jacobian.T
    return not loss < np.quantile(np.sum(moves**2, axis=1), 0.99) * max(other.excess, 1.0)


def degenerate(diagnostics: Diagnostics) -> np.ndarray:
    """A mask of the parameters of which some combination changes nothing, as for a pure power law."""
    found, jacobian = np.zeros(len(NAMES), dtype=bool), diagnostics.fit.solution.jacobian
    unit = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-100)
    strengths, directions = np.linalg.eigh(unit.T @ unit)
    found[diagnostics.form.free] = np.any(np.abs(directions[:, strengths < 1e-8]) > 0.05, axis=1)
    return found


def unresolved(curves: Curves) -> bool:
    """Whether the grid of x is too coarse: most curves make over 80% of their change in a single step."""
    values = [curves.value[points] for _, points in curves.each()]
    return bool(np.mean([np.abs(np.diff(value)).max() > 0.8 * np.ptp(value) for value in values]) > 0.5)


@np.errstate(all="ignore")
def _fit_curve_only(diagnostics: Diagnostics, inside: np.ndarray, error: np.ndarray) -> Solution:
    """The best master curve through the points `inside`, with these errors, at the chosen parameters."""
    curves, form = diagnostics.curves, diagnostics.form.held()
    problem = Problem(curves.size[inside], curves.x[inside], curves.value[inside], error, form)
    return problem.fit(diagnostics.fit.parameters)


def featureless(diagnostics: Diagnostics) -> bool:
    """Whether the curves are flat: a constant for each size fits about as well as the collapse."""
    curves, fit = diagnostics.curves, diagnostics.fit
    value, weight = curves.value[fit.inside], curves.error[fit.inside] ** -2
    size = np.unique(curves.size[fit.inside], return_inverse=True)[1]
    flat = weight @ (value - (np.bincount(size, weight * value) / np.bincount(size, weight))[size]) ** 2
    return bool(flat - fit.solution.chi2 < 4 * fit.solution.design.shape[1] * max(fit.excess, 1.0))


def wide_miss(diagnostics: Diagnostics) -> float:
    """The miss in a window with twice the share of points that the chosen fit has."""
    curves, fit = diagnostics.curves, diagnostics.fit
    z = fit.z(curves)
    inside = overlapping(curves, z, fit.cut.smallest)
    inside &= np.abs(z) <= np.quantile(np.abs(z[inside]), min(2 * fit.cut.share, 1.0))
    return miss_in(diagnostics, inside)


@np.errstate(all="ignore")
def miss_in(diagnostics: Diagnostics, inside: np.ndarray) -> float:
    """The miss at the points `inside`: their root mean square distance from one curve, over its range.

    All rescaled points weigh the same here, and the part that the noise explains is taken off.
    """
    curves, parameters = diagnostics.curves, diagnostics.fit.parameters
    size = curves.size[inside]
    scale = (size / size[0]) ** parameters[2]
    solution = _fit_curve_only(diagnostics, inside, scale)
    noise = np.mean((curves.error[inside] / scale) ** 2)
    excess = max(solution.chi2 / max(solution.dof, 1) - 1.5 * noise, 0.0)
    return float(np.sqrt(excess) / np.ptp(curves.value[inside] / scale))
