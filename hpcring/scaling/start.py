"""Finds starting parameters for a data collapse in one of the forms of forms.py, with no guess given.

A coarse scan over `critical` and `inv_nu` measures how well each curve, once rescaled, lies on that of the
next size. `kappa` follows from the heights of the curves. The best local minima are then refined on finer
grids. Several are returned, so that a second solution is noticed.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter

from hpcring.scaling.curves import Curves
from hpcring.scaling.forms import Form, make_form

_EXPONENTS = np.geomspace(0.04, 5.0, 30)  # the values of inv_nu in the scan
_STARTS = 4  # the most starting points that are returned
_ZOOMS = 5  # the number of ever finer grids around each minimum


def starting_points(curves: Curves, fix: Mapping[str, float], form: Form | None = None) -> list[np.ndarray]:
    """A few arrays of (critical, inv_nu, kappa, omega), the best first. `fix` holds some of them fixed."""
    form = form or make_form("power", curves.sizes, fix, correction=False)
    low, high = curves.x.min(), curves.x.max()
    beyond = (high - low) * np.array([0.03, 0.1, 0.25, 0.5, 1.0, 2.0])
    inside = [np.linspace(low, high, 21), np.quantile(curves.x, np.linspace(0, 1, 41))]
    # The largest size has the narrowest critical region, and its own grid usually resolves it.
    inside.append(np.quantile(curves.x[curves.size == curves.size[-1]], np.linspace(0, 1, 21)))
    criticals = np.unique(np.concatenate([low - beyond, *inside, high + beyond]))
    criticals = criticals[np.append(True, np.diff(criticals) > 1e-9 * (high - low))]
    axes = [
        np.array([fix[name]]) if name in fix else axis
        for name, axis in (("critical", criticals), ("inv_nu", _EXPONENTS))
    ]
    critical, inv_nu = np.meshgrid(*axes, indexing="ij")
    score = _mismatch(curves, form, critical.ravel(), inv_nu.ravel(), fix)[0].reshape(critical.shape)
    minima = np.argwhere((score == minimum_filter(score, size=(7, 5), mode="nearest")) & np.isfinite(score))
    found = []
    for cell in sorted(minima, key=lambda cell: score[tuple(cell)])[: 2 * _STARTS]:
        centre = np.array([axis[index] for axis, index in zip(axes, cell, strict=True)])
        reach = [np.ptp(axis[max(i - 2, 0) : i + 3]) / 2 for axis, i in zip(axes, cell, strict=True)]
        found.append(_zoom(curves, form, centre, np.array(reach), fix))
    found.sort(key=lambda pair: pair[0])
    omega = fix.get("omega", 1.0)
    return [np.append(start, omega) for score, start in found[:_STARTS] if score <= 10 * found[0][0]]


def _zoom(
    curves: Curves, form: Form, centre: np.ndarray, reach: np.ndarray, fix: Mapping[str, float]
) -> tuple[float, np.ndarray]:
    """Refine (critical, inv_nu) within about `reach` of `centre`, on 5 × 5 grids that halve in size.

    Returns the best mismatch, and (critical, inv_nu, kappa) there.
    """
    offsets = np.stack(np.meshgrid(*[np.linspace(-1, 1, 5)] * 2), axis=-1).reshape(-1, 2)
    for zoom in range(_ZOOMS):
        trials = np.maximum(centre + offsets * reach / 2**zoom, form.lower[:2])
        score, kappa = _mismatch(curves, form, trials[:, 0], trials[:, 1], fix)
        best = np.argmin(score)
        centre = trials[best]
    return score[best], np.append(centre, kappa[best])


@np.errstate(all="ignore")
def _mismatch(
    curves: Curves, form: Form, critical: np.ndarray, inv_nu: np.ndarray, fix: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """For each trial pair of `critical` and `inv_nu`, the mismatch of successive curves and the best kappa.

    The mismatch is relative to how much the curves vary where they overlap, and a small overlap is penalised.
    Otherwise flat tails, or curves pulled apart, would pass for a collapse.
    """
    critical, inv_nu = critical[:, None], inv_nu[:, None]
    pairs = []
    for (small, one), (large, other) in pairwise(curves.each()):
        ratio = np.exp(form.log_stretch(large, inv_nu) - form.log_stretch(small, inv_nu))
        x1, y1, x2, y2 = curves.x[one], curves.value[one], curves.x[other], curves.value[other]
        # Map the x of each curve onto the axis of the other. `first` and `second` then hold the smaller and
        # the larger size's values at the same scaled places, and zero where they do not overlap.
        up, down = critical + (x1 - critical) / ratio, critical + (x2 - critical) * ratio
        inside = np.hstack([(up >= x2[0]) & (up <= x2[-1]), (down >= x1[0]) & (down <= x1[-1])])
        first = np.hstack([np.broadcast_to(y1, up.shape), np.interp(down, x1, y1)]) * inside
        second = np.hstack([np.interp(up, x2, y2), np.broadcast_to(y2, down.shape)]) * inside
        pairs.append((np.log(large / small), inside.sum(axis=1), first, second))
    # kappa is the rise of ln(root mean square height) per unit of ln N.
    rises = [np.log(np.sum(second**2, axis=1) / np.sum(first**2, axis=1)) / 2 for *_, first, second in pairs]
    steps = np.array([pair[0] for pair in pairs])[:, None] * np.isfinite(rises)
    kappa = np.nan_to_num(np.sum(np.where(steps > 0, rises, 0.0), axis=0) / steps.sum(axis=0))
    if "kappa" in fix:
        kappa = np.full_like(kappa, fix["kappa"])
    score = np.zeros_like(kappa)
    for step, count, first, second in pairs:
        second = second * np.exp(-kappa * step)[:, None]
        variation = sum(np.sum(y**2, axis=1) - np.sum(y, axis=1) ** 2 / count for y in (first, second))
        miss = np.sum((first - second) ** 2, axis=1) / variation
        miss = np.where((count >= 3) & (variation > 0) & (miss < 1), miss, 1.0)
        score += (miss + 0.003) / np.maximum(count / first.shape[1], 0.1) ** 2
    return score, kappa
