"""Generates what happens between two passes: boundaries are closed, and sums over many sites are taken.

Each function here is compiled once, for all equations. It is repeated for every layer of the work array (see
`sites.py`), and its positions count elements from the start of that layer.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from hpcring.engine.emitting.function import Function, read
from hpcring.engine.emitting.machine_code import compile_function
from hpcring.engine.emitting.values import Integer, Pointer, Value
from hpcring.engine.rk4.driver import Job
from hpcring.engine.rk4.sites import Sites
from hpcring.model.lattice import Lattice

# A mean field is added up in this many subtotals for each run and chunk, by the site's place in its row. That
# fixes the order of the additions, whatever the width of a pack and whether or not runs are interleaved.
SUBTOTALS = 4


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


@contextmanager
def _each_vector(code: Function, length: Integer, width: int, is_one: bool) -> Iterator[Integer | int]:
    """The starts of vectors that cover a length. The last may overlap the one before."""
    if is_one:
        yield 0
    else:
        with code.loop(0, length, width) as i:
            yield i.at_most(length - width)


@routine(Copies)
def _copy(code: Function, layer: Pointer, call: Copies, width: int, is_one: bool, zeros: bool) -> None:
    target, source, pairs = layer + call.target, layer + call.source, call.pairs.as_pointer()
    with code.loop(0, call.count * 2, 2) as pair:
        to, origin = (pairs + pair).load_integer(), (pairs + pair + 1).load_integer()
        with _each_vector(code, call.length, width, is_one) as i:
            (target + to + i).store(code.zeros(width) if zeros else (source + origin + i).load(width))


def copying(call: Copies, pack: int, *, zeros: bool = False) -> tuple[int, ...]:
    """The call that makes these copies, or fills their targets with zeros."""
    width = min(pack, 1 << call.length.bit_length() - 1)
    return (_copy(width, width == call.length, zeros), *call)


def add_to_subtotals(sites: Sites, array: Hashable, values: Value) -> None:
    """Within a pass, add the present pack to the subtotals of its chunk."""
    scheme = sites.scheme
    place = sites.pointer(array) + sites.call.chunk * (SUBTOTALS * scheme.runs)
    if scheme.interleaves:
        place, pieces = place + (sites.index & (SUBTOTALS * scheme.runs - 1)), [values]
    else:
        mask = (sites.integer("masks").as_pointer() + sites.pack_number).load_integer().as_pointer()
        values = values.masked(mask.load(scheme.pack).as_bits())
        pieces = [values.lanes(range(i, i + SUBTOTALS)) for i in range(0, scheme.pack, SUBTOTALS)]
    sites.store(array, sum(pieces, sites.load_from(array, place, pieces[0].width)), place)


class AddUp(NamedTuple):
    field: Any
    subtotals: Any
    chunks: Any


@routine(AddUp)
def add_up(code: Function, layer: Pointer, call: AddUp, runs: int) -> None:
    """Total one part of a mean field, and clear its subtotals for the next pass."""
    width = SUBTOTALS * runs
    totals = [code.zeros(width)]
    with code.loop(0, call.chunks * width, width, carrying=totals) as i:
        totals[0] += (layer + call.subtotals + i).load(width)
        (layer + call.subtotals + i).store(code.zeros(width))
    (layer + call.field).store(totals[0].folded(runs))


class Window(NamedTuple):
    target: Any
    source: Any
    first: Any
    stop: Any
    reach: Any  # in elements
    sites: Any
    rounding: Any  # a number of which no window reaches two thirds


@routine(Window)
def window(code: Function, layer: Layer, call: Window, pack: int, runs: int, long_on: Lattice | None) -> None:
    """Give each site the sum over its neighbours within a reach, by a running sum.

    The rounding errors of a running sum depend on where it begins. So the terms of a short window are put on
    a grid on which all additions are exact, by adding `rounding` and taking it off again. The sum may then
    begin anywhere. That cannot be done for changes, which have no bound.

    A long window, which is `long_on` a ring or chain, has only one pack of ghosts, and finds its way itself.
    """
    source, target = layer + call.source, layer + call.target
    large = layer.number.equals(0).choose(call.rounding, 0).converted()

    def terms(first: Integer, width: int) -> Value:
        if not long_on:
            return ((source + first).load(width) + large) - large
        if long_on.periodic:
            first = (first < 0).choose(
                first + call.sites, (first < call.sites).choose(first, first - call.sites)
            )
        else:
            first = (first < -pack).choose(-pack, first.at_most(call.sites))
        return (source + first).load(width)

    # The running sum is over the offsets from −reach to reach − 1.
    total, start, whole = code.zeros(runs), call.first - call.reach, (call.reach * 2) & -pack
    for width, first, stop in ((pack, 0, whole), (runs, whole, call.reach * 2)):
        partial = [code.zeros(width)]
        with code.loop(first, stop, width, carrying=partial) as i:
            partial[0] += terms(start + i, width)
        total += partial[0].folded(runs)

    running = [total]
    with code.loop(call.first, call.stop, pack, carrying=running) as i:
        leaving = terms(i - call.reach, pack)
        sums, block = terms(i + call.reach, pack) - leaving, runs
        while block < pack:  # each second block gets the total of the one before, until one block is left
            sums += sums.lanes([k - k % block - 1 if k & block else -1 for k in range(pack)])
            block *= 2
        (target + i).store((sums + running[0]) + (leaving - (source + i).load(pack)))
        running[0] += sums.lanes(range(pack - runs, pack))
