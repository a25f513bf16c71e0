"""Draws the noise of curves y(t) that come without resamples, as those of a table do.

The points of a curve come from the same runs, so their noise is taken to be correlated as
exp(−|Δ ln t| / tau). What can be measured is the roughness of ln y, as third differences, in which a smooth
trend cancels. It ties tau to the size of the noise. So if error bars give that size, the roughness gives tau.
If they are missing or too small, tau is 1, since near a critical point the only scale of time is t itself,
and the roughness gives the size.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hpcring.scaling.histories import DRAWS, TOO_NOISY, History

_TAUS = np.geomspace(0.01, 10, 31)  # the correlation times to try, in units of ln t
_SMOOTHING = 4  # the scatter is averaged over about this many points to either side


class _Differences(NamedTuple):
    """Third divided differences of ln y, each over four points. They are zero for a parabola in ln t."""

    places: np.ndarray  # the indices of those points, of shape (differences, 4)
    weights: np.ndarray  # with which each point enters
    seen: np.ndarray
    gaps: np.ndarray  # the distances of the points in ln t, of shape (differences, 4, 4)

    @classmethod
    def of(cls, history: History, usable: np.ndarray) -> "_Differences":
        indices = np.flatnonzero(usable)
        places = indices[np.arange(len(indices) - 3)[:, None] + np.arange(4)]
        time = np.log(history.time[places])
        gaps = time[:, :, None] - time[:, None]
        weights = 1 / np.prod(gaps + np.eye(4), axis=2)
        return cls(places, weights, np.sum(weights * np.log(history.value[places]), axis=1), np.abs(gaps))

    def scores(self, shares: np.ndarray, tau: float) -> np.ndarray:
        """Each difference over its standard deviation, if the curve's relative errors are `shares`."""
        noise = self.weights * shares[self.places]
        return self.seen / np.sqrt(np.einsum("bi,bij,bj->b", noise, np.exp(-self.gaps / tau), noise))


def with_noise(histories: Sequence[History]) -> tuple[list[History], str, str]:
    """Draw Gaussian noise for the curves that have none.

    Returns all curves, a description of the noise, and a warning if the error bars are missing or too small
    (else ""). Those that are too small are enlarged to the scatter from point to point.
    """
    if all(each.deviations is not None for each in histories):
        return list(histories), "resamples of whole seeds", ""
    guessed = any(
        each.deviations is None and each.value.any() and not np.any(each.error > 0) for each in histories
    )
    filled = [_with_errors(each) if each.deviations is None else each for each in histories]
    undrawn = [each for each in filled if each.deviations is None]
    roughness, count = _roughness(undrawn)
    too_rough = roughness[0] > 1.2 + 4 / np.sqrt(count or 1)
    tau, factor, slow = _TAUS[np.abs(np.log(roughness)).argmin()], 1.0, 1.0
    if guessed or too_rough:
        # Most of such noise is too slow to show as scatter.
        tau, factor = 1.0, roughness[0] if too_rough else 1.0
        slow = max(np.interp(tau, _TAUS, roughness) / factor, 1.0)
    random = np.random.default_rng(0)
    drawn = [_with_draws(one, tau, factor, slow, random) if one.deviations is None else one for one in filled]
    warning = ""
    if guessed:
        warning = "Without error bars, or with one run, the noise is judged from the roughness of the curves."
    elif too_rough:
        warning = (
            f"The points scatter {factor:.2g} times as much as their error bars say, which were enlarged."
        )
    source = "their roughness sets its size, with" if warning else "their smoothness suggests"
    described = (
        f"Gaussian noise{'' if warning else ' of the size of the error bars'}, independent between curves; "
        f"{source} a correlation of {2 ** (-1 / tau):.2f} between t and 2t"
    )
    return drawn, described, warning


def _roughness(histories: Sequence[History]) -> tuple[np.ndarray, int]:
    """For each of _TAUS, the roughness seen over that which it predicts; and how many values gave it.

    The first third of a curve is left out, since its transient is no parabola.
    """
    scores = []
    for history in histories:
        shares = history.error / np.where(history.value > 0, history.value, np.nan)
        usable = shares < TOO_NOISY
        differences = _Differences.of(history, usable & (np.cumsum(usable) > usable.sum() // 3))
        scores.append([differences.scores(shares, tau) for tau in _TAUS])
    every = np.abs(np.hstack(scores))
    if every.shape[1] < 10:
        return np.ones(len(_TAUS)), 0
    # 0.6745 is the median of |z| for a standard normal z. The small term makes exact data look smooth.
    return np.median(every, axis=1) / 0.6745 + 1e-12 * _TAUS, every.shape[1]


def _with_errors(history: History) -> History:
    """Fill in missing errors with the relative error of their neighbours, or else from the scatter."""
    value, given = history.value, (history.error > 0) & (history.value > 0)
    places, shares = np.flatnonzero(given).astype(float), history.error[given] / value[given]
    if not given.any():
        differences = _Differences.of(history, value > 0)
        places, shares = np.zeros(1), np.full(1, TOO_NOISY)
        if len(differences.seen):
            squares = differences.scores(np.ones(len(value)), _TAUS[0]) ** 2
            places = differences.places.mean(axis=1)
            shares = np.maximum(np.sqrt(gaussian_filter1d(squares, _SMOOTHING, mode="reflect")), 1e-4)
    filled = np.interp(np.arange(len(value)), places, shares) * np.abs(value)
    return replace(history, error=np.where(history.error > 0, history.error, filled))


def _with_draws(
    history: History, tau: float, factor: float, slow: float, random: np.random.Generator
) -> History:
    """Multiply the error bars by `factor`, and draw AR(1) noise in ln t that is `slow` times as large."""
    noise = random.standard_normal((DRAWS, len(history.time)))
    for index, correlation in enumerate(np.exp(-np.diff(np.log(history.time)) / tau), 1):
        noise[:, index] = correlation * noise[:, index - 1] + np.sqrt(1 - correlation**2) * noise[:, index]
    error = factor * history.error
    return replace(history, error=error, deviations=noise * error * slow * history.caution)
