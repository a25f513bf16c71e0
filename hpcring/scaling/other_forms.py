"""Asks whether curves that a power law collapses could belong to another kind of transition.

A BKT transition has an effective 1/ν that falls so slowly with the size that a few sizes seldom show it. So
its form is fitted to the same points, and the power law stands only if that fit is clearly worse. A
first-order transition does follow power laws, but their exponents are those of the volume. Both tests give a
`Check`, whose message says what would decide.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcring.scaling.checks import Check
from hpcring.scaling.curves import Curves
from hpcring.scaling.estimate import SIGNIFICANT, Estimate
from hpcring.scaling.forms import Form, make_form
from hpcring.scaling.master_curve import Problem, Solution
from hpcring.scaling.start import starting_points
from hpcring.scaling.window import ACCEPTABLE, Fit

_RULED_OUT = 3.5**2  # a form is ruled out if its χ² is higher by this much
_LARGEST_N0 = 5.0  # N0 is the size of a vortex core, and so microscopic
# Curves merge on one side of the critical point if their slope there stays below the first of these shares
# of the steepest, and their value above the second of the largest. An order parameter's tail does not.
_FLAT, _PLATEAU = 0.75, 0.3
_NEAR = 0.12  # small systems give an exponent of a first-order transition to within this share of 1/ν


class _Rival(NamedTuple):
    form: Form
    solution: Solution
    loss: float  # by how much its χ² exceeds that of the fit, in units in which the noise gives 1
    merges: bool

    @property
    def critical(self) -> float:
        return float(self.solution.parameters[0])

    @property
    def ln_n0(self) -> float:
        return float(self.form.reported(self.solution.parameters)[0][1])


@np.errstate(all="ignore")
def _rival(curves: Curves, fit: Fit, form: Form, fix: Mapping[str, float]) -> _Rival:
    """Fit another form to the points of `fit`. The curves must have draws of their noise."""
    own = curves.take(fit.inside)
    assert own.deviations is not None
    problem = Problem(own.size, own.x, own.value, own.error, form)
    # One start is the fit itself, with the exponent that stretches the curves by as much in all.
    rates = np.geomspace(0.03, 8, 200)
    spans = form.log_stretch(own.size[-1], rates) - form.log_stretch(own.size[0], rates)
    alike = fit.parameters.copy()
    alike[[1, 3]] = np.interp(np.ptp(fit.form.log_stretch(own.size, alike[1])), spans, rates), 1.0
    alike[1] = fix.get("inv_nu", alike[1])
    starts = [alike]
    if np.unique(own.size, return_counts=True)[1].min() > 1:
        starts += starting_points(own, fix, form)
    solution = min(map(problem.fit, starts), key=lambda each: np.nan_to_num(each.chi2, nan=np.inf))
    # Noise that is correlated along x can move the difference of two χ² by more than independent noise does.
    gap = solution.residual - fit.solution.residual
    noise = np.var(own.deviations / own.error @ gap) / (gap @ gap) * max(fit.excess, 1.0)
    loss = (solution.chi2 - fit.solution.chi2) / noise
    return _Rival(form, solution, loss, _merges(own, solution))


def _merges(curves: Curves, solution: Solution) -> bool:
    critical, _, kappa, _ = solution.parameters
    height, _, slope = np.abs(solution.distortions.T) * curves.error * curves.size**-kappa
    return any(
        np.all(slope[side] < _FLAT * slope.max()) and np.all(height[side] > _PLATEAU * height.max())
        for side in (curves.x < critical, curves.x > critical)
    )


def check_against_bkt(curves: Curves, fit: Fit, fix: Mapping[str, float], *, collapses: bool) -> Check:
    """Whether the BKT form is ruled out, for a `fit` of a power law, which may or may not collapse.

    Real BKT data have corrections in 1 / ln N, so the form is also tried with those. It is then flexible
    enough to follow many a power law, and counts only if its curves merge on one side, as BKT curves do.
    The same holds for two sizes, which every form stretches alike.
    """
    claim, sizes, fix = "a BKT transition is ruled out", curves.size[fit.inside], {**fix, "omega": 1.0}
    for correction in (False, True):
        rival = _rival(curves, fit, make_form("bkt", sizes, fix, correction=correction), fix)
        if rival.ln_n0 > np.log(_LARGEST_N0):
            held = {**fix, "ln_n0": np.log(_LARGEST_N0)}
            form = make_form("bkt", sizes, held, correction=correction)
            rival = _rival(curves, fit, form, form.as_parameters(held))
        must_merge = correction or len(np.unique(sizes)) < 3
        if rival.loss < _RULED_OUT and (rival.merges or not must_merge):
            break
    else:
        return Check.of("bkt", claim, "")
    better = rival.loss < -_RULED_OUT
    if not (collapses or better) or max(fit.p_value, fit.chance_of(rival.solution.chi2)) < ACCEPTABLE:
        return Check.of("bkt", claim, None)  # neither form fits
    ln_n0, larger = rival.ln_n0, 4 * curves.size[-1]
    now, then = 2 / (np.log(sizes[[0, -1]]).mean() - ln_n0), 2 / (np.log(larger) - ln_n0)
    objection = (
        f"A BKT transition near {rival.critical:.4g} fits these points "
        f"{'better than' if better else 'about as well as'} a power law: see fss --form bkt"
        f"{' --correction' if correction else ''}. Sizes up to {larger:.10g} would decide, since its "
        f"effective inv_nu would fall from {now:.2g} to {then:.2g}. So would a dimensionless quantity, whose "
        "curves then merge on one side, and do not cross."
    )
    return Check.of("bkt", claim, objection)


def check_against_power_law(curves: Curves, fit: Fit, fix: Mapping[str, float]) -> tuple[Check, list[str]]:
    """Whether a `fit` of the BKT form is no worse than a power law; and remarks on what it assumes."""
    fix = {name: value for name, value in fix.items() if name != "ln_n0"} | {"omega": 1.0}
    rival = _rival(curves, fit, make_form("power", curves.sizes, fix, correction=fit.form.correction), fix)
    power_law = f"A power law with inv_nu = {rival.solution.parameters[1]:.2g} near {rival.critical:.4g} fits"
    objection = f"{power_law} these points better: see fss --form power." if rival.loss < -_RULED_OUT else ""
    remarks = []
    if abs(rival.loss) <= _RULED_OUT:
        remarks.append(f"{power_law} about as well, so these values assume that the transition is BKT.")
    if not fit.form.correction:
        remarks.append(
            "BKT data have corrections in 1/ln N that can hide in a fit. Compare with --correction."
        )
    return Check.of("power", "no power law fits better", objection), remarks


def check_order(
    curves: Curves,
    fit: Fit | None,
    estimates: Mapping[str, Estimate],
    dimension: int | None,
    binder: Curves | None,
) -> Check:
    """Whether no sign of a first-order transition is seen, in the curves or in their `binder` cumulant.

    A system of size N has N^`dimension` sites. If that is not known it may be 2 or 3, or for a peak also 1.
    """
    claim = "nothing points to a first-order transition"
    exponents = volume_exponents(fit, estimates, [dimension] if dimension else [2, 3]) if fit else ""
    largest = curves.value[curves.size == curves.size[-1]]
    if fit and not dimension and fit.parameters[2] > 0.5 and max(largest[[0, -1]]) < largest.max() / 2:
        exponents = exponents or volume_exponents(fit, estimates, [1])
    signs = [exponents] if exponents else []
    if binder and (dip := _dip(binder)):
        signs.append(f"the Binder cumulant has {dip}")
    elif dip := _dip(curves):
        signs.append(f"the curves have {dip}")
    if not signs:
        return Check.of("order", claim, "" if fit else None)
    objection = (
        f"There are signs of a first-order transition: {'; and '.join(signs)}. A histogram with two "
        "peaks that part as the size grows would decide, or a hysteresis loop that stays open."
    )
    if exponents and not dimension:
        objection += " If the volume is another power of N, give it with --dimension."
    return Check.of("order", claim, objection)


def volume_exponents(fit: Fit, estimates: Mapping[str, Estimate], dimensions: list[int]) -> str:
    """A clause that says so if the width falls as 1 / volume, and the height is a whole power of that."""
    if fit.form.name != "power" or not fit.form.free[1]:
        return ""
    _, inv_nu, kappa, _ = fit.parameters
    margins = [
        max(_NEAR * inv_nu, SIGNIFICANT * (estimates[name].error or 0.0)) for name in ("inv_nu", "kappa")
    ]
    if not min(dimensions) - margins[0] < inv_nu < max(dimensions) + margins[0]:
        return ""
    power, dimension = round(kappa / inv_nu), min(dimensions, key=lambda each: abs(each - inv_nu))
    if power < 0 or abs(kappa - power * inv_nu) > margins[1]:
        return ""
    height = "grows with the volume" if power else "stays the same, as that of a jump does"
    width = f"the width falls as N^-{inv_nu:.2g}, close to one over the volume N^{dimension}"
    return f"{width}, and the height {height}"


def _dip(curves: Curves) -> str:
    """Words for the dip, if the curves have one highest value, and a dip that deepens with the size.

    A Binder cumulant does that where two phases coexist.
    """
    depths, errors, tops = [], [], []
    for _, points in curves.each():
        value, error = curves.value[points], curves.error[points]
        lowest = int(np.argmin(value + error))
        rim = min(value[: lowest + 1].argmax(), lowest + value[lowest:].argmax(), key=value.__getitem__)
        depths.append(value[rim] - value[lowest])
        errors.append(np.hypot(error[rim], error[lowest]))
        tops.append(value.max())
    if len(depths) < 3 or not 0 < 0.8 * max(tops) < min(tops):
        return ""
    clear = np.greater(depths, (SIGNIFICANT + 1) * np.array(errors))[-2:].all()
    deepens = depths[-1] - depths[0] > SIGNIFICANT * np.hypot(errors[0], errors[-1])
    if not (clear and deepens and depths[-1] > max(depths[:-2])):
        return ""
    return f"a dip that deepens with the size, from {depths[0]:.2g} to {depths[-1]:.2g}"
