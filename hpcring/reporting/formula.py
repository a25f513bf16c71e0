"""Typesets an equation for the report, as MathML, which browsers show with no script and no network.

It works from the checked tree (`model/language/tree.py`), and escapes the names in it, which may come from a
colleague's file.
"""

import math
import re
import unicodedata

from markupsafe import Markup

from hpcring.model.description import Description
from hpcring.model.language.tree import Node

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "and": ",", "or": " or "}
# How tightly each operation binds. A part that binds less tightly than its place asks for gets brackets.
_TERM, _FACTOR, _POWER = 1, 2, 3
_BINDING = {
    "+": _TERM,
    "-": _TERM,
    "negative": _TERM,
    "*": _FACTOR,
    "sum": _FACTOR,
    "/": _FACTOR,
    "**": _FACTOR,
}


def _tag(name: str, *parts: Markup | str) -> Markup:
    return Markup(f"<{name}>") + Markup().join(parts) + Markup(f"</{name}>")


def _row(*parts: Markup) -> Markup:
    return _tag("mrow", *parts)


def _sign(text: str) -> Markup:
    return _tag("mo", text)


def _between(left: str, inside: Markup, right: str) -> Markup:
    fence = Markup('<mo stretchy="false" lspace="0" rspace="0">{}</mo>')
    return _row(fence.format(left), inside, fence.format(right))


_I, _SPACE = _tag("mi", "i"), Markup('<mspace width="0.2em"></mspace>')


def _at_site(letter: str, index: Markup = _I) -> Markup:
    return _tag("msub", _tag("mi", letter), index)


def typeset(description: Description) -> list[Markup]:
    """The equation as a `math` element for each term, so that a long one can be broken into lines."""
    node, terms = description.text.tree, []
    while node.op in ("+", "-"):
        terms.append(
            _SPACE + _sign(_SIGNS.get(node.op, node.op)) + _SPACE + _bracketed(node.args[1], _FACTOR)
        )
        node = node.args[0]
    rate = _tag("mfrac", _row(_tag("mi", "d"), _at_site("θ")), _row(_tag("mi", "d"), _tag("mi", "t")))
    terms = [rate + _sign("=") + _shown(node), *reversed(terms)]
    if description.noisy:
        terms.append(
            _SPACE + _sign("+") + _SPACE + _tag("msqrt", _tag("mn", "2"), _tag("mi", "D")) + _at_site("ξ")
        )
    return [Markup('<math displaystyle="true">{}</math>').format(each) for each in terms]


def _bracketed(node: Node, binding: int) -> Markup:
    return _between("(", _shown(node), ")") if _BINDING.get(node.op, _POWER) < binding else _shown(node)


def _shown(node: Node) -> Markup:
    args = node.args
    match node.op:
        case "number":
            return _tag("mi", "π") if node.value == math.pi else _tag("mn", f"{node.value:.12g}")
        case "name":
            return _name(node.value)
        case "omega":
            return _at_site("ω")
        case "theta":
            return _at_site("θ", _site(node.value))
        case "length":
            return _between("|", _name(node.value[0]), "|")
        case "component":
            variable, axis = node.value
            return _name(variable) if axis is None else _tag("msub", _name(variable), _tag("mi", "xyz"[axis]))
        case "same" | "not":
            first, second = map(_name, (args[0] if args else node).value)
            return _row(first, _sign("≠" if args else "="), second)
        case "sum" | "mean":
            return _sum(node)
        case "negative":
            return _row(_sign("−"), _bracketed(args[0], _FACTOR))
        case "*":
            times = _sign("·") if next(n for n in args[1].walk() if not n.args).op == "number" else _SPACE
            left = _bracketed(args[0], _POWER if _ends_in_a_sum(args[0]) else _FACTOR)
            return _row(left, times, _bracketed(args[1], _FACTOR))
        case "/":
            return _tag("mfrac", _shown(args[0]), _shown(args[1]))
        case "**":
            return _tag("msup", _bracketed(args[0], _POWER), _shown(args[1]))
        case "abs":
            return _between("|", _shown(args[0]), "|")
        case "sqrt":
            return _tag("msqrt", _shown(args[0]))
        case "sin" | "cos" | "exp" | "log":
            return _row(_tag("mi", node.op), _between("(", _shown(args[0]), ")"))
    right = _bracketed(args[1], _FACTOR if node.op == "-" else _TERM)
    return _row(_shown(args[0]), _sign(_SIGNS.get(node.op, node.op)), right)


def _ends_in_a_sum(node: Node) -> bool:
    """Whether a factor after it would seem to be inside a Σ."""
    return node.op == "sum" or (node.op == "*" and _ends_in_a_sum(node.args[1]))


def _name(name: str) -> Markup:
    """A name such as K2 or alpha_c, with Greek letters and a subscript."""
    found = re.fullmatch(r"([^\d_]+)_?(\w*)", name)
    stem, index = found.groups() if found else (name, "")
    try:
        letter = stem.upper().replace("LAMBDA", "LAMDA")
        stem = unicodedata.lookup(f"GREEK {'CAPITAL' if stem.istitle() else 'SMALL'} LETTER {letter}")
    except KeyError:
        pass
    return _tag("msub", _tag("mi", stem), _tag("mn", index)) if index else _tag("mi", stem)


def _site(offset: tuple[int, ...] | str) -> Markup:
    if isinstance(offset, str):
        return _row(_I, _sign("+"), _name(offset))
    if not any(offset):
        return _I
    if len(offset) == 1:
        return _row(_I, _sign("+" if offset[0] > 0 else "−"), _tag("mn", str(abs(offset[0]))))
    return _row(_I, _sign("+"), _tag("mn", str(offset).replace("-", "−")))


def _sum(node: Node) -> Markup:
    """Σ with its ranges and conditions below it. A mean has them as the index of ⟨ ⟩."""
    summand, *rest = node.args
    limits = []
    for each in rest:
        if each.op == "near":
            length = _between("|", _name(each.value), "|")
            limits.append(_row(_tag("mn", "0"), _sign("<"), length, _sign("≤"), _shown(each.args[0])))
        else:
            limits.append(
                _row(_tag("mtext", "all\u00a0"), _name(each.value)) if each.op == "everyone" else _shown(each)
            )
    below = _row((_sign(",") + _SPACE).join(limits))
    if node.op == "mean":
        return _tag("msub", _between("⟨", _shown(summand), "⟩"), below)
    return _row(_tag("munder", _sign("∑"), below), _bracketed(summand, _FACTOR))
