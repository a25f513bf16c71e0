"""Finds the names of a text table's columns, among the lines above its rows.

A header is one line of names; or several, as pandas and spreadsheets write them, which are joined column by
column; or a list of comments such as `# 1: size`.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from hpcring.errors import InputError
from hpcring.tables.cells import Cells
from hpcring.tables.notation import Kind, kind_of

_NO_NAME = re.compile(r"[(\[].*[)\]]|(?i:columns?):")  # a unit in brackets, or a leading "columns:"
_UNNAMED = re.compile(r"Unnamed: .*")  # what pandas puts into an empty cell of a header
_LISTED = re.compile(r"(?i:col(?:umn)?\.? *)?[(\[]?([0-9]{1,3})[ :=.)\]-]+(\D.*)")


def column_names(cells: Cells, known: Callable[[str], bool], signs: list[int]) -> list[str]:
    """The names of the columns, or empty ones if there is no header.

    The main line of the header is that of the right width with the most `known` names. It needs one, or two
    if it is a comment. `signs` are the places of the columns that hold a lone ±.
    """
    lines = [(_fitted(line, cells, known, signs), comment) for line, comment in cells.headers if any(line)]
    best, most = None, 0
    for index, (names, comment) in enumerate(lines):
        hits = sum(map(known, names))
        if len(names) == cells.width and hits > max(most, 1 if comment else 0):
            best, most = index, hits
        elif not most and not comment and hits >= 3 and hits == len(names):
            raise InputError(
                f"{cells.path}, line {cells.line_numbers[0]}: {cells.width} columns under a header of "
                f"{len(names)}. Decimal commas need a separator other than the comma."
            )
    if best is None:
        return _listed(cells, known)
    main, in_comments = lines[best]
    places = sorted(cells.filled.difference(signs, [place + 1 for place in signs]))
    above, below = (
        [
            [names[place] for place in places]
            for names, comment in part
            if (len(names), comment) == (cells.width, in_comments)
        ]
        for part in (lines[best + 1 :], lines[:best][::-1])
    )
    completed = dict(zip(places, _completed([main[place] for place in places], above, below), strict=True))
    return [completed.get(place, name) for place, name in enumerate(main)]


def _fitted(line: list[str], cells: Cells, known: Callable[[str], bool], signs: list[int]) -> list[str]:
    """The names in a line, with empty ones for the columns that a header usually passes over."""
    names = ["" if _UNNAMED.fullmatch(cell) else cell for cell in line if not _NO_NAME.fullmatch(cell)]
    while len(names) > cells.width and not names[-1]:
        names.pop()
    if signs and (unnamed := {len(signs): 1, 2 * len(signs): 2}.get(cells.width - len(names))):
        for place in signs:  # the ± has no name, and perhaps the error has none
            names[place:place] = [""] * unnamed
    elif len(names) == cells.width - 1 and sum(map(known, names)) >= 3:
        # A missing name is that of an empty last column, or of the row numbers.
        names.insert(0 if cells.width - 1 in cells.filled else cells.width, "")
    return names


def _completed(main: list[str], above: list[list[str]], below: list[list[str]]) -> list[str]:
    """Join the main line with those `above` and `below` it, each given the nearest first, as needed."""
    if _is_complete(main):
        return main
    lines, index_names = [main, *below], []
    if (below or above) and lines[-1][0] and not lines[-1][-1]:
        # pandas writes the names of the index on a last line, which is empty over the data.
        index_names = lines.pop()
    if len(lines) > 1:  # units below a name that stands alone add nothing to it
        repeated = [not name or main.count(name) > 1 for name in main]
        lines[1:] = [[cell * need for cell, need in zip(line, repeated, strict=True)] for line in lines[1:]]

    def names() -> list[str]:
        # Over the index, pandas writes what each line of the header stands for, such as L over 8, 16, 32.
        titles = [line[0] if index_names else "" for line in lines]
        found = joined_names(_spread(lines), titles) if lines else index_names
        return [own or name for own, name in zip(index_names or found, found, strict=True)]

    for line in above:
        groups = index_names or not _is_complete(line)  # a name that stands over several columns
        if not (groups and any(line[1:])) or (line[0] and _is_complete(names())):
            break  # this is a title
        lines.insert(0, line)
    return names()


def _is_complete(names: list[str]) -> bool:
    """Whether each column has a name of its own. The first may be that of the row numbers."""
    return all(names[1:]) and len(set(names)) == len(names)


def _spread(lines: list[list[str]]) -> list[list[str]]:
    """Repeat a name over the empty cells to its right that have a name below, as under a merged cell."""
    lines = [list(line) for line in lines]
    for line, lower in reversed(list(pairwise(lines))):
        for place in range(1, len(line)):
            if not line[place] and lower[place] and lower[place - 1]:
                line[place] = line[place - 1]
    return lines


def joined_names(lines: Sequence[Sequence[str]], titles: Sequence[str]) -> list[str]:
    """One name for each column of a header of several lines, as in "m L=8". Each line may have a title."""

    def word(cell: str, title: str) -> str:
        return f"{title}={cell}" if title and kind_of(cell) is Kind.NUMBER else cell

    return [" ".join(filter(None, map(word, column, titles))) for column in zip(*lines, strict=True)]


def _listed(cells: Cells, known: Callable[[str], bool]) -> list[str]:
    """The names from comments that each describe one column by its number, if two of them are `known`."""
    texts = (" ".join(line).strip() for line, comment in cells.headers if comment)
    found = {int(match[1]): match[2].strip() for match in map(_LISTED.fullmatch, texts) if match}
    names = [found.get(place + 1, "") for place in range(cells.width)]
    return names if all(names) and sum(map(known, names)) >= 2 else [""] * cells.width
