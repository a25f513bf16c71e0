"""What generated code knows of its arrays and constants. `memory.py` later gives each array its place.

The arrays are in one *work array*, and have an element for each site unless they are by run:

    phases                the phases at the start of the step
    trial                 the phases of this stage, if no waves are stored
    ("wave", n, part)     cos nθ (part 0) and sin nθ (part 1) of this stage
    ("next", name)        `trial` or a wave, for the next stage
    slope                 k1 + 2 k2 + 2 k3, as it builds up
    ("sum", sum, part)    a window or a convolution
    ("box", sum, part)    where a convolution on a lattice is done
    ("field", n, part)    by run: a mean field Σ exp inθ
    ("subtotals", n, part)  shares of that sum (see `long_sums.py`)

Those follow from the phases, so each tangent vector has a further *layer* of the work array with their
changes. The others are there once:

    whole_turns           what wrapping has taken off the phases
    drive                 the terms without phases, usually ω
    ("profile", factors)  the profile of a term
    resolved              0 for a site that is averaged, and 1 for any other
    slowing               for an averaged site, one over its drive less the median drive; 0 for any other
    sums, squares         the sums of v and v² over the steps
    ("angle", direction)  the slip angle, measured from the middle of its well
    ("well", direction)   the constant in that angle, if it differs from site to site
    marks                 an int64 with a bit for each step and direction in which the site slipped
    mean_phase            by run: the argument of the first mean field
    kicks                 the noise of the present block of steps
    key, place            by run: what selects that noise
    first_site            by run: where a tile begins in its ring
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

from hpcring.engine.emitting.function import Function, read
from hpcring.engine.emitting.values import Integer, Pointer, Value
from hpcring.engine.rk4.driver import Job
from hpcring.engine.rk4.scheme import Scheme
from hpcring.model.language.equation import Equation
from hpcring.model.lattice import Offset
from hpcring.model.slip_angle import Stencil

BY_RUN = ("field", "mean_phase", "key", "place", "first_site")
IN_LAYERS = ("phases", "trial", "wave", "next", "slope", "sum", "field", "subtotals", "box")


def kind_of_array(name: Hashable) -> Hashable:
    return name[0] if isinstance(name, tuple) else name


class Numbers(NamedTuple):
    """The numbers of one stage that do not follow from the equation. Lengths of time are divided by 2π."""

    ahead: float = 0.0  # how far the next stage, or the end of the step, lies along the slope
    kick_share: float = 0.0  # the share of the kick that it sees
    kick: float = 0.0  # the standard deviation of the noise in one step, in turns
    slip_offset: float = 0.0  # the constant in the slip angle, in turns
    slip: float = 0.0  # the turns from the middle of its well at which an angle slips
    per_unit: float = 0.0  # one over the unit of velocity in the sums
    weight: float = 0.0  # this and the next are those of `passes.probe`
    change_weight: float = 0.0


class Pass(NamedTuple):
    """The arguments of a call of a pass."""

    first: Any  # the number of its first pack
    stop: Any
    places: Any  # the address of the integers that `Names.integers` lists, for this stage
    stage: Any
    step: Any = 0  # how many steps it lies beyond the one that the driver names
    chunk: Any = 0  # which subtotals it adds to
    is_start: Any = 0  # 1 for the kicks that are drawn before the first step of a job


@dataclass
class Names:
    """All that the passes of one kernel load, in the order of the tables that hold it."""

    integers: dict[Hashable, int] = field(default_factory=dict)  # the places of arrays, and a few others
    constants: dict[Hashable, Callable[[Equation], float]] = field(default_factory=dict)


class Sites:
    """A pass that is being generated. Inside `each_pack` it loads and stores the present pack of sites."""

    def __init__(self, scheme: Scheme, names: Names) -> None:
        self.scheme, self._names, self.code = scheme, names, Function(3)
        self.job, self.call = read(Job, self.code.arguments[0]), read(Pass, self.code.arguments[1])
        self.step = self.code.arguments[2] + self.call.step  # its number in the run
        self.integer, self.pointer = cache(self._integer), cache(self._pointer)
        self.number, self.angle = cache(self._number), cache(self._angle)
        self.layer: Integer | None = None  # the elements from an array to its change

    @contextmanager
    def each_pack(self, *, with_tangents: bool = True) -> Iterator[None]:
        code, with_tangents = self.code, with_tangents and self.scheme.has_tangents
        with code.loop(self.call.first, self.call.stop) as self.pack_number:
            self.index = (self.integer("packs").as_pointer() + self.pack_number).load_integer()
            with code.loop_afterwards(1, self.job.layers) if with_tangents else nullcontext() as layer:
                self.layer = layer and layer * self.job.layer_pitch
                yield

    # What is the same for all packs. Arithmetic on it is done before the loop.

    def _integer(self, name: Hashable) -> Integer:
        index = self._names.integers.setdefault(name, len(self._names.integers))
        return (self.call.places.as_pointer() + index).load_integer(once=True)

    def _pointer(self, array: Hashable, rows_away: tuple[int, ...] = ()) -> Pointer:
        """The start of an array, or the element that many planes and rows further on."""
        pointer = self.job.work.as_pointer() + self.integer(array)
        for axis, away in enumerate(rows_away):
            pointer += self.integer(("pitch", axis)) * away
        return pointer

    def _number(self, name: str) -> Value:
        """One of the `Numbers` of this stage."""
        index = self.call.stage * len(Numbers._fields) + Numbers._fields.index(name)
        return (self.job.numbers.as_pointer() + index).load(once=True).repeated(self.scheme.register)

    def constant(self, name: Hashable, compute: Callable[[Equation], float]) -> Value:
        """A number that depends on the parameters."""
        self._names.constants.setdefault(name, compute)
        place = self.job.constants.as_pointer() + list(self._names.constants).index(name)
        return place.load(once=True).repeated(self.scheme.register)

    def by_run(self, array: Hashable) -> Value:
        value = self._with_change(
            array, lambda place: place.load(self.scheme.runs, once=True), self.pointer(array)
        )
        return value.repeated(max(self.scheme.runs, self.scheme.register))

    # The present pack.

    def place(self, array: Hashable, offset: Offset = ()) -> Pointer:
        *rows_away, along = offset or (0,)
        start = self.pointer(array, tuple(rows_away) if any(rows_away) else ())
        return start + self.index + along * self.scheme.runs

    def _with_change(self, array: Hashable, load: Callable[[Pointer], Value], place: Pointer) -> Value:
        if self.layer and kind_of_array(array) in IN_LAYERS:
            return replace(load(place), change=load(place + self.layer))
        return load(place)

    def load(self, array: Hashable, offset: Offset = ()) -> Value:
        return self.load_from(array, self.place(array, offset), self.scheme.pack)

    def load_from(self, array: Hashable, place: Pointer, width: int) -> Value:
        return self._with_change(array, lambda each: each.load(width), place)

    def store(self, array: Hashable, value: Value, place: Pointer | None = None) -> None:
        place = place or self.place(array)
        place.store(value)
        if self.layer and kind_of_array(array) in IN_LAYERS:
            (place + self.layer).store(value.change or self.code.zeros(value.width))

    def _angle(self, array: str, stencil: Stencil) -> Value:
        """Σ n θ over the offsets of a stencil, from an array of phases."""
        (offset, first), *rest = sorted(stencil, key=lambda pair: (abs(pair[1]), -pair[1]))
        total = self.load(array, offset) * first  # the compiler turns a factor of ±1 into no work at all
        for offset, n in rest:
            total = self.load(array, offset).fma(n, total)
        return total

    def listed_sum(self, array: Hashable, name: Hashable) -> Value:
        """Σ weight × the array at an offset, over the list of this name. It has pairs (offset, weight)."""
        code, pack = self.code, self.scheme.pack
        pairs = self.integer(("list", name)).as_pointer()

        def summed(start: Pointer) -> Value:
            totals = [code.zeros(pack)]
            stop = self.integer(("list length", name))
            with code.loop(0, stop, 2, carrying=totals, section=start.section) as i:
                values = (start + (pairs + i).load_integer()).load(pack)
                totals[0] = values.fma((pairs + i + 1).load(), totals[0])
            return totals[0]

        return self._with_change(array, summed, self.place(array))
