"""A YAML reader that reads what people mean.

Every scalar stays the text that was typed, so `1e5`, `010` and `1:30:00` reach their field unspoilt.
Duplicate keys are refused, and so is anything so deep or so large, aliases expanded, that it is no config.
"""

import re
import textwrap
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import yaml

from hpcring.errors import InputError
from hpcring.model.equations import possible_axes
from hpcring.text import read_text

LARGEST_FILE = 4 * 2**20
MOST_VALUES = 300_000
DEEPEST = 20

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TYPOGRAPHY = str.maketrans("“”„‘’–", '"""\'\'-')


@dataclass(frozen=True)
class Document:
    content: Any
    lines: dict[tuple[str, ...], int]  # where each key stands, by its path in lower case
    blank: list[tuple[str, ...]] = field(default_factory=list)  # the keys with nothing after their colon


def read_yaml(path: Path) -> Document:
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
            "Check the indentation, the brackets, and that a space follows each colon."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(
            f"{path}: not valid YAML ({str(error).splitlines()[0]}). Save it as plain text."
        ) from None
    if len(nodes) > 1:
        raise InputError(
            f"{path}, line {nodes[1].start_mark.line + 1}: a second document. Keep one config a file."
        )
    builder = _Builder(path)
    return Document(builder.build(nodes[0], ()) if nodes else {}, builder.lines, builder.blank)


def _tidy(text: str) -> str:
    """Undo what editors and copying do, and keep every line's number."""
    tab = min(
        map(len, re.findall(r"^ +(?=[^\s#])", text, re.MULTILINE)), default=2
    )  # one level of indentation
    lines = [line.rstrip().expandtabs(tab) for line in text.translate(_TYPOGRAPHY).split("\n")]
    for number, line in enumerate(lines):
        if line and not line.lstrip().startswith("#"):
            if not re.search(r"[:=]|^\s*[-%{\[]", line):
                lines[number] = ""  # a title
            break
    lines = ["" if line.lstrip().startswith(("#", "```")) else line for line in lines]
    return textwrap.dedent("\n".join(lines))


def _check_extent(path: Path, text: str) -> None:
    """On the stream of events, before anything recurses."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > DEEPEST or count > MOST_VALUES:
            _too_large(path)


def _too_large(path: Path) -> NoReturn:
    raise InputError(
        f"{path}: too large or too deeply nested, with its aliases expanded. The limits are {MOST_VALUES:,} "
        f"values and {DEEPEST} levels. Write long lists as ranges, and remove aliases of aliases."
    )


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0
        self.lines: dict[tuple[str, ...], int] = {}
        self.blank: list[tuple[str, ...]] = []

    def _refuse(self, node: yaml.Node, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: yaml.Node, where: tuple[str, ...]) -> Any:
        self.count += 1
        if self.count > MOST_VALUES or len(where) > DEEPEST:
            _too_large(self.path)
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value.lower() in ("", "~", "null") else node.value
        if isinstance(node, yaml.SequenceNode):
            if where and where[-1] in ("delta", "scaled", *possible_axes()) and _has_decimal_commas(node):
                self._refuse(
                    node,
                    f"{'.'.join(where)}: are these decimal commas? Use decimal points, and ', ' between.",
                )
            return [self.build(item, (*where, str(index))) for index, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                self._refuse(key, "a key must be a plain word. Check the brackets.")
            place = (*where, key.value.lower())
            if key.value == "<<":
                merged = self.build(value, place)
                for parent in reversed(merged if isinstance(merged, list) else [merged]):
                    if not isinstance(parent, dict):
                        self._refuse(key, "only a mapping can be merged with <<. Check the alias.")
                    inherited |= parent
            elif key.value in mapping:
                self._refuse(
                    key, f"duplicate key {key.value!r}, first given on line {self.lines[place]}. Keep one."
                )
            else:
                self.lines[place] = key.start_mark.line + 1
                mapping[key.value] = self.build(value, place)
                if mapping[key.value] is None and not value.value:
                    self.blank.append(place)
        return inherited | mapping


def _has_decimal_commas(node: yaml.SequenceNode) -> bool:
    """As in [1,8, 2,0]: whole numbers, with a space after some commas only."""
    items = node.value
    if not node.flow_style or not all(
        isinstance(i.value, str) and i.value.lstrip("-").isdigit() for i in items
    ):
        return False
    return len({b.start_mark.index - a.end_mark.index == 1 for a, b in pairwise(items)}) > 1
