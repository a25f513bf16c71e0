"""The tree of an equation, and the arithmetic of those of its parts that have no phases.

A node has an operation `op`, the nodes `args` that it works on, and perhaps a `value`:

    number, name          a number, or the name of a parameter or of N, in `value`
    omega                 the natural frequency of the site
    theta                 a phase; `value` is an offset, or the name of a sum's variable
    length, component     |j| or j[axis]; `value` is (j,) or (j, axis), with the axis None for a plain j
    same                  1 where the two variables in `value` are equal, and 0 elsewhere
    near, everyone        what the variable in `value` runs over; `near` has its radius in `args`
    sum, mean             `args` has the summand, the nodes `near` or `everyone`, and any conditions
    a key of OPERATIONS   that operation on `args`

`expansion.py` replaces sums, and adds two nodes of its own:

    total                 the sum of the weights of the `Sum` in `value`
    inside                1 at the sites that have a site at the offset in `value`, and 0 at the others
"""

import hashlib
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from hpcring.model.parameters import SettingError

FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos}
CONDITIONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(operator.add, terms, 0.0),
    "*": lambda *factors: reduce(operator.mul, factors, 1.0),
    "-": np.subtract,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    # One over the number of terms in a mean, which is 0 if an open boundary leaves none.
    "share": lambda count: np.where(count > 0.5, 1 / np.rint(count), 0.0),
    **FUNCTIONS,
    **CONDITIONS,
}

# What a node can depend on, beside the variables of sums. No variable can have these names.
PHASES, SITE = "a phase", "the site"
_DEPENDS = {"omega": SITE, "total": SITE, "inside": SITE, "sum": SITE, "mean": SITE, "theta": PHASES}


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """Two nodes are equal if they say the same, wherever they stand in the text."""

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    place: tuple[int, int] = (0, 0)  # the index of its first character in the text, and one past its last

    @cached_property
    def _digest(self) -> str:
        """Stands for the node in comparisons, which then take no longer for a large tree."""
        return hashlib.sha256(repr((self.op, self.args, self.value)).encode()).hexdigest()[:24]

    def __repr__(self) -> str:
        return f"<{self.op} {self._digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self._digest == other._digest

    def __lt__(self, other: "Node") -> bool:
        return self._digest < other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __post_init__(self) -> None:
        _ = self._digest, self.depends  # computed from the leaves up, so that neither recurses

    @cached_property
    def depends(self) -> frozenset[str]:
        """Which of PHASES, SITE and the variables of enclosing sums it depends on."""
        found = {name for arg in self.args for name in arg.depends}
        if self.op in _DEPENDS:
            found.add(_DEPENDS[self.op])
        if self.op in ("theta", "length", "component", "same"):
            found |= {each for each in self._parts if isinstance(each, str)}
        return frozenset(found - {arg.value for arg in self.args if arg.op in ("near", "everyone")})

    @property
    def _parts(self) -> tuple:
        return self.value if isinstance(self.value, tuple) else (self.value,)

    def walk(self) -> Iterator["Node"]:
        """This node and all below it."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += reversed(node.args)

    def renamed(self, old: str, new: str) -> "Node":
        """A weight with another name for its variable."""
        if old not in self.depends:
            return self
        if self.op in ("length", "component"):
            return replace(self, value=(new, *self.value[1:]))
        return replace(self, args=tuple([arg.renamed(old, new) for arg in self.args]))

    @property
    def literal(self) -> float | None:
        """Its value, if it is made of numbers alone."""
        if any(each.op != "number" and each.op not in OPERATIONS for each in self.walk()):
            return None
        return float(evaluate(self, lambda leaf: None))


def number(value: float) -> Node:
    return Node("number", value=float(value))


def evaluate(node: Node, leaf: Callable[[Node], Any]) -> Any:
    """The value of a node without phases. `leaf` gives that of each node which is no number or operation."""
    if node.op == "number":
        return np.float64(node.value)
    if node.op not in OPERATIONS:
        return leaf(node)
    values = [evaluate(arg, leaf) for arg in node.args]
    with np.errstate(all="ignore"):  # the callers refuse what is not finite
        return OPERATIONS[node.op](*values)


def mistake(text: str, place: tuple[int, int], problem: str) -> SettingError:
    """An error that quotes the text around `place`, and marks the place with carets in the line below."""
    start, stop = place
    first, last = max(0, start - 40), min(len(text), start + 60)
    before = ("… " if first else "") + text[first:start]
    shown = before + text[start:last] + (" …" if last < len(text) else "")
    shown = "".join(each if each.isprintable() else "?" for each in shown)
    carets = " " * len(before) + "^" * max(1, min(stop, last) - start)
    return SettingError(f"at character {start + 1}:\n    {shown}\n    {carets}\n{problem}", "equation")
