"""Chooses which points enter a data collapse: as many as agree with one master curve within their noise.

Scaling holds only for large sizes and near the critical point. A `Cut` therefore drops the smallest sizes,
and keeps a window of the points with the smallest |z|, the scaled x of forms.py. `fit_cut` fits one
cut with master_curve.py, and `choose_fit` tries cuts, the fullest first, until one passes its tests.

Neighbouring points may have correlated noise, so the textbook distribution of χ² does not hold. The tests
instead use `noise`: random draws of the noise, of shape (draws, points) and in units of the error bars, which
come from noise.py.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hpcring.scaling.curves import Curves
from hpcring.scaling.forms import Form
from hpcring.scaling.master_curve import Problem, Solution, least_squares

# The shares of the overlapping points, nearest the critical point first, that are tried as windows.
SHARES = (1.0, 0.8, 0.64, 0.5, 0.4, 0.32, 0.25)
# Thresholds for p-values. The first cut whose χ² and stability both have p > CONVINCING is taken. If there
# is none, a cut whose χ² has p > ACCEPTABLE will do.
CONVINCING, ACCEPTABLE = 0.05, 0.002
_POWER_LAW = Form(np.ones(4, bool), correction=False)


@dataclass(frozen=True)
class Cut:
    smallest: float  # the smallest size that is kept
    share: float  # the share of the overlapping points that the window keeps, one of SHARES


@dataclass(frozen=True)
class Fit:
    """The collapse of one cut, and how it compares with draws of the noise."""

    cut: Cut
    inside: np.ndarray  # a mask over all points of the curves: those that were fitted
    solution: Solution
    expected: float  # the mean χ² that noise alone would give
    freedom: float  # the effective degrees of freedom, which give the spread of that χ²
    # The p-value of how far the parameters move when the outer points or the smallest size are left out.
    stability: float
    response: np.ndarray  # how each draw of the noise would move the parameters, of shape (draws, 4)
    form: Form = _POWER_LAW

    @property
    def parameters(self) -> np.ndarray:
        return self.solution.parameters

    def z(self, curves: Curves) -> np.ndarray:
        """The scaled x of all points of the curves, fitted or not."""
        return scaled_x(curves, self.parameters, self.form)

    def chance_of(self, chi2: float) -> float:
        """The probability that noise alone gives a larger χ² on these points."""
        return chi2_p_value(chi2, self.expected, self.freedom)

    @property
    def p_value(self) -> float:
        return self.chance_of(self.solution.chi2)

    @property
    def fails(self) -> bool:
        """Whether χ² clearly rules the collapse out. On few points it may only show a spline too stiff."""
        return self.p_value < ACCEPTABLE / 4 and self.solution.dof >= 20

    @property
    def errors(self) -> np.ndarray:
        """The errors of the parameters, to first order in the noise and with the cut taken as given."""
        return self.response.std(axis=0)

    @property
    def reported(self) -> dict[str, tuple[float, float]]:
        """The value and the first-order error of each parameter, under the name that the user sees."""
        values, factors = self.form.reported(self.parameters)
        return dict(zip(self.form.names, zip(values, self.errors * factors, strict=True), strict=True))

    @property
    def excess(self) -> float:
        """χ² over the value that noise alone would give. It is near 1 for a good fit."""
        return self.solution.chi2 / self.expected


def null_chi2(noise: np.ndarray, columns: np.ndarray, absorbed: np.ndarray, dof: int) -> tuple[float, float]:
    """The mean χ² that draws of the noise leave after a linear fit, and its effective degrees of freedom.

    `columns` is the design matrix of that fit, and `absorbed` holds the coefficients fitted to each draw, one
    a row. Correlated noise widens the distribution of χ². Satterthwaite's rule describes it by a scaled χ²
    distribution of the same mean and variance, here with at most `dof` degrees of freedom.
    """
    null = np.einsum("ij,ij->i", noise, noise) - np.einsum("ij,ij->i", noise @ columns, absorbed)
    expected = max(float(null.mean()), 1e-9)
    return expected, min(2 * expected**2 / max(float(null.var()), 1e-30), dof)


def chi2_p_value(chi2: float, expected: float, freedom: float) -> float:
    """The probability that noise gives a larger χ², with `expected` and `freedom` from `null_chi2`."""
    return float(chdtrc(freedom, freedom * max(chi2, 0.0) / expected))


def cuts(curves: Curves, form: Form) -> list[Cut]:
    """The cuts to try, those that keep most points first. Three sizes stay, or four with a correction."""
    sizes = curves.sizes
    spare = max(len(sizes) - 3 - form.correction, 0)
    smallest = sizes[np.unique(np.linspace(0, spare, 6).round().astype(int))]
    kept = {size: np.sum(curves.size >= size) for size in smallest}
    every = [Cut(float(size), share) for size in smallest for share in SHARES]
    return sorted(every, key=lambda cut: -cut.share * kept[cut.smallest])


def choose_fit(
    curves: Curves, form: Form, noise: np.ndarray, start: np.ndarray, candidates: Iterable[Cut]
) -> tuple[Fit | None, list[Fit]]:
    """Fit the candidate cuts in turn, from the parameters `start`, until one is convincing.

    Returns the fit to report and all that were tried. If none is acceptable, the first is the least bad one,
    or None if no cut could be fitted.
    """
    tried: list[Fit] = []
    for cut in candidates:
        fit = fit_cut(curves, form, noise, start, cut)
        if fit is None:
            continue
        tried.append(fit)
        if min(fit.p_value, fit.stability) > CONVINCING:
            return fit, tried
    if acceptable := [fit for fit in tried if fit.p_value > ACCEPTABLE]:
        # Among many cuts one is best by chance, so a later one must be clearly better.
        best = max(min(fit.p_value, fit.stability) for fit in acceptable)
        return next(fit for fit in acceptable if min(fit.p_value, fit.stability) >= best / 3), tried
    return min(tried, key=lambda fit: fit.excess, default=None), tried


@np.errstate(all="ignore")
def fit_cut(curves: Curves, form: Form, noise: np.ndarray, start: np.ndarray, cut: Cut) -> Fit | None:
    """Fit one cut from the parameters `start`. None if it has too few points or its window keeps moving."""
    inside, parameters = _window(curves, form, start, cut), start
    for tolerance in (0.05, 0.5):  # the share of its points by which the window may change, in two attempts
        if inside is None:
            return None
        size, x, value, error = (each[inside] for each in (curves.size, curves.x, curves.value, curves.error))
        solution = Problem(size, x, value, error, form).fit(parameters)
        if not (np.isfinite(solution.chi2) and np.isfinite(solution.jacobian).all()) or solution.dof < 2:
            return None
        parameters = solution.parameters
        # The window moves with the parameters.
        moved = _window(curves, form, parameters, cut)
        if moved is not None and np.sum(moved != inside) <= tolerance * inside.sum():
            return _tested_fit(curves, form, noise[:, inside], cut, inside, solution)
        inside = moved
    return None


def scaled_x(curves: Curves, parameters: np.ndarray, form: Form = _POWER_LAW) -> np.ndarray:
    """z at each point, which for a power law is (x - critical) N^inv_nu."""
    return (curves.x - parameters[0]) * np.exp(form.log_stretch(curves.size, parameters[1]))


def overlapping(curves: Curves, z: np.ndarray, smallest: float) -> np.ndarray:
    """A mask of the points whose z lies within another size's curve, give or take half a grid step.

    Only these test a collapse. Sizes below `smallest` are left out.
    """
    firsts = np.flatnonzero(np.append(True, curves.size[1:] != curves.size[:-1]))
    lasts = np.append(firsts[1:], len(z)) - 1
    low = z[firsts] - (z[firsts + 1] - z[firsts]) / 2
    high = z[lasts] + (z[lasts] - z[lasts - 1]) / 2
    used = curves.size[firsts] >= smallest
    reached = np.sum((z >= low[used, None]) & (z <= high[used, None]), axis=0)
    return (reached >= 2) & (curves.size >= smallest)


def _window(curves: Curves, form: Form, parameters: np.ndarray, cut: Cut) -> np.ndarray | None:
    """A mask of the points that the cut keeps at these parameters, or None if they are too few."""
    z = scaled_x(curves, parameters, form)
    inside = overlapping(curves, z, cut.smallest)
    distances = np.sort(np.abs(z[inside]))
    count = round(cut.share * len(distances))
    sizes = len(np.unique(curves.size[curves.size >= cut.smallest]))
    # Any smooth curves collapse on few enough points, so a narrowed window must keep more.
    if count < (form.extra + 6 if cut.share == 1 else max(form.extra + 15, 4 * sizes)):
        return None
    inside &= np.abs(z) <= distances[count - 1]
    counts = np.unique(curves.size[inside], return_counts=True)[1]
    return inside if np.sum(counts >= 2) >= min(sizes, 3) else None


def _tested_fit(
    curves: Curves, form: Form, noise: np.ndarray, cut: Cut, inside: np.ndarray, solution: Solution
) -> Fit | None:
    """Compare a solution with the noise at its points. None if the linear algebra breaks down."""
    columns = np.hstack([solution.design, solution.jacobian])
    fitted = slice(solution.design.shape[1], None)
    influence = least_squares(columns, None)
    absorbed = noise @ influence.T
    if not np.isfinite(absorbed).all():
        return None
    expected, freedom = null_chi2(noise, columns, absorbed, solution.dof)
    response = np.zeros((len(noise), len(form.free)))
    response[:, form.free] = absorbed[:, fitted]

    # A bias too small for χ² still shows as a shift of the parameters, here to first order, on fewer points.
    size, distance = curves.size[inside], np.abs(scaled_x(curves, solution.parameters, form)[inside])
    subsets = [distance <= np.sort(distance)[int(0.7 * len(distance))]]
    if len(np.unique(size)) > 2 + form.correction:
        subsets.append(size > size[0])
    p_values = [1.0]
    for subset in subsets if form.free.any() else ():
        change = least_squares(columns * subset[:, None], None)[fitted] - influence[fitted]
        shifts = noise @ change.T
        whitened = least_squares(shifts, None).T @ (change @ solution.residual)
        p_values.append(len(subsets) * chdtrc(len(change), len(noise) * whitened @ whitened))
    return Fit(cut, inside, solution, expected, freedom, float(np.nanmin(p_values)), response, form)
