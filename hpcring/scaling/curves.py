"""The input of every fit: a curve y(x) with error bars for each size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpcring.errors import InputError

MAX_SIZES = 100
# A fit uses at most so many points of a size, and so many in all.
_POINTS_A_SIZE, _POINTS = 200, 1500


@dataclass(frozen=True)
class Curves:
    """Points sorted by size and x. `error` is positive.

    `deviations` has a row for each resample of the seeds: how it differs from `value`. Tables have none.
    `guessed` marks the errors that the input did not give. `notes` say what was done to the input.
    """

    size: np.ndarray
    x: np.ndarray
    value: np.ndarray
    error: np.ndarray
    guessed: np.ndarray
    deviations: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    @property
    def sizes(self) -> np.ndarray:
        return np.unique(self.size)

    def each(self) -> Iterator[tuple[float, slice]]:
        """Every size, and where its points lie."""
        sizes, starts, counts = np.unique(self.size, return_index=True, return_counts=True)
        for size, start, count in zip(sizes, starts, counts, strict=True):
            yield float(size), slice(start, start + count)

    def take(self, keep: np.ndarray, note: str = "") -> "Curves":
        deviations = None if self.deviations is None else self.deviations[:, keep]
        columns = (column[keep] for column in (self.size, self.x, self.value, self.error, self.guessed))
        size, x, value, error, guessed = columns
        notes = (*self.notes, note) if note else self.notes
        return Curves(size, x, value, error, guessed, deviations, notes)


def make_curves(
    size: np.ndarray,
    x: np.ndarray,
    value: np.ndarray,
    error: np.ndarray,
    *,
    deviations: np.ndarray | None = None,
) -> Curves:
    """Sort raw points, and treat missing values, zero errors and repeats, with a note for each treatment."""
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
