"""Which points to collapse: as many as agree with one curve within their noise."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from hpcring.scaling.curves import Curves
from hpcring.scaling.master_curve import Form, Problem, Solution, least_squares

# The shares of the overlapping points, nearest the critical point first, that are tried as windows.
SHARES = (1.0, 0.8, 0.64, 0.5, 0.4, 0.32, 0.25)
# The first cut whose two p-values pass CONVINCING is taken; failing that, the best whose χ² is ACCEPTABLE.
CONVINCING, ACCEPTABLE = 0.05, 0.002


@dataclass(frozen=True)
class Cut:
    smallest: float
    share: float


@dataclass(frozen=True)
class Fit:
    """A collapse of the points `inside`, judged against draws of the noise.

    `expected` is the mean χ² of noise alone, and `freedom` the degrees of freedom that give its spread.
    `stability` is the chance that noise makes the parameters move as much as they do when points are cut.
    `response` is how each draw (a row) would move the parameters.
    """

    cut: Cut
    inside: np.ndarray
    solution: Solution
    expected: float
    freedom: float
    stability: float
    response: np.ndarray

    @property
    def parameters(self) -> np.ndarray:
        return self.solution.parameters

    def chance_of(self, chi2: float) -> float:
        return chance(chi2, self.expected, self.freedom)

    @property
    def p_value(self) -> float:
        return self.chance_of(self.solution.chi2)

    @property
    def fails(self) -> bool:
        """Whether χ² clearly rules the collapse out. On few points it may only show a spline too stiff."""
        return self.p_value < ACCEPTABLE / 4 and self.solution.dof >= 20

    @property
    def errors(self) -> np.ndarray:
        """To first order in the noise, and with the cut taken as given."""
        return self.response.std(axis=0)

    @property
    def excess(self) -> float:
        return self.solution.chi2 / self.expected


def null_chi2(noise: np.ndarray, columns: np.ndarray, absorbed: np.ndarray, dof: int) -> tuple[float, float]:
    """The mean χ² that draws of the noise leave after a linear fit, and their degrees of freedom.

    Correlated noise widens the distribution of χ². Satterthwaite's rule matches its mean and variance.
    """
    null = np.einsum("ij,ij->i", noise, noise) - np.einsum("ij,ij->i", noise @ columns, absorbed)
    expected = max(float(null.mean()), 1e-9)
    return expected, min(2 * expected**2 / max(float(null.var()), 1e-30), dof)


def chance(chi2: float, expected: float, freedom: float) -> float:
    """That noise gives a larger χ²."""
    return float(chdtrc(freedom, freedom * max(chi2, 0.0) / expected))


def cuts(curves: Curves, form: Form) -> list[Cut]:
    """The cuts to try, those that keep most points first. Three sizes stay, or four with a correction."""
    sizes = curves.sizes
    spare = max(len(sizes) - 3 - form.correction, 0)
    smallest = sizes[np.unique(np.linspace(0, spare, 6).round().astype(int))]
    kept = {size: np.sum(curves.size >= size) for size in smallest}
    every = [Cut(float(size), share) for size in smallest for share in SHARES]
    return sorted(every, key=lambda cut: -cut.share * kept[cut.smallest])


def choose(
    curves: Curves, form: Form, noise: np.ndarray, start: np.ndarray, candidates: Iterable[Cut]
) -> tuple[Fit | None, list[Fit]]:
    """The fit to report (the least bad if none is acceptable), and all that were tried."""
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
    """Fit one cut, or return None if it holds too little. `noise` is in units of the error bars."""
    inside, parameters = _window(curves, form, start, cut), start
    for again in (True, False):
        if inside is None:
            return None
        columns = (column[inside] for column in (curves.size, curves.x, curves.value, curves.error))
        size, x, value, error = columns
        solution = Problem(size, x, value, error, form).fit(parameters)
        if not (np.isfinite(solution.chi2) and np.isfinite(solution.jacobian).all()) or solution.dof < 2:
            return None
        parameters = solution.parameters
        # The window moves with the parameters.
        moved = _window(curves, form, parameters, cut)
        if moved is not None and np.sum(moved != inside) <= (0.05 if again else 0.5) * inside.sum():
            return _judge(curves, form, noise[:, inside], cut, inside, solution)
        inside = moved
    return None


def scaled_x(curves: Curves, parameters: np.ndarray) -> np.ndarray:
    return (curves.x - parameters[0]) * curves.size ** parameters[1]


def overlapping(curves: Curves, z: np.ndarray, smallest: float) -> np.ndarray:
    """The points that another size's curve reaches, give or take half a step: no others test anything."""
    firsts = np.flatnonzero(np.append(True, curves.size[1:] != curves.size[:-1]))
    lasts = np.append(firsts[1:], len(z)) - 1
    low = z[firsts] - (z[firsts + 1] - z[firsts]) / 2
    high = z[lasts] + (z[lasts] - z[lasts - 1]) / 2
    used = curves.size[firsts] >= smallest
    reached = np.sum((z >= low[used, None]) & (z <= high[used, None]), axis=0)
    return (reached >= 2) & (curves.size >= smallest)


def _window(curves: Curves, form: Form, parameters: np.ndarray, cut: Cut) -> np.ndarray | None:
    z = scaled_x(curves, parameters)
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


def _judge(
    curves: Curves, form: Form, noise: np.ndarray, cut: Cut, inside: np.ndarray, solution: Solution
) -> Fit | None:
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
    size, distance = curves.size[inside], np.abs(scaled_x(curves, solution.parameters)[inside])
    subsets = [distance <= np.sort(distance)[int(0.7 * len(distance))]]
    if len(np.unique(size)) > 2 + form.correction:
        subsets.append(size > size[0])
    chances = [1.0]
    for subset in subsets if form.free.any() else ():
        change = least_squares(columns * subset[:, None], None)[fitted] - influence[fitted]
        shifts = noise @ change.T
        whitened = least_squares(shifts, None).T @ (change @ solution.residual)
        chances.append(len(subsets) * chdtrc(len(change), len(noise) * whitened @ whitened))
    return Fit(cut, inside, solution, expected, freedom, float(np.nanmin(chances)), response)
