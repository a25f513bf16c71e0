"""Reading a config's YAML file into dicts, lists and strings, with the line number of each key.

It differs from `yaml.safe_load` in three ways:

- Every scalar stays the text that was typed, and `fields.py` converts it later. YAML's own rules would read
  `1e5` as a string, `010` as eight and `1:30:00` as a number in base 60.
- It forgives what editors and copying do to a file, such as tabs, curly quotes and a title line.
- It refuses duplicate keys, decimal commas, and a file that is too deep or too large to be a config once its
  aliases are expanded.
"""

import re
import textwrap
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import yaml

from hpcring.errors import InputError
from hpcring.text import read_text

LARGEST_FILE = 4 * 2**20  # bytes
MOST_VALUES = 300_000
DEEPEST = 20  # levels of nesting

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TYPOGRAPHY = str.maketrans("“”„‘’–", '"""\'\'-')


@dataclass(frozen=True)
class Document:
    """A YAML file as read. A key is named by its path in lower case, such as ("grid", "n")."""

    content: Any  # dicts, lists, strings and None
    lines: dict[tuple[str, ...], int]  # the line number of each key
    blank: list[tuple[str, ...]] = field(default_factory=list)  # the keys with nothing after their colon


def read_yaml(path: Path) -> Document:
    """Read one YAML document. Raises InputError, with the file and if possible the line, if that fails."""
    text = _tidy(read_text(path, limit=LARGEST_FILE))
    try:
        _check_extent(path, text)
        nodes = [node for node in yaml.compose_all(text, _Loader) if node.value]
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml's own limit, met as it looks ahead
            _too_large(path)
        mark = error.problem_mark or error.context_mark
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{path}{where}: not valid YAML ({error.problem}). "
            "Check the indentation, the brackets, and that a space follows each colon. Inside { }, an "
            "equation needs quotes."
        ) from None
    except yaml.YAMLError as error:
        problem = str(error).splitlines()[0]
        raise InputError(f"{path}: not valid YAML ({problem}). Save it as plain text.") from None
    if len(nodes) > 1:
        _refuse(path, nodes[1], "a second document. Keep one config a file.")
    builder = _Builder(path)
    content = builder.build(nodes[0], ()) if nodes else {}
    return Document(content, builder.lines, builder.blank)


def _tidy(text: str) -> str:
    """Undo what editors and copying do to a file, without changing the number of any line.

    Tabs and curly quotes are replaced. A title, comments, code fences and a common indentation are removed.
    """
    indents = re.findall(r"^ +(?=[^\s#])", text, re.MULTILINE)
    tab = min(map(len, indents), default=2)  # a tab counts as one level of indentation
    lines = [line.rstrip().expandtabs(tab) for line in text.translate(_TYPOGRAPHY).split("\n")]
    for number, line in enumerate(lines):
        if line and not line.lstrip().startswith("#"):
            if not re.search(r"[:=]|^\s*[-%{\[]", line):
                lines[number] = ""  # the first line with any text does not look like YAML, so it is a title
            break
    lines = ["" if line.lstrip().startswith(("#", "```")) else line for line in lines]
    return textwrap.dedent("\n".join(lines))


def _check_extent(path: Path, text: str) -> None:
    """Refuse a file that is too deep or too large, from the parser's events and so without any recursion."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > DEEPEST or count > MOST_VALUES:
            _too_large(path)


def _refuse(path: Path, node: yaml.Node, problem: str) -> NoReturn:
    raise InputError(f"{path}, line {node.start_mark.line + 1}: {problem}")


def _too_large(path: Path) -> NoReturn:
    raise InputError(
        f"{path}: too large or too deeply nested, with its aliases expanded. The limits are {MOST_VALUES:,} "
        f"values and {DEEPEST} levels. Write long lists as ranges, and remove aliases of aliases."
    )


class _Builder:
    """Turns YAML nodes into Python values, and collects the `lines` and `blank` of a `Document`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0  # the values built so far, in which an alias counts each time that it is used
        self.lines: dict[tuple[str, ...], int] = {}
        self.blank: list[tuple[str, ...]] = []

    def build(self, node: yaml.Node, where: tuple[str, ...]) -> Any:
        """The value of a node. `where` is the path of keys that leads to it."""
        self.count += 1
        if self.count > MOST_VALUES or len(where) > DEEPEST:
            _too_large(self.path)
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value.lower() in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            is_real_axis = where[:1] == ("grid",) and not {"n", "seeds"} & set(where)
            if is_real_axis and _has_decimal_commas(node):
                problem = "are these decimal commas? Use decimal points, and ', ' between."
                _refuse(self.path, node, f"{'.'.join(where)}: {problem}")
            return [self.build(item, (*where, str(index))) for index, item in enumerate(node.value)]
        return self._build_mapping(node, where)

    def _build_mapping(self, node: yaml.Node, where: tuple[str, ...]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                _refuse(self.path, key, "a key must be a plain word. Check the brackets.")
            place = (*where, key.value.lower())
            if key.value == "<<":  # YAML's merge key. Of several mappings, the first takes precedence.
                merged = self.build(value, place)
                for parent in reversed(merged if isinstance(merged, list) else [merged]):
                    if not isinstance(parent, dict):
                        _refuse(self.path, key, "only a mapping can be merged with <<. Check the alias.")
                    inherited |= parent
            elif key.value in mapping:
                problem = f"duplicate key {key.value!r}, first given on line {self.lines[place]}. Keep one."
                _refuse(self.path, key, problem)
            else:
                self.lines[place] = key.start_mark.line + 1
                mapping[key.value] = self.build(value, place)
                if mapping[key.value] is None and not value.value:
                    self.blank.append(place)
        return inherited | mapping


def _has_decimal_commas(node: yaml.SequenceNode) -> bool:
    """Whether a list looks like [1,8, 2,0]: whole numbers, with a space after some of the commas only."""
    all_whole = all(isinstance(item.value, str) and item.value.lstrip("-").isdigit() for item in node.value)
    without_space = [b.start_mark.index - a.end_mark.index == 1 for a, b in pairwise(node.value)]
    return bool(node.flow_style) and all_whole and any(without_space) and not all(without_space)
