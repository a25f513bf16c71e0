"""Generates the mean fields and the windows, which are sums over too many sites to be taken one by one."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from hpcring.engine.emitting.function import Function
from hpcring.engine.emitting.values import Integer, Pointer, Value
from hpcring.engine.rk4.layout import SUBTOTALS
from hpcring.engine.rk4.routines import Layer, routine
from hpcring.engine.rk4.sites import Sites
from hpcring.model.lattice import Lattice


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
    rounding: Any  # 1.5 times the first power of two above the number of terms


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
        sums, group = terms(i + call.reach, pack) - leaving, runs
        while group < pack:  # each second group of lanes gets the total of the one before
            sums += sums.lanes([k - k % group - 1 if k & group else -1 for k in range(pack)])
            group *= 2
        (target + i).store((sums + running[0]) + (leaving - (source + i).load(pack)))
        running[0] += sums.lanes(range(pack - runs, pack))
