"""The input of finite-size scaling: for each system size N, a curve y(x) with error bars.

x is the control parameter, such as Δ or a temperature. `make_curves` turns raw points into `Curves`. It sorts
them, leaves out missing values, fills in missing errors, merges repeated points and thins long curves. For
each such treatment it keeps a note that is shown to the user.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpcring.errors import InputError

MAX_SIZES = 100
# A fit uses at most so many points of a size, and so many in all.
_POINTS_A_SIZE, _POINTS = 200, 1500


@dataclass(frozen=True)
class Curves:
    """The points of all curves, as flat arrays with one entry a point, sorted by size and then by x."""

    size: np.ndarray
    x: np.ndarray
    value: np.ndarray
    error: np.ndarray  # the standard error of `value`, always positive
    guessed: np.ndarray  # True where the input gave no usable error, so that one was filled in
    # How each resample of the seeds differs from `value`, of shape (resamples, points). Tables have none.
    deviations: np.ndarray | None = None
    notes: tuple[str, ...] = ()  # sentences for the user on what was done to the input
    columns: dict[str, str] = field(default_factory=dict)  # for a table, where each role was read from

    @property
    def sizes(self) -> np.ndarray:
        return np.unique(self.size)

    def each(self) -> Iterator[tuple[float, slice]]:
        """Yield each size, smallest first, with the slice of the arrays that holds its points."""
        sizes, starts, counts = np.unique(self.size, return_index=True, return_counts=True)
        for size, start, count in zip(sizes, starts, counts, strict=True):
            yield float(size), slice(start, start + count)

    def take(self, keep: np.ndarray, note: str = "") -> "Curves":
        """The points that a mask or an array of indices selects, with `note` added to the notes."""
        deviations = None if self.deviations is None else self.deviations[:, keep]
        size, x, value, error = self.size[keep], self.x[keep], self.value[keep], self.error[keep]
        notes = (*self.notes, note) if note else self.notes
        return Curves(size, x, value, error, self.guessed[keep], deviations, notes, self.columns)


def make_curves(
    size: np.ndarray,
    x: np.ndarray,
    value: np.ndarray,
    error: np.ndarray,
    *,
    deviations: np.ndarray | None = None,
) -> Curves:
    """Make `Curves` from raw points in any order. The arguments are as the fields of `Curves`.

    A value may be NaN, and an error NaN or zero. Raises InputError if there are over MAX_SIZES sizes.
    """
    size, x, value, error = (np.asarray(column, dtype=float) for column in (size, x, value, error))
    # An error of the size of rounding comes from runs that all gave the same value.
    guessed = ~(np.isfinite(error) & (error > 1e-13 * np.abs(value)))
    curves = Curves(size, x, value, error, guessed, deviations).take(np.lexsort((error, value, x, size)))
    known = np.isfinite(curves.size) & np.isfinite(curves.x) & np.isfinite(curves.value)
    if not known.all():
        curves = curves.take(known, f"Points left out for a missing or undefined value: {np.sum(~known)}.")
    if len(curves.sizes) > MAX_SIZES:
        raise InputError(
            f"There are {len(curves.sizes)} sizes, and a fit takes at most {MAX_SIZES}. "
            "Check that the size is in the right column."
        )
    return _thin(_merge_repeats(_fill_errors(curves))) if known.any() else curves


def _fill_errors(curves: Curves) -> Curves:
    """Interpolate missing errors from those of the same curve.

    A curve with no errors at all gets a share of its range: the median share of the other curves, or 1%.
    """
    if not curves.guessed.any():
        return curves
    error = curves.error.copy()
    spread = np.empty_like(error)
    for _, points in curves.each():
        spread[points] = np.ptp(curves.value[points]) or np.abs(curves.value[points]).max() or 1.0
    given = ~curves.guessed
    typical = np.median(error[given] / spread[given]) if given.any() else 0.01
    for _, points in curves.each():
        x, own = curves.x[points], given[points]
        filled = np.interp(x, x[own], error[points][own]) if own.any() else typical * spread[points]
        error[points] = np.where(own, error[points], filled)
    note = (
        f"Points with a zero or missing error take that of their neighbours: {np.sum(~given)}."
        if given.any()
        else "There are no error bars. The points of a size weigh the same, and their scatter is the error."
    )
    return replace(curves, error=error, notes=(*curves.notes, note))


def _merge_repeats(curves: Curves) -> Curves:
    """Count identical rows once, and average other rows of one size and x with weights 1/error²."""

    def differs(*columns: np.ndarray) -> np.ndarray:
        return np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0))

    distinct = differs(curves.size, curves.x, curves.value, curves.error)
    if not distinct.all():
        curves = curves.take(distinct, f"Rows that repeat another exactly count once: {np.sum(~distinct)}.")
    first = differs(curves.size, curves.x)
    if first.all():
        return curves
    starts, weight = np.flatnonzero(first), (curves.error / curves.error.max()) ** -2
    total = np.add.reduceat(weight, starts)
    note = f"Rows averaged, as independent, with another of the same size and x: {np.sum(~first)}."
    value = np.add.reduceat(weight * curves.value, starts) / total
    return replace(curves.take(first, note), value=value, error=curves.error.max() / np.sqrt(total))


def _thin(curves: Curves) -> Curves:
    """Drop points from curves that have more than a fit can use."""
    most = min(_POINTS_A_SIZE, _POINTS // len(curves.sizes))
    keep = np.ones(len(curves.x), dtype=bool)
    for _, points in curves.each():
        count = points.stop - points.start
        if count > most:
            # Even steps along the curve keep more points where it is steep.
            rise = np.abs(np.diff(uniform_filter1d(curves.value[points], 2 * (count // most) + 1)))
            length = np.append(0.0, np.cumsum(1 / count + rise / (rise.sum() or 1.0)))
            keep[points] = False
            keep[points.start + np.searchsorted(length, np.linspace(0, length[-1], most))] = True
    if keep.all():
        return curves
    return curves.take(keep, f"Long curves are thinned to at most {most} points, evenly along each curve.")
