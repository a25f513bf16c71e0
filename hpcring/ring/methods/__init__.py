"""The ways to integrate a batch of rings. Each file here is one method; see base.py."""

from hpcring.ring.methods.base import Method
from hpcring.ring.methods.fast import Fast
from hpcring.ring.methods.general import General
from hpcring.ring.methods.rk4 import Rk4
from hpcring.ring.protocol import Protocol


def method_for(protocol: Protocol, size: int) -> type[Method]:
    return General if protocol.general else Fast if protocol.strides(size) else Rk4
