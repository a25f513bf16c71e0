"""Generates the passes over the sites: the four stages of RK4, and one each to begin and to end with.

Without noise the step is classical RK4. With noise, each site gets one Gaussian *kick* W in each step, and
stage k sees the share a_k of it. With RK4's weights b_k, the scheme has weak order two if Σ b a = Σ b a² =
1/2. We take a_1 = 0, so that the first stage is the velocity of the state itself, and a_2 + a_3 = 5/4, which
makes the stationary variance of a linear equation right to the third order.

A pass works on some rows of sites, and knows its arrays by these names. Those of the first group have one
element for each site:

    turns                 the phases, as the batch keeps them
    whole_turns           what wrapping has taken off them
    tangent               the tangent vector, which is the change of `turns`
    drive                 the terms without phases, usually ω
    ("profile", factors)  the profile of a term
    resolved              0 for a site that is averaged, and 1 for any other
    slowing               for an averaged site, one over its drive less the median drive; 0 for any other
    sums, squares         the sums of v and v² over the steps
    ("angle", direction)  the slip angle, measured from the middle of its well
    ("well", direction)   the constant in that angle, if it differs from site to site
    marks                 an int64 with a bit for each step and direction in which the site slipped
    slope                 k1 + 2 k2 + 2 k3, as it builds up
    kicks                 the kicks of this step

Those of the second are *padded*: they have room beyond each boundary, so that neighbours can be loaded.

    phases                the phases at the start of the step
    trial                 the phases of this stage, if no waves are stored
    ("wave", n, part)     cos nθ (part 0) and sin nθ (part 1) of this stage
    ("next", name)        `trial` or a wave, for the next stage
    ("sum", sum, part)    a long sum

In `subtotals`, a pass leaves its share of the mean fields. With a tangent vector the work array is twice as
long. Its second half has the change of all that follows from the phases, in the same layout as the first.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from typing import Any

from llvmlite import ir

from hpcring.engine.generated import settings
from hpcring.engine.generated.velocity import Scheme, combination, ripple, velocity
from hpcring.jit.emitting import DOUBLE, INTEGER, Complex, Pack, Value, changed_if, loop, over_packs
from hpcring.jit.machine_code import MachineCode
from hpcring.jit.simd import LANES, WIDE, broadcast
from hpcring.model.language.equation import Equation
from hpcring.model.lattice import Offset
from hpcring.model.slip_angle import SlipAngle

STAGES = ("first", "second", "third", "fourth")
KICK_SHARES = (0.0, (5 + math.sqrt(19)) / 8, (5 - math.sqrt(19)) / 8, 0.5)  # a_1 to a_4
_MANY_TERMS = 16  # with more, one register of sites already keeps the CPU busy


def is_padded(array: Hashable) -> bool:
    return (array[0] if isinstance(array, tuple) else array) in ("phases", "trial", "wave", "next", "sum")


@dataclass(eq=False)
class Kernel:
    """The compiled passes of one normal form. `kernel_for` makes it."""

    scheme: Scheme
    slip_angle: SlipAngle  # without its constant, which is a setting
    arrays: dict[Hashable, int] = field(default_factory=dict)  # the place of each among a call's OFFSETS
    constants: dict[Hashable, Callable[[Equation], float]] = field(default_factory=dict)  # from CONSTANTS on
    code: MachineCode = field(init=False)

    def __post_init__(self) -> None:
        module = ir.Module()
        bodies: dict[str, Callable[[_Sites], list[Value]]] = {"begin": _Sites.begin, "end": _Sites.end}
        bodies |= {name: partial(_Sites.stage, number=number) for number, name in enumerate(STAGES)}
        for name, body in bodies.items():
            _Pass(self, module, name).emit(body)
        self.code = MachineCode(module, list(bodies))


@lru_cache(32)
def kernel_for(scheme: Scheme, slip_angle: SlipAngle) -> Kernel:
    return Kernel(scheme, slip_angle)


class _Pass:
    """One function, with the loops over rows and packs. It loads what stays the same before those loops.

    Its arguments are the addresses of its call, of the arrays' base addresses and of the work array; the bit
    that marks a slip; and the elements by which this step's kicks lie beyond the first step's.
    """

    def __init__(self, kernel: Kernel, module: ir.Module, name: str) -> None:
        self.kernel = kernel
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INTEGER] * 5), name)
        function.attributes.add("nounwind")
        self.before, self.builder = (ir.IRBuilder(function.append_basic_block()) for _ in range(2))
        self._call, self._bases, self._work, self.mark, self._kicks = function.args
        self.pointer, self.number, self.column = (
            cache(self._pointer),
            cache(self._number),
            cache(self._column),
        )

    def _element(self, address: Any, index: int, kind: Any) -> Any:
        return self.before.load(
            self.before.gep(self.before.inttoptr(address, kind.as_pointer()), [INTEGER(index)])
        )

    def _column(self, index: int) -> Any:
        return self._element(self._call, index, INTEGER)

    def _number(self, index: int) -> Value:
        return Value(self.before, self._element(self._work, index, DOUBLE))

    def _pointer(self, array: Hashable, rows_away: tuple[int, ...] = ()) -> Any:
        """The first site of the call in an array, or the site that many planes and rows away from it."""
        before, place = self.before, self.kernel.arrays.setdefault(array, len(self.kernel.arrays))
        index = self.column(settings.OFFSETS + place)
        if array == "kicks":
            index = before.add(index, self._kicks)
        for away, pitch in zip(reversed(rows_away), (settings.ROW_PITCH, settings.PLANE_PITCH), strict=False):
            index = before.add(index, before.mul(self.column(pitch), INTEGER(away)))
        return before.gep(
            before.inttoptr(self._element(self._bases, place, INTEGER), DOUBLE.as_pointer()), [index]
        )

    def change_of(self, pointer: Any) -> Any:
        """Where the change of the number at this place in the work array is."""
        return self.before.gep(pointer, [self.before.fptosi(self.number(settings.CHANGES).held, INTEGER)])

    def mean_field(self, index: int) -> Value:
        """One of the numbers from MEAN_FIELDS on, with its change."""
        number = self.number(settings.MEAN_FIELDS + index)
        if not self.kernel.scheme.has_tangent:
            return number
        changes = self.change_of(self.before.inttoptr(self._work, DOUBLE.as_pointer()))
        change = self.before.load(self.before.gep(changes, [INTEGER(settings.MEAN_FIELDS + index)]))
        return replace(number, change=Value(self.before, change))

    def is_on(self, switch: int) -> Any:
        return self.before.fcmp_unordered("!=", self.number(switch).held, DOUBLE(0))

    def emit(self, body: Callable[["_Sites"], list[Value]]) -> None:
        """`body` works on one pack, and returns the parts of the waves that make up the mean fields."""
        builder, first_block, form = self.builder, self.builder.block, self.kernel.scheme.form
        length, width = self.column(settings.LENGTH), WIDE // 2 if len(form.terms) <= _MANY_TERMS else LANES
        is_flat = form.lattice.dimension == 1 or not form.has_neighbours
        has_tangent, count = self.kernel.scheme.has_tangent, 2 * len(self.kernel.scheme.mean_fields)

        def over_row(row: Any, subtotals: list) -> list:
            starts = [builder.mul(row, pitch) for pitch in (length, self.column(settings.ROW_PITCH))]

            def on_pack(pack: Pack, i: Any, so_far: list) -> list:
                indices = [i, i] if is_flat else [builder.add(start, i) for start in starts]
                parts = body(_Sites(self, pack, *indices))
                parts += [pack.filled(each.change) for each in parts if has_tangent]
                waves = [pack.within(each).folded(LANES).held for each in parts]
                return [builder.fadd(*pair) for pair in zip(so_far, waves, strict=True)] if waves else so_far

            return over_packs(builder, length, width, on_pack, subtotals)

        zeros = [ir.Constant(ir.VectorType(DOUBLE, LANES), None)] * (2 * count if has_tangent else count)
        if is_flat:
            subtotals = over_row(INTEGER(0), zeros)
        else:
            subtotals = loop(builder, INTEGER(0), self.column(settings.ROWS), 1, over_row, zeros)[1]
        for index, each in enumerate(subtotals):
            first = self.pointer("subtotals") if index < count else self.change_of(self.pointer("subtotals"))
            builder.store(Value(builder, each).total().held, builder.gep(first, [INTEGER(index % count)]))
        builder.ret_void()
        self.before.branch(first_block)


class _Sites:
    """The work on one pack of sites, from `index` on in plain arrays and from `padded` on in the others."""

    def __init__(self, outer: _Pass, pack: Pack, index: Any, padded: Any) -> None:
        self._pass, self._pack, self._index, self._padded = outer, pack, index, padded
        self._builder, self._kernel, self._scheme = outer.builder, outer.kernel, outer.kernel.scheme

    def _place(self, array: Hashable, offset: Offset = ()) -> tuple[Any, Any]:
        *rows_away, along = offset if any(offset) else (0,)
        index = self._builder.add(self._padded if is_padded(array) else self._index, INTEGER(along))
        return self._pass.pointer(array, tuple(rows_away) if any(rows_away) else ()), index

    def _place_of_change(self, array: Hashable, offset: Offset = ()) -> tuple[Any, Any] | None:
        """None without a tangent vector, or if the array does not follow from the phases."""
        if not self._scheme.has_tangent:
            return None
        if array == "turns":
            return self._place("tangent")
        pointer, index = self._place(array, offset)
        return (self._pass.change_of(pointer), index) if is_padded(array) or array == "slope" else None

    def load(self, array: Hashable, offset: Offset = ()) -> Value:
        value, changes = self._pack.load(*self._place(array, offset)), self._place_of_change(array, offset)
        return replace(value, change=self._pack.load(*changes)) if changes else value

    def _store(self, array: Hashable, value: Value) -> None:
        self._pack.store(*self._place(array), value)
        if changes := self._place_of_change(array):
            self._pack.store(*changes, self._pack.filled(value.change))

    def constant(self, name: Hashable, compute: Callable[[Equation], float]) -> Value:
        self._kernel.constants.setdefault(name, compute)
        return self._pass.number(settings.CONSTANTS + list(self._kernel.constants).index(name))

    def mean_field(self, harmonic: int) -> Complex:
        first = 2 * self._scheme.mean_fields.index(abs(harmonic))
        total = Complex(self._pass.mean_field(first), self._pass.mean_field(first + 1))
        return total if harmonic > 0 else total.conjugate

    def begin(self) -> list[Value]:
        self._store("phases", phases := self.load("turns"))
        return self._store_waves(phases.wrapped())

    def end(self) -> list[Value]:
        self._mark_slips()
        self._store("turns", self.load("phases"))
        return []

    def stage(self, number: int) -> list[Value]:
        """RK4's stage 0, 1, 2 or 3. The first also marks the slips of the step before."""
        if number == 0:
            self._mark_slips()
        v, step = velocity(self._scheme, self), self._pass.number(settings.STEP)
        share = (*KICK_SHARES, 1.0)[number + 1]
        phases = changed_if(
            self._pass.is_on(settings.KICK),
            self.load("phases"),
            lambda old: self.load("kicks").fma(share, old),
        )
        if number == 3:
            moved = (self.load("slope") + v).fma(step * (1 / 6), phases)
            self._store("phases", phases := moved.wrapped())
            with self._builder.if_then(self._pass.is_on(settings.UNWRAPPING), likely=False):
                self._store("whole_turns", self.load("whole_turns") + (moved - phases))
            return self._store_waves(phases)
        if number:
            self._store("slope", v.fma(2.0, self.load("slope")))
        else:
            self._begin_step(v)
        trial = v.fma(step * (1.0 if number == 2 else 0.5), phases)
        if not self._scheme.stored_waves:
            self._store(("next", "trial"), trial.wrapped() if self._scheme.uses_waves else trial)
        return self._store_waves(trial.wrapped())

    def _begin_step(self, v: Value) -> None:
        """Start the slope with the velocity of the first stage, and add that to the sums.

        An averaged site has no wave, and so feels no mean field. Here it gets what that would do to it in a
        turn: a variance, and a mean velocity that is slower by the variance over its frequency.
        """
        variance = ripple(self._scheme, self) if self._scheme.may_average else None

        def if_averaged(value: Value, weight: Callable[[], Value], factor: float) -> Value:
            if not variance:
                return value
            is_on = self._pass.is_on(settings.AVERAGING)
            return changed_if(is_on, value, lambda old: weight().fma(variance * factor, old))

        slowing = partial(self.load, "slowing")
        self._store("slope", if_averaged(v, slowing, -6.0))  # this stage has a sixth of the step
        with self._builder.if_then(self._pass.is_on(settings.MEASURING)):
            v = if_averaged(v, slowing, -1.0)
            self._store("sums", self.load("sums") + v)
            squares = v.fma(v, self.load("squares"))
            self._store("squares", if_averaged(squares, lambda: self.load("resolved") - 1.0, -1.0))

    def wave_of(self, phases: Value) -> Complex:
        def sized(value: Value) -> tuple[Value, Value]:
            averaging, one = self._pass.is_on(settings.AVERAGING), self._pack.filled(None) + 1.0
            scaled = changed_if(averaging, value, lambda old: old * self.load("resolved"))
            return scaled, changed_if(averaging, one, lambda _: self.load("resolved"))

        return Complex.of_angle(phases, None if self._scheme.form.has_neighbours else sized)

    def _store_waves(self, phases: Value) -> list[Value]:
        """Store the waves of these wrapped phases, and return the parts of those in the mean fields."""
        if not self._scheme.uses_waves:
            return []
        power = self._scheme.power(self.wave_of(phases))
        for harmonic in self._scheme.stored_waves:
            for part, values in enumerate(power(harmonic).parts):
                self._store(("next", ("wave", harmonic, part)), values)
        return [values for harmonic in self._scheme.mean_fields for values in power(harmonic).parts]

    def _mark_slips(self) -> None:
        """Bring the slip angles up to date, and mark each that is now too far from the middle of its well.

        That angle is from then on measured from the next well. Doing this twice changes nothing, so it does
        not matter to any bit where a run is paused.
        """
        builder, number, slip_angle = self._builder, self._pass.number, self._kernel.slip_angle
        with builder.if_then(self._pass.is_on(settings.WATCHING)):
            for direction, stencil in enumerate(slip_angle.stencils):
                constant = (
                    self.load(("well", direction)) if slip_angle.by_site else number(settings.SLIP_OFFSET)
                )
                if slip_angle.from_mean:
                    constant = constant - number(settings.MEAN_PHASE)
                now = (combination(partial(self.load, "phases"), stencil) + constant).wrapped()
                change = now - self.load(("angle", direction))
                angle = now - (change - change.wrapped())  # `now`, with the whole turns that it had before
                slipped = angle.exceeds(number(settings.SLIP))
                self._store(("angle", direction), angle.unless(slipped, now))
                lanes = builder.bitcast(slipped, ir.IntType(self._pack.width))
                with builder.if_then(builder.icmp_unsigned("!=", lanes, lanes.type(0)), likely=False):
                    old = self.load("marks")
                    bit = broadcast(
                        builder, builder.shl(self._pass.mark, INTEGER(direction)), self._pack.width
                    )
                    marked = builder.bitcast(
                        builder.or_(builder.bitcast(old.held, bit.type), bit), old.held.type
                    )
                    self._store("marks", old.unless(slipped, Value(builder, marked)))
