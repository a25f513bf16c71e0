"""Root finding for functions that hold large arrays, such as the frequencies of a ring of a million sites."""

from collections.abc import Callable


def find_root(function: Callable[[float], float], low: float, high: float, **tolerances: float) -> float:
    """The root of `function` between `low` and `high`, by scipy's `brentq` with its `xtol` and `rtol`.

    `brentq` ties the function that it is given into a cycle of references, which only a garbage collection
    frees. That can be thousands of samples later, and the arrays would fill the memory. So it is given
    `_call`, and our function goes in as an argument, which is freed at once.
    """
    from scipy.optimize import brentq

    return brentq(_call, low, high, args=(function,), **tolerances)


def _call(x: float, function: Callable[[float], float]) -> float:
    return function(x)
