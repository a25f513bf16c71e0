"""Measurements on a fitted collapse, on which its verdict rests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import SIGNIFICANT
from hpcring.scaling.master_curve import NAMES, Form, Problem, Solution
from hpcring.scaling.window import ACCEPTABLE, Fit, overlapping, scaled_x


@dataclass(frozen=True)
class Diagnostics:
    curves: Curves
    form: Form
    noise: np.ndarray
    fit: Fit
    stretch: float  # the factor by which the error bars were multiplied
    tried: Sequence[Fit]  # the cuts before the choice was made, the fullest first

    @property
    def corrected(self) -> bool:
        """Whether a fit of all the points was ruled out, which shows corrections to scaling."""
        return any(min(other.p_value, other.stability) < ACCEPTABLE for other in self.tried[:1])


def systematic_errors(diagnostics: Diagnostics, drift: Sequence[Fit]) -> tuple[np.ndarray, np.ndarray]:
    """The systematic errors, from the drift toward stricter cuts, and where that drift is significant."""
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
        chance = (other.response - fit.response).std(axis=0) * np.sqrt(max(other.excess, 1.0))
        # Fits of nearly the same points differ also by their knots, which `chance` does not know of.
        chance = np.hypot(chance, 0.3 * other.errors)
        significant = shift > SIGNIFICANT * chance
        if significant.any() and not other.fails and not _rejects(diagnostics, other):
            continue
        drifts |= significant
        systematic = np.maximum(systematic, np.where(significant, shift, 0.0))
    return systematic, drifts


def _rejects(diagnostics: Diagnostics, other: Fit) -> bool:
    """Whether the points of another fit rule out our parameters. A few points have many shallow minima."""
    fit = diagnostics.fit
    loss = _held(diagnostics, other.inside, diagnostics.curves.error[other.inside]).chi2 - other.solution.chi2
    moves = (other.response - fit.response)[:, diagnostics.form.free] @ other.solution.jacobian.T
    return not loss < np.quantile(np.sum(moves**2, axis=1), 0.99) * max(other.excess, 1.0)


def degenerate(diagnostics: Diagnostics) -> np.ndarray:
    """The parameters of which some combination changes nothing at all, as for a pure power law."""
    found, jacobian = np.zeros(len(NAMES), dtype=bool), diagnostics.fit.solution.jacobian
    unit = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-100)
    strengths, directions = np.linalg.eigh(unit.T @ unit)
    found[diagnostics.form.free] = np.any(np.abs(directions[:, strengths < 1e-8]) > 0.05, axis=1)
    return found


def unresolved(curves: Curves) -> bool:
    """Whether most curves make most of their change in a single step."""
    values = [curves.value[points] for _, points in curves.each()]
    return bool(np.mean([np.abs(np.diff(value)).max() > 0.8 * np.ptp(value) for value in values]) > 0.5)


@np.errstate(all="ignore")
def _held(diagnostics: Diagnostics, inside: np.ndarray, error: np.ndarray) -> Solution:
    """The best master curve through some points, with the parameters held."""
    curves, form = diagnostics.curves, Form(np.zeros(len(NAMES), dtype=bool), diagnostics.form.correction)
    problem = Problem(curves.size[inside], curves.x[inside], curves.value[inside], error, form)
    return problem.fit(diagnostics.fit.parameters)


def featureless(diagnostics: Diagnostics) -> bool:
    curves, fit = diagnostics.curves, diagnostics.fit
    value, weight = curves.value[fit.inside], curves.error[fit.inside] ** -2
    size = np.unique(curves.size[fit.inside], return_inverse=True)[1]
    flat = weight @ (value - (np.bincount(size, weight * value) / np.bincount(size, weight))[size]) ** 2
    return bool(flat - fit.solution.chi2 < 4 * fit.solution.design.shape[1] * max(fit.excess, 1.0))


def wide_miss(diagnostics: Diagnostics) -> float:
    """The miss in a window twice as full."""
    curves, fit = diagnostics.curves, diagnostics.fit
    z = scaled_x(curves, fit.parameters)
    inside = overlapping(curves, z, fit.cut.smallest)
    inside &= np.abs(z) <= np.quantile(np.abs(z[inside]), min(2 * fit.cut.share, 1.0))
    return miss_in(diagnostics, inside)


@np.errstate(all="ignore")
def miss_in(diagnostics: Diagnostics, inside: np.ndarray) -> float:
    """The root mean square distance from one curve, beyond the noise, as a share of that curve's range."""
    curves, parameters = diagnostics.curves, diagnostics.fit.parameters
    size = curves.size[inside]
    scale = (size / size[0]) ** parameters[2]
    solution = _held(diagnostics, inside, scale)
    noise = np.mean((curves.error[inside] / scale) ** 2)
    excess = max(solution.chi2 / max(solution.dof, 1) - 1.5 * noise, 0.0)
    return float(np.sqrt(excess) / np.ptp(curves.value[inside] / scale))
