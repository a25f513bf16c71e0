"""A function that is being built, with its loops, branches and calls."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from llvmlite import ir

from hpcring.engine.emitting.values import DOUBLE, INTEGER, Condition, Integer, Pointer, Section, Value
from hpcring.jit.simd import call

_BYTE = ir.IntType(8)


class Function:
    """A function of some int64 `arguments` that returns nothing. Its `start` runs once, before its `body`."""

    name = "function"

    def __init__(self, arguments: int) -> None:
        self.module = ir.Module()
        self._function = ir.Function(self.module, _signature(arguments), self.name)
        self._function.attributes.add("nounwind")
        start, self._first_of_body = (self._function.append_basic_block() for _ in range(2))
        self.body = Section(ir.IRBuilder(self._first_of_body), 1)
        self.start = Section(ir.IRBuilder(start), 0, self.body)
        self.arguments = [Integer(self.start, each) for each in self._function.args]

    def finish(self) -> None:
        self.start.builder.branch(self._first_of_body)
        self.body.builder.ret_void()

    def integer(self, value: Integer | int) -> Integer:
        return value if isinstance(value, Integer) else Integer(self.start, INTEGER(value))

    def zeros(self, width: int) -> Value:
        return Value(self.start, ir.Constant(ir.VectorType(DOUBLE, width), None))

    def counting(self, width: int) -> Value:
        """The numbers 0, 1, 2 and so on."""
        return Value(self.start, ir.Constant(ir.VectorType(DOUBLE, width), list(range(width))))

    def variable(self, value: Integer | int) -> Pointer:
        """The place of an integer that the function can change."""
        place = Pointer(self.start, self.start.builder.alloca(DOUBLE))
        place.store(self.integer(value))
        return place

    @contextmanager
    def loop(
        self,
        start: Integer | int,
        stop: Integer | int,
        step: int = 1,
        *,
        carrying: list[Any] | None = None,
        section: Section | None = None,
    ) -> Iterator[Integer]:
        """`for i in range(start, stop, step)`. The body may replace the values in the list `carrying`."""
        section, carried = section or self.body, [] if carrying is None else carrying
        builder, initial = section.builder, [self.integer(start), *carried]
        before, test, inside, after = builder.block, *(builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        current = [replace(each, section=section, held=builder.phi(each.held.type)) for each in initial]
        index, carried[:] = current[0], current[1:]
        builder.cbranch((index < stop).held, inside, after)
        builder.position_at_end(inside)
        yield index
        for now, first, later in zip(current, initial, [index + step, *carried], strict=True):
            now.held.add_incoming(first.held, before)
            now.held.add_incoming(later.held, builder.block)
        builder.branch(test)
        builder.position_at_end(after)
        carried[:] = current[1:]

    @contextmanager
    def loop_afterwards(self, start: int, stop: Integer) -> Iterator[Integer]:
        """A loop that has only what depends on its index. It runs after all else that is emitted with it."""
        first = self._function.append_basic_block()
        section = Section(ir.IRBuilder(first), 2)
        with self.loop(start, stop, section=section) as index:
            yield index
        self.body.builder.branch(first)
        self.body.builder.position_at_end(section.builder.block)

    @contextmanager
    def while_(self, condition: Callable[[], Condition]) -> Iterator[None]:
        builder = self.body.builder
        builder.branch(test := builder.append_basic_block())
        builder.position_at_end(test)
        with self.when(condition()):
            yield
            builder.branch(test)

    def when(self, condition: Condition, *, likely: bool | None = None) -> Any:
        """A context whose body is done only if the condition holds. Its values may not be used outside."""
        return self.body.builder.if_then(condition.held, likely)

    def call(self, address: Integer, *arguments: Integer) -> None:
        builder = self.body.builder
        callee = builder.inttoptr(address.held, _signature(len(arguments)).as_pointer())
        builder.call(callee, [each.held for each in arguments])

    def copy(self, target: Pointer, source: Pointer, elements: Integer) -> None:
        call(self.body.builder, "memcpy", target.held, source.held, (elements * 8).held)

    def load_byte(self, address: Integer) -> Integer:
        builder = self.body.builder
        byte = builder.load(builder.inttoptr(address.held, _BYTE.as_pointer()))
        return Integer(self.body, builder.zext(byte, INTEGER))

    def count_up(self, counter: Integer, by: int) -> Integer:
        """Add to the integer at this address, which threads share, and return what it was before."""
        builder = self.body.builder
        place = builder.inttoptr(counter.held, INTEGER.as_pointer())
        return Integer(self.body, builder.atomic_rmw("add", place, INTEGER(by), "seq_cst"))

    def load_shared(self, address: Integer) -> Integer:
        """The integer at this address, and with it all that another thread has stored before changing it."""
        builder = self.body.builder
        place = builder.inttoptr(address.held, INTEGER.as_pointer())
        return Integer(self.body, builder.load_atomic(place, "acquire", 8))

    def let_others_run(self) -> None:
        call(self.body.builder, "sched_yield", returns=ir.IntType(32))


def _signature(arguments: int) -> Any:
    return ir.FunctionType(ir.VoidType(), [INTEGER] * arguments)


def read(kind: Any, address: Integer) -> Any:
    """A named tuple of this kind, from the array at this address that Python has filled from such a tuple."""
    start, fields = address.as_pointer(), len(kind._fields)
    return kind(*((start + index).load_integer(once=True) for index in range(fields)))
