"""Finding a root of a function that holds large arrays."""

from collections.abc import Callable


def find_root(function: Callable[[float], float], low: float, high: float, **tolerances: float) -> float:
    """scipy's `brentq`, except that the function and its arrays are freed as soon as it returns.

    scipy ties the function that it is given into a cycle of references, which only a garbage collection
    frees. That can be thousands of samples later, so ours is passed as an argument instead.
    """
    from scipy.optimize import brentq

    return brentq(_call, low, high, args=(function,), **tolerances)


def _call(x: float, function: Callable[[float], float]) -> float:
    return function(x)
