"""Checks the text of an equation, and turns it into a tree (`tree.py`).

The language is a small part of Python's expressions, so the module `ast` reads it. That only parses. Anything
that this file does not name is refused.
"""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache
from itertools import pairwise

from hpcring.model.language.tree import FUNCTIONS, Node, mistake
from hpcring.model.parameters import SettingError

LONGEST_TEXT = 10_000  # characters
DEEPEST = 150  # operations inside one another; each term of a + b + c counts, since it means (a + b) + c
FARTHEST_OFFSET = 1000  # in theta[...]
EMPTY = "it is empty. Write the right-hand side of dθ/dt, or leave the key out"

WORDS = ("theta", "omega", "N", "pi", "sum", "mean", "near", "everyone", *FUNCTIONS)
_SPELLINGS = {"θ": "theta", "ω": "omega", "π": "pi"}
_SIGNS = str.maketrans("−–×·⋅\ufeff\u200b", "--***  ")  # as they come from a paper or a word processor
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ALLOWED = (
    "An equation is made of numbers, parameters, omega, N, pi and phases such as theta[1], with + - * / ** "
    f"and the functions {', '.join(FUNCTIONS)}, sum and mean"
)
_A_SUM = "Write a sum like sum(sin(theta[j] - theta[0]) for j in near(2))"
_A_RANGE = "A sum runs over near(r) or over everyone"
_OFFSETS = "Offsets count from the site itself: θ_i is theta[0], θ_{i+1} is theta[1], and ω_i is omega"
# Habits from papers and other languages, each as a pattern with its cure. The first that is found counts.
_HABITS = {
    r"#": "A comment would hide the rest, since YAML may join lines. Put it before or after the equation",
    r"(?<![<>=!])=(?!=)": "Give only the right-hand side of dθ/dt, and no `=`",
    r"\\[a-zA-Z]*": "This is not LaTeX. Write it like omega + K * sin(theta[1] - theta[0])",
    r"[\^²³]": "Write a power with **, like sin(theta[0])**2",
    r"\|": "Write an absolute value like abs(j)",
    r"\blambda\b": "This word cannot name a parameter. Write λ or lam",
    r"\b(theta|omega|θ|ω)_?([ijk]\b|\{)": f"{_OFFSETS}. In a sum, write theta[j]",
}


@dataclass(frozen=True)
class Text:
    """A checked equation."""

    typed: str  # on one line; the places of the nodes count its characters
    tidy: str  # with standard spaces, so that it does not change when the text is laid out anew
    tree: Node

    @cached_property
    def parameters(self) -> dict[str, Node]:
        """The first mention of each parameter, by its name as it is typed."""
        found: dict[str, Node] = {}
        for node in self.tree.walk():
            if node.op == "name" and node.value != "N":
                found.setdefault(self.typed[slice(*node.place)], node)
        return dict(sorted(found.items()))

    def mistake(self, node: Node, problem: str) -> SettingError:
        return mistake(self.typed, node.place, problem)


def identifier(name: str) -> str:
    """A name as Python's parser reads it, which takes ϵ for ε, ϕ for φ and the micro sign for μ."""
    return unicodedata.normalize("NFKC", name)


def require_distinct(names: Iterable[str], key: str) -> None:
    """Raise SettingError if two of these names of parameters would be read as one, or one as θ, ω or π."""
    seen = {name: name for name in _SPELLINGS}
    for name in names:
        if (other := seen.setdefault(identifier(name), name)) != name:
            raise SettingError(f"{other} and {name} are two forms of one letter. Rename {name}", key)


@lru_cache(64)
def parse(given: str, dimension: int = 1) -> Text:
    """Check the right-hand side of an equation. Raises SettingError, which points at the first mistake."""
    if len(given) > LONGEST_TEXT:
        problem = (
            f"it has {len(given):,} characters, and the limit is {LONGEST_TEXT:,}. Use sums to shorten it"
        )
        raise SettingError(problem, "equation")
    text = " ".join(given.translate(_SIGNS).split())
    if not text:
        raise SettingError(EMPTY, "equation")
    expression = _python_tree(text)
    checked = Text(text, _tidied(text), _Reader(text, dimension).read(expression, ()))
    require_distinct(checked.parameters, "equation")
    return checked


def _tidied(text: str) -> str:
    """Spaces round each operator but ** and signs. `ast.unparse` would change with the version of Python."""
    tidy, follows_a_value = "", False
    for token in re.findall(r"(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+|[\w.]+|\*\*|[<>=!]=|\S", text):
        is_operator = token in (*"+-*/", *_COMPARISONS.values(), "for", "in", "if", "and", "or")
        tidy += f" {token} " if is_operator and follows_a_value else ", " if token == "," else token
        follows_a_value = not is_operator and token not in ("**", "(", "[", ",")
    return tidy


def _python_tree(text: str) -> ast.expr:
    too_deep = SettingError(
        f"it has more than the limit of {DEEPEST} operations in a row or inside one another. Group long sums "
        "in brackets, or write them with `sum`",
        "equation",
    )
    for pattern, cure in _HABITS.items():
        if found := re.search(pattern, text):
            raise mistake(text, found.span(), cure)
    if strange := [index for index, each in enumerate(text) if not each.isprintable()]:
        raise mistake(text, (strange[0], strange[0] + 1), "This character cannot be printed. Remove it")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Python warns of some of what is refused below
            expression = ast.parse(text, mode="eval").body
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise too_deep from None
        start = min((error.offset or len(text) + 1) - 1, len(text))
        reason = error.msg.partition(". ")[0][:100]
        problem = (
            f"This cannot be read ({reason}). Check the brackets, and write * for every product. {_ALLOWED}"
        )
        raise mistake(text, (start, start + 1), problem) from None
    except (RecursionError, MemoryError):
        raise too_deep from None
    level: list[ast.AST] = [expression]
    for _ in range(DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep
    return expression


class _Reader:
    """Each method takes a node of Python's tree, and `variables`: those of the sums around it."""

    def __init__(self, text: str, dimension: int) -> None:
        self.text, self.dimension = text, dimension
        # Python counts bytes, and a message counts characters.
        self._characters = [index for index, each in enumerate(text + " ") for _ in each.encode()]

    def _place(self, node: ast.expr) -> tuple[int, int]:
        return self._characters[node.col_offset], self._characters[node.end_col_offset or 0]

    def _mistake(self, node: ast.expr, problem: str) -> SettingError:
        return mistake(self.text, self._place(node), problem)

    def read(self, node: ast.expr, variables: tuple[str, ...]) -> Node:
        place = self._place(node)
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e300:
                    raise self._mistake(node, "This number is too large. Stay below 1e300")
                return Node("number", (), float(value), place)
            case ast.Name(name):
                return self._name(node, _SPELLINGS.get(name, name), variables)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand, variables)
            case ast.UnaryOp(ast.USub(), operand):
                return Node("negative", (self.read(operand, variables),), None, place)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                args = (self.read(left, variables), self.read(right, variables))
                return Node(_OPERATORS[type(sign)], args, None, place)
            case ast.Subscript():
                return self._indexed(node, variables)
            case ast.Call(
                ast.Name("sum" | "mean" as kind), [ast.GeneratorExp() | ast.ListComp() as terms], []
            ):
                return Node(kind, self._sum(terms, variables), None, place)
            case ast.Call(ast.Name("abs"), [ast.Name(name)], []) if name in variables:
                return Node("length", (), (name,), place)
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return Node(name, (self.read(argument, variables),), None, place)
            case ast.Call(function):
                raise self._mistake(function, _about_call(function))
            case ast.GeneratorExp() | ast.ListComp():
                raise self._mistake(node, f"This needs `sum` or `mean` before it. {_A_SUM}")
            case ast.Tuple():
                raise self._mistake(node, "A comma has no meaning here. Write numbers with a decimal point")
        raise self._mistake(node, f"This is not allowed. {_ALLOWED}")

    def _name(self, node: ast.expr, name: str, variables: tuple[str, ...]) -> Node:
        place = self._place(node)
        if name in variables:
            if self.dimension > 1:
                raise self._mistake(node, f"On a lattice {name} is a vector. Write abs({name}) or {name}[0]")
            return Node("component", (), (name, None), place)
        if name == "pi":
            return Node("number", (), math.pi, place)
        if name == "omega":
            return Node("omega", (), None, place)
        if name == "theta":
            raise self._mistake(node, f"A phase needs an offset. {self._phases_allowed}")
        if name == "t":
            raise self._mistake(node, "An equation cannot depend on time. If t is a parameter, rename it")
        if name == "i":
            raise self._mistake(node, f"{_OFFSETS}. To leave the site out of a sum, write `if j != 0`")
        if name in WORDS and name != "N":
            raise self._mistake(node, f"{name} cannot stand alone, or name a parameter. {_A_SUM}")
        return Node("name", (), name, place)

    @property
    def _phases_allowed(self) -> str:
        itself, other = (", ".join([first, *"0" * (self.dimension - 1)]) for first in ("0", "-1"))
        return (
            f"With dimension {self.dimension}, write theta[{itself}] for the site itself, theta[{other}] for "
            "a neighbour, or theta[j] with the variable of a sum"
        )

    def _indexed(self, node: ast.Subscript, variables: tuple[str, ...]) -> Node:
        """A phase, or a component of a sum's variable."""
        name = _SPELLINGS.get(node.value.id, node.value.id) if isinstance(node.value, ast.Name) else ""
        index, place = node.slice, self._place(node)
        parts = [_whole_number(each) for each in (index.elts if isinstance(index, ast.Tuple) else [index])]
        if name in variables:
            if len(parts) > 1 or not parts or parts[0] not in range(self.dimension):
                raise self._mistake(node, f"The components of {name} count from 0 to {self.dimension - 1}")
            return Node("component", (), (name, parts[0]), place)
        if name != "theta":
            problem = (
                "Only theta takes an offset, so call the phases theta and put a function's argument in ( )."
            )
            raise self._mistake(
                node, f"{problem} There are no matrices, and omega is the site's own frequency"
            )
        if isinstance(index, ast.Name) and index.id in variables:
            return Node("theta", (), index.id, place)
        offset = tuple(
            each for each in (parts * self.dimension if parts == [0] else parts) if each is not None
        )
        if None in parts or len(offset) != self.dimension:
            raise self._mistake(index, f"This is no offset from the site itself. {self._phases_allowed}")
        if max(map(abs, offset)) > FARTHEST_OFFSET:
            raise self._mistake(
                index, f"An offset may be at most {FARTHEST_OFFSET}. Reach further with a sum"
            )
        return Node("theta", (), offset, place)

    def _sum(self, node: ast.GeneratorExp | ast.ListComp, variables: tuple[str, ...]) -> tuple[Node, ...]:
        """The summand, what each variable runs over, and the conditions."""
        ranges, conditions = [], []
        for clause in node.generators:
            name = clause.target.id if isinstance(clause.target, ast.Name) else ""
            if not name or clause.is_async or name in (*WORDS, *_SPELLINGS, *variables):
                raise self._mistake(
                    clause.target, "A sum needs one new name for its variable, such as j or k"
                )
            ranges.append(self._range(clause.iter, name, variables))
            variables += (name,)
            conditions += [self._condition(each, variables) for each in clause.ifs]
        return (self.read(node.elt, variables), *ranges, *conditions)

    def _range(self, node: ast.expr, name: str, variables: tuple[str, ...]) -> Node:
        match node:
            case ast.Name("everyone"):
                return Node("everyone", (), name, self._place(node))
            case ast.Call(ast.Name("near"), [argument], []):
                if (radius := self.read(argument, variables)).depends:
                    raise self._mistake(argument, "A radius may hold only numbers, parameters and N")
                return Node("near", (radius,), name, self._place(node))
        raise self._mistake(node, _A_RANGE)

    def _condition(self, node: ast.expr, variables: tuple[str, ...]) -> Node:
        place = self._place(node)
        match node:
            case ast.BoolOp(word, parts):
                op, args = type(word).__name__.lower(), [self._condition(each, variables) for each in parts]
            case ast.Compare(first, signs, others) if all(type(sign) in _COMPARISONS for sign in signs):
                sides = zip(signs, pairwise([first, *others]), strict=True)
                op = "and"
                args = [self._comparison(_COMPARISONS[type(s)], *pair, variables, place) for s, pair in sides]
            case _:
                raise self._mistake(node, "A condition is a comparison, such as j != k or abs(j) > 2")
        while len(args) > 1:  # in pairs, so that a long chain makes no deep tree
            pairs = [tuple(args[first : first + 2]) for first in range(0, len(args), 2)]
            args = [Node(op, pair, None, place) if len(pair) == 2 else pair[0] for pair in pairs]
        return args[0]

    def _comparison(
        self, sign: str, left: ast.expr, right: ast.expr, variables: tuple[str, ...], place: tuple[int, int]
    ) -> Node:
        """On a lattice too, a variable may be equal or unequal to another variable, or to 0."""
        names = tuple(
            each.id for each in (left, right) if isinstance(each, ast.Name) and each.id in variables
        )
        if sign in ("==", "!=") and len(set(names)) == 2:
            same = Node("same", (), names, place)
            return same if sign == "==" else Node("not", (same,), None, place)
        if sign in ("==", "!=") and names and 0 in (_whole_number(left), _whole_number(right)):
            return Node(sign, (Node("length", (), names, place), Node("number", (), 0.0, place)), None, place)
        return Node(sign, (self.read(left, variables), self.read(right, variables)), None, place)


def _whole_number(node: ast.expr) -> int | None:
    match node:
        case ast.Constant(int() as value) if not isinstance(value, bool):
            return value
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, ast.Constant(int() as value)):
            return -value if isinstance(sign, ast.USub) else value
    return None


def _about_call(function: ast.expr) -> str:
    """What is wrong with a call of this function."""
    name = function.id if isinstance(function, ast.Name) else getattr(function, "attr", "")
    if isinstance(function, ast.Name):
        if name in ("sum", "mean"):
            return _A_SUM
        if name in FUNCTIONS:
            return f"{name} takes one argument"
        if name == "near":
            return f"near(r) stands only after `in`. {_A_SUM}"
        if _SPELLINGS.get(name, name) == "theta":
            return "Write the offset of a phase in square brackets, like theta[1]"
    close = get_close_matches(name.lower()[:60], [*FUNCTIONS, "sum", "mean"], n=1, cutoff=0.65)
    hint = f"Did you mean {close[0]}?" if close else "For a product, write *."
    return f"This is no function. {hint} The functions are {', '.join(FUNCTIONS)}, sum and mean"
