"""Gives each array of a kernel its place in the work array. `sites.py` says what they hold."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from hpcring.engine.rk4.layout import SUBTOTALS, Layout, rounded_up
from hpcring.engine.rk4.noise import BLOCK
from hpcring.engine.rk4.reach import Reach
from hpcring.engine.rk4.sites import BY_RUN, IN_LAYERS, Names, kind_of_array
from hpcring.model.language.normal_form import Sum

STAGES = 4
_LINE = 8  # the elements in a line of the CPU's cache
# Addresses that are a multiple of 4 KiB apart compete for one place in the cache. So arrays begin this many
# elements apart, modulo that.
_PAGE, _STAGGER = 512, 57 * _LINE


class Memory:
    """`tables` has for each stage the integers that the passes load, in the order of `names`.

    If it is only for `probes`, the arrays that those do not use get no room, and stand for `slope` instead.
    """

    def __init__(self, names: Names, reach: Reach, layout: Layout, chunks: int, *, probes: bool) -> None:
        self._reach, self._layout, self._chunks, self._probes = reach, layout, chunks, probes
        self._lists = {each: self._list_of(each) for each in reach.taps}
        arrays = [
            self._stored(n, stage) for n in names.integers if n not in self._others for stage in (0, 1, 2)
        ]
        arrays += [
            ("box", each, part) for each in reach.convolutions for part in (0, 1) if layout.dimension > 1
        ]
        arrays += [("field", n, part) for n in reach.scheme.mean_fields for part in (0, 1)]
        self._places: dict[Hashable, int] = {}
        self.length = 0
        for in_layers in (False, True):
            first_layer = self.length
            for name in dict.fromkeys(arrays):
                if (kind_of_array(name) in IN_LAYERS) == in_layers:
                    self._allocate(name)
        self.layer_pitch = rounded_up(self.length - first_layer, _PAGE) + _LINE
        integers = [[self._integer(name, stage) for name in names.integers] for stage in range(STAGES)]
        self.tables = np.array(integers, np.int64)

    def _list_of(self, each: Sum) -> np.ndarray:
        pairs = [(self._layout.distance(offset), weight) for offset, weight in self._reach.taps[each]]
        return np.array(pairs, [("offset", np.int64), ("weight", float)])

    @cached_property
    def _others(self) -> dict[Hashable, int]:
        """The integers that are not places of arrays."""
        layout = self._layout
        others: dict[Hashable, int] = {"packs": layout.packs.ctypes.data, "kick pitch": self._kick_pitch}
        others["side"] = layout.side
        others |= {("pitch", axis): pitch for axis, pitch in enumerate(layout.pitches)}
        for each, pairs in self._lists.items():
            others |= {("list", each): pairs.ctypes.data, ("list length", each): 2 * len(pairs)}
        if self._reach.scheme.mean_fields:
            others["masks"] = layout.masks[0].ctypes.data
        return others

    def _integer(self, name: Hashable, stage: int) -> int:
        return self._others[name] if name in self._others else self.place(name, stage)

    @property
    def _kick_pitch(self) -> int:
        return rounded_up(self._layout.span, _LINE) | _LINE

    def _stored(self, name: Hashable, stage: int) -> Hashable:
        """The array that a name stands for in a stage. What neighbours read has two copies, used in turn."""
        match name:
            case "marks" | "kicks" | "whole_turns" | ("angle", _) if self._probes:
                return "slope"
            case ("next", source):
                return self._stored(source, stage + 1)
            case "trial" if stage % STAGES == 0:
                return "phases"
            case "trial" | ("wave", *_):
                return (kind_of_array(name), name, stage % 2 if self._reach.of_stage else 0)
        return name

    def depth(self, name: Hashable) -> int:
        """That of an array's ghosts."""
        reach = self._reach
        if name == "phases":
            return reach.scheme.slip_angle.reach if reach.scheme.stored_waves else reach.depth
        return reach.of_stage if kind_of_array(name) in ("trial", "wave") else 0

    def _elements(self, name: Hashable) -> int:
        """Those from an array's first site on, without the ghosts at its end."""
        layout = self._layout
        match name:
            case "kicks":
                return BLOCK * self._kick_pitch
            case ("subtotals", *_):
                return self._chunks * SUBTOTALS * layout.runs
            case ("box", Sum() as each, _):
                return self._reach.convolutions[each].size
            case ("sum", Sum() as each, _) if each in self._reach.convolutions and layout.dimension == 1:
                return max(layout.span, self._reach.convolutions[each].size)  # it serves as the box too
        return layout.runs if kind_of_array(name) in BY_RUN else layout.span

    def _allocate(self, name: Hashable) -> None:
        margin = self._layout.margin(self.depth(name))
        start = self.length + margin
        start += (len(self._places) * _STAGGER - start) % _PAGE
        self._places[name], self.length = start, start + self._elements(name) + margin

    def place(self, name: Hashable, stage: int = 0) -> int:
        """The element of an array's first site."""
        return self._places[name if name in self._places else self._stored(name, stage)]

    def has(self, name: Hashable) -> bool:
        return name in self._places

    def bytes_a_site(self, layers: int) -> int:
        by_site = [name for name in self._places if self._elements(name) >= self._layout.span]
        return 8 * sum(layers if kind_of_array(name) in IN_LAYERS else 1 for name in by_site)

    def new_work(self, layers: int) -> np.ndarray:
        """A work array that starts on a line of the cache."""
        work = np.zeros(self.length + (layers - 1) * self.layer_pitch + _LINE)
        return work[-work.ctypes.data // 8 % _LINE :]
