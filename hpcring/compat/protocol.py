"""The released `hpcring.ring.protocol`, whose `Protocol` took all keys of a config side by side."""

from collections.abc import Callable
from typing import Any

from hpcring.integrate.methods import setting_names, why_not
from hpcring.integrate.methods.fast import LOOSEST, SMALLEST_STRIDING, TIGHTEST, TOLERANCE
from hpcring.integrate.protocol import MOST_TICKS, check_spacing, next_check
from hpcring.integrate.protocol import make_protocol as Protocol
from hpcring.model.equations import declared_keys, value_in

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

_ATTRIBUTES: dict[str, Callable[[Any], Any]] = {
    "pace": lambda protocol: protocol.method.base_rate,
    "strides": lambda protocol: lambda size: protocol.method.looks_ahead and size >= SMALLEST_STRIDING,
    "state_bytes": lambda protocol: protocol.method.state_bytes,
    "departures": lambda protocol: {k: v for k, v in protocol.model.changed.items() if k != "coupling"},
    "general": lambda protocol: bool(protocol.departures),
    "on_curvature": lambda protocol: protocol.model.slip_angle.on_curvature,
    "slip_offset": lambda protocol: protocol.model.slip_angle.offset,
    "why_not_fast": lambda protocol: why_not("fast", protocol.model),
}


def released_attribute(protocol: Any, name: str) -> Any:
    """An attribute of the released protocol that today belongs to its model or its method."""
    if name in declared_keys():
        return value_in(protocol.model, name)
    if name in setting_names():
        return protocol.method.settings.get(name)
    if name in _ATTRIBUTES:
        return _ATTRIBUTES[name](protocol)
    return getattr(protocol.model, name)
