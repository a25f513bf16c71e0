"""Reads a table's size or x from its name, which is that of its file and folders, or its keys in a dict.

A name may hold several numbers, as L64_p0.645_run3.dat does. They are told apart by their mark, which is the
word before each, and by how they differ from one table to the next.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise, takewhile
from pathlib import Path
from typing import Literal, NamedTuple

from hpcring.errors import InputError
from hpcring.tables.names import COUNTERS, GAP, SIZE_MARK, TIME_NAMES, stem
from hpcring.tables.table import Table

Role = Literal["size", "x"]
Field = tuple[int, int, str]  # the depth, place and mark of a number

_POWER = r"[0-9]{1,2}(?:\^|\*\*)[0-9]{1,2}(?![0-9])"  # as in 2^10
_SCALE = r"(?:[eE][-+]?[0-9]{1,2}(?!\.?[0-9])|[kM](?![A-Za-z0-9]))?"  # as in 1e3 or 1k
_PLAIN = re.compile(rf"{_POWER}|[0-9]+(?:\.[0-9]+)?{_SCALE}")
# Outside a size, a comma or a p between digits is a decimal sign too, and a leading zero may be left out.
_DECIMAL = r"[0-9]+(?:\.[0-9]+|[,p][0-9]+(?![.,p]?[0-9]))?|\.[0-9]+(?!\.?[0-9])"
_ANY = re.compile(rf"{_POWER}|(?:{_DECIMAL}){_SCALE}")
_LONGEST = 255  # the characters of a name that are read; the name of a file has no more
_PREFIXES = {"k": 1e3, "M": 1e6}


class InName(NamedTuple):
    value: float
    name: str  # the part of the table's name that holds it
    notes: list[str]  # what is in doubt about it


@dataclass(frozen=True)
class _Number:
    name: str  # of the file, the folder or the key
    depth: int  # 0 in the table's own name, 1 in that of its folder, and so on
    place: int  # how many numbers come before it in that name
    start: int
    text: str

    @property
    def before(self) -> str:
        return self.name[: self.start]

    @cached_property
    def mark(self) -> str:
        return re.split(r"[\W\d_]", self.before.rstrip(" _=-"))[-1]

    @property
    def field(self) -> Field:
        """What it shares with the corresponding number in the name of another table."""
        return self.depth, self.place, self.mark

    @property
    def counts_runs(self) -> bool:
        return self.mark.lower() in COUNTERS

    @cached_property
    def value(self) -> float:
        digits, *power = re.split(r"\^|\*\*", re.sub("[,p]", ".", self.text.rstrip("kM")))
        return float(digits) ** int(power[0]) if power else float(digits) * self.prefix

    @property
    def prefix(self) -> float:
        return _PREFIXES.get(self.text[-1], 1.0)

    @cached_property
    def role(self) -> Role | None:
        """What its mark says that it is."""
        if self.value > 0 and self.value.is_integer() and re.search(f"{SIZE_MARK}{GAP}$", self.before):
            return "size"
        return "x" if self.mark.lower() in TIME_NAMES["x"] and self.mark != "t" else None  # t is the time


def _numbers_in(name: str, depth: int) -> list[_Number]:
    text, end = (name if depth else stem(Path(name)))[:_LONGEST], 0
    numbers: list[_Number] = []
    while found := _ANY.search(text, end):
        plain = _PLAIN.search(text, found.start())
        assert plain is not None
        number, other = (_Number(name, depth, len(numbers), each.start(), each[0]) for each in (found, plain))
        # L64p5 has the size 64, and the point in fort.16 is no decimal sign.
        after_word = number.text[0] == "." and number.before[-1:].isalnum()
        numbers.append(other if other.role == "size" or (after_word and number.role != "x") else number)
        end = numbers[-1].start + len(numbers[-1].text)
    return numbers


class TableNames:
    """The names of all the tables of one fit, which are given as paths."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(dict.fromkeys(paths))

    @cached_property
    def _numbers(self) -> dict[Path, list[_Number]]:
        """Those in each table's own name and its folder's, and in any higher folders that differ."""
        levels = zip(*(path.parts for path in self.paths), strict=False)
        shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
        parts = {path: path.parts[max(min(shared, len(path.parts) - 2), 0) :] for path in self.paths}
        return {
            path: [number for depth, name in enumerate(own[::-1]) for number in _numbers_in(name, depth)]
            for path, own in parts.items()
        }

    @cached_property
    def _all_numbers(self) -> list[_Number]:
        return list(chain.from_iterable(self._numbers.values()))

    @cached_property
    def _values(self) -> dict[Field, set[float]]:
        """The values that each field takes in all the names."""
        values = defaultdict(set)
        for number in self._all_numbers:
            values[number.field].add(number.value)
        return values

    @cached_property
    def _consecutive(self) -> set[Field]:
        """The fields that go 1, 2, 3 and so on, from any whole number, and are written as digits alone."""
        steps = {field for field, own in self._values.items() if max(own) - min(own) == len(own) - 1 > 0}
        return steps - {each.field for each in self._all_numbers if not each.text.isdigit()}

    @cached_property
    def _varying(self) -> set[Field]:
        """The fields that have several values, or one that some name lacks altogether."""
        common = set.intersection(*({each.value for each in own} for own in self._numbers.values()))
        return {field for field, own in self._values.items() if len(own) > 1 or not own <= common}

    @cached_property
    def _marks_without_gap(self) -> set[str]:
        return {each.mark for each in self._all_numbers if each.before[-1:].isalpha()}

    def marked(self, table: Table, chosen: Mapping[str, str], roles: Sequence[Role]) -> list[Role]:
        """Those `roles` for which the user has `chosen` no column but a mark in the name, as W for W032."""
        marks = {role: chosen[role] for role in roles if role in chosen}
        return [role for role, mark in marks.items() if not table.has(mark) and self._after(table.path, mark)]

    def _after(self, path: Path, mark: str) -> list[_Number]:
        return [each for each in self._numbers[path] if re.search(f"{re.escape(mark)}{GAP}$", each.before)]

    def find(self, path: Path, role: Role, mark: str | None = None, *, sure: bool = False) -> InName | None:
        """The size or the x of a table, or None if its name gives none, or several that are as likely.

        With the user's own `mark`, it is a number after that. With `sure`, it must have a usual mark.
        """
        numbers = self._after(path, mark) if mark else self._numbers[path]
        marked = [each for each in numbers if mark or each.role == role]
        others = [] if sure else [each for each in numbers if each not in marked and each.role != "size"]
        best = self._likeliest(marked, others, role)
        if len({each.value for each in best}) != 1:
            return None
        number, notes = best[0], []
        if number not in marked:
            notes += self._doubts(path, number, role)
        if number.prefix > 1:
            notes.append("In the names of the tables, k is read as 1000 and M as 1,000,000.")
        if role == "size":
            return InName(number.value, number.name, notes)
        self._refuse_underscore_as_point(path, number)
        sign, doubts = self._sign(number)
        return InName(sign * number.value, number.name, notes + doubts)

    def _likeliest(self, marked: list[_Number], others: list[_Number], role: Role) -> list[_Number]:
        """Of the numbers in one name, those most likely to have the role. The `marked` ones follow its mark.

        The groups below are tried in turn, and within one the table's own name comes before its folders.
        """

        def varying(numbers: list[_Number]) -> list[_Number]:
            return [each for each in numbers if each.field in self._varying]

        def is_only_size(number: _Number) -> bool:
            sizes = {each.value for each in marked if (each.role, each.depth) == ("size", number.depth)}
            return len(sizes) < 2

        numbers = sorted([*marked, *others], key=lambda each: each.place)
        possible = [
            each for each in numbers if not each.counts_runs and (role == "x" or each.value.is_integer())
        ]
        groups = [
            varying(marked),
            # A size such as L16 holds even if all tables share it. Numbers that vary are then settings.
            [each for each in marked if role == "size" and is_only_size(each)],
            [each for each in varying(possible) if each.field not in self._consecutive],
            varying(possible),
            [
                each
                for each in numbers
                if each in marked or (each in possible and not each.value.is_integer())
            ],
            varying(numbers),
            [each for each in numbers if not each.depth and (role == "x" or len(self.paths) == 1)],
        ]
        group = next(filter(None, groups), [])
        nearest = min((each.depth for each in group), default=0)
        return [each for each in group if each.depth == nearest]

    def _doubts(self, path: Path, number: _Number, role: Role) -> list[str]:
        """A note if the number may only count the tables. Raises InputError if it surely does."""
        signs = number.counts_runs, number.field in self._consecutive
        if all(signs):
            example = "data_L128.dat" if role == "size" else "data_p0.645.dat"
            raise InputError(
                f"{path}: no column has the {role}, and the {number.text} in its name seems to count the "
                f"runs. Add a column, or name the file as in {example}. "
                f"If that number is the {role}, write --columns {role}={number.mark}."
            )
        note = f"The {role} is read from numbers in the names that may only count the runs. Check its values."
        return [note] if any(signs) else []

    def _refuse_underscore_as_point(self, path: Path, number: _Number) -> None:
        """Raise InputError for a name such as p0_645, which may hold one number or two."""
        own = [each for each in self._numbers[path] if each.depth == number.depth]
        for first, second in pairwise(own):
            joined = f"{first.text}_{second.text}"
            if (
                number in (first, second)
                and second.before.endswith(f"{first.text}_")
                and re.fullmatch("[0-9]+_[0-9]+", joined)
                and second.field in self._varying
                and (first.role == "x" or (first.text == "0" and not first.counts_runs))
            ):
                raise InputError(
                    f"{path}: {joined} in its name may be {joined.replace('_', '.')} or two numbers. "
                    "Write x with a decimal point, as in density_p0.645.dat, or give it a column."
                )

    def _sign(self, number: _Number) -> tuple[int, list[str]]:
        """The sign of an x, and a note if that is in doubt.

        In p=-0.5 and p_-0.5 the hyphen is a minus sign. In p-0.5 it is one only if another table is named
        like p0.5, since it may also just separate the two.
        """
        if not number.before.endswith("-"):
            return 1, []
        if re.search("(?:^|[=_ ])-$", number.before) or number.mark in self._marks_without_gap:
            return -1, []
        return 1, [
            "The hyphen before x in the files' names was not read as a minus sign. "
            "For a negative x, write p=-0.5."
        ]
