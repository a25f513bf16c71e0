"""The ways to integrate a batch of rings. Each file here is one method; see base.py."""

from hpcring.ring.methods.base import Method
from hpcring.ring.methods.fast import Fast
from hpcring.ring.methods.rk4 import Rk4
from hpcring.ring.protocol import Protocol
from hpcring.ring.stepping import SMALLEST_FAST


def method_for(protocol: Protocol, size: int) -> type[Method]:
    """A small ring gains only the longer step from the fast method, and takes it with plain RK4."""
    return Fast if protocol.method == "fast" and size >= SMALLEST_FAST else Rk4
