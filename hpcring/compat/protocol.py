"""The released `hpcring.ring.protocol`, whose `Protocol` took all keys of a config side by side."""

from hpcring.integrate.methods.fast import LOOSEST, SMALLEST_STRIDING, TIGHTEST, TOLERANCE
from hpcring.integrate.protocol import MOST_TICKS, check_spacing, next_check
from hpcring.integrate.protocol import make_protocol as Protocol

METHODS = ("rk4", "fast")

__all__ = [
    "LOOSEST",
    "METHODS",
    "MOST_TICKS",
    "SMALLEST_STRIDING",
    "TIGHTEST",
    "TOLERANCE",
    "Protocol",
    "check_spacing",
    "next_check",
]
