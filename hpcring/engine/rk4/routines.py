"""Routines are the calls between two passes that are the same for all equations. The simplest is a copy.

A routine is repeated for every layer of the work array (see `sites.py`), and its positions count elements
from the start of that layer.
"""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from hpcring.engine.emitting.function import Function, read
from hpcring.engine.emitting.machine_code import compile_function
from hpcring.engine.emitting.values import Integer, Pointer
from hpcring.engine.rk4.driver import Job
from hpcring.engine.rk4.layout import power_of_two_up_to


@dataclass(frozen=True, eq=False)
class Layer(Pointer):
    """The start of a layer. Number 0 has the values, and the others their changes."""

    number: Integer


def routine(arguments: type) -> Callable[[Callable[..., None]], Callable[..., int]]:
    """Turn `generate(code, layer, call, *options)` into a function that returns the address of its code."""

    def decorate(generate: Callable[..., None]) -> Callable[..., int]:
        @cache
        def compiled(*options: Hashable) -> int:
            code = Function(3)
            job, call = read(Job, code.arguments[0]), read(arguments, code.arguments[1])
            with code.loop(0, job.layers) as number:
                start = job.work.as_pointer() + number * job.layer_pitch
                generate(code, Layer(start.section, start.held, number), call, *options)
            return compile_function(code)

        return compiled

    return decorate


class Copies(NamedTuple):
    pairs: Any  # the address of the first pair of positions (target, source)
    count: Any  # of pairs
    length: Any  # the elements that each pair stands for
    target: Any  # the array that the positions of the targets count from
    source: Any
    twin: Any = 0  # if not 0, each copy is made again this many elements further on


@routine(Copies)
def _copy(
    code: Function, layer: Pointer, call: Copies, width: int, loops: bool, twin: bool, zeros: bool
) -> None:
    pairs, shifts = call.pairs.as_pointer(), (0, call.twin) if twin else (0,)
    arrays = [(layer + call.target + shift, layer + call.source + shift) for shift in shifts]
    with code.loop(0, call.count * 2, 2) as pair:
        to, origin = (pairs + pair).load_integer(), (pairs + pair + 1).load_integer()
        with code.loop(0, call.length, width) if loops else nullcontext() as i:
            if i:  # the last vector may overlap the one before
                to, origin = (each + i.at_most(call.length - width) for each in (to, origin))
            for target, source in arrays:
                (target + to).store(code.zeros(width) if zeros else (source + origin).load(width))


def copying(call: Copies, pack: int, *, zeros: bool = False) -> tuple[int, ...]:
    """The call that makes these copies, or fills their targets with zeros."""
    width = min(pack, power_of_two_up_to(call.length))
    return (_copy(width, call.length > width, call.twin != 0, zeros), *call)
