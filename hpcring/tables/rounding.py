"""Recognises values that differ only by rounding, such as 0.3, 0.30000000000000004 and 0.3 in float32."""

import numpy as np

_SINGLE, _DOUBLE = float(np.finfo(np.float32).eps), float(np.finfo(float).eps)


def without_rounding(values: np.ndarray) -> np.ndarray:
    """Replace each group of values that differ only by rounding with the one that has the fewest digits.

    Rounding in single precision counts only if it is far below the mean step between the values, so that a
    very fine grid keeps its points.
    """
    known = np.isfinite(values)
    distinct = np.unique(values[known])
    if len(distinct) < 2:
        return values
    gaps, size = np.diff(distinct), np.abs(distinct)
    single = np.minimum(_SINGLE * size[1:], 1e-3 * gaps.mean())
    joined = gaps <= np.maximum(single, 16 * _DOUBLE * size[1:])
    # A sum such as 0.1 + 0.2 − 0.3 misses zero by the rounding of the grid's other values.
    joined |= (distinct[:-1] * distinct[1:] <= 0) & (gaps <= 4 * _DOUBLE * size.max())
    chosen = distinct.copy()
    edges = np.flatnonzero(np.diff(joined, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        chosen[first : last + 1] = min(
            distinct[first : last + 1].tolist(), key=lambda value: len(repr(value))
        )
    found = values.copy()
    found[known] = chosen[np.searchsorted(distinct, values[known])]
    return found
