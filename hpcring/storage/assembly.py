"""Writing the results file: all ranks copy their share of the finished rows to where the index puts them.

The copying goes in rounds, in which each rank moves a few megabytes. That bounds its memory, and between
two rounds the ranks can agree to give up.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from zlib_ng.zlib_ng import crc32, crc32_combine

from hpcring.parallel.communicator import Communicator
from hpcring.storage.additions import carry_over
from hpcring.storage.files import (
    WriteBehind,
    inherit_access,
    lay_out,
    new_draft,
    open_draft,
    publish,
    writing,
)
from hpcring.storage.layout import CHECKSUM, RUNS, Content, Header, Shapes
from hpcring.storage.lock import LockToken
from hpcring.storage.paths import folder_of
from hpcring.storage.tables import Index, Sources, Tables, rows_a_block
from hpcring.storage.writers import Slab, put

LARGEST_SHARE = 2**24  # bytes of a rank in a round
_SMALLEST_SHARE, _A_ROUND = 2**20, 2**30


@dataclass(frozen=True)
class _Piece:
    """Consecutive bytes of a dataset: whole rows, or a part of one row."""

    name: str
    corner: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    source: np.ndarray
    row: np.ndarray

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, sources: Sources) -> Slab:
        part = tuple(slice(start, start + self.shape[1]) for start in self.corner[1:])
        values = np.empty(self.shape, self.dtype)
        return Slab(self.corner, sources.read_into(values, self.name, self.source, self.row, part))


_Round = list[dict[str, _Piece]]  # for each rank, at most one piece of each dataset


class Assembly:
    """The master's plan of a results file, which is laid out as a draft."""

    def __init__(self, tables: Tables, header: Header, claim: LockToken, empty: Content) -> None:
        """`empty` has the columns of tables that may have no rows yet."""
        self._replaces_results, self._claim = claim.output in tables.sources.paths, claim
        self.draft, self.paths = new_draft(folder_of(claim.output), "results"), tables.sources.paths
        self._indices: dict[str, Index] = {}
        self._shapes: Shapes = {name: (array.shape, array.dtype) for name, array in empty.items()}
        for table, columns in tables.columns.items():
            index = tables.index(table)
            self._indices[table] = Index({}, index.source, index.row)
            for column, (shape, dtype) in columns.items():
                self._shapes[f"{table}/{column}"] = ((len(index), *shape), dtype)
        self._checksums = dict.fromkeys(self._shapes, 0)
        done = len(self._indices.get(RUNS, ()))
        attributes = header.attributes() | {"done": done, "complete": done >= header.total}
        claim.check()
        with writing(self.draft):
            lay_out(self.draft, self._shapes, attributes)

    def rounds(self, ranks: int) -> Iterator[_Round]:
        share = min(LARGEST_SHARE, max(_SMALLEST_SHARE, _A_ROUND // ranks))
        shares: _Round = [{} for _ in range(ranks)]
        rank = 0
        for piece in self._pieces(share):
            for _ in range(ranks):
                rank = (rank + 1) % ranks
                load = sum(each.size for each in shares[rank].values())
                if not load or (load + piece.size <= share and piece.name not in shares[rank]):
                    break
            else:
                yield shares
                shares = [{} for _ in range(ranks)]
            shares[rank][piece.name] = piece
        if any(shares):
            yield shares

    def _pieces(self, size: int) -> Iterator[_Piece]:
        for name, (shape, dtype) in self._shapes.items():
            rows = rows_a_block(shape, dtype, size)
            width = rows_a_block(shape[1:], dtype, size)
            for first in range(0, shape[0], rows):
                index = self._indices[name.rpartition("/")[0]]
                source, row = index.source[first : first + rows], index.row[first : first + rows]
                if len(shape) == 1:
                    yield _Piece(name, (first,), row.shape, dtype, source, row)
                    continue
                for start in range(0, shape[1], width):
                    part = (len(row), min(width, shape[1] - start), *shape[2:])
                    yield _Piece(name, (first, start), part, dtype, source, row)

    def enter(self, shares: _Round, checksums: list[dict[str, int]]) -> None:
        """Join the checksums of a round's pieces to those of the pieces before them."""
        pieces = [(piece, checksums[rank]) for rank, share in enumerate(shares) for piece in share.values()]
        for piece, found in sorted(pieces, key=lambda pair: pair[0].corner):
            name = piece.name
            self._checksums[name] = crc32_combine(self._checksums[name], found[name], piece.size)

    def column(self, name: str) -> np.ndarray:
        """A whole dataset of the draft, once the rows are in."""
        with writing(self.draft), open_draft(self.draft, "r") as file:
            return file[name][:]

    def rewrite(self, name: str, values: np.ndarray) -> None:
        with writing(self.draft), open_draft(self.draft) as file:
            file[name][:] = values
        self._checksums[name] = crc32(values)

    def complete(self) -> None:
        """Once the rows are in, add their checksums and all that the old file's user gave it."""
        with writing(self.draft):
            self._claim.check()
            with open_draft(self.draft) as file:
                for name, checksum in self._checksums.items():
                    file[name].attrs[CHECKSUM] = checksum
            if self._replaces_results:
                carry_over(self._claim.output, self.draft, self._shapes)
            inherit_access(self.draft, self._claim.output)

    def publish(self) -> None:
        with writing(self.draft):
            publish(self.draft, self._claim.output, self._claim.check)

    def discard(self) -> None:
        with suppress(OSError):
            self.draft.unlink()


def copy_rows(comm: Communicator, writer: str, plan: Assembly | None, give_up: Callable[[], bool]) -> bool:
    """Fill the draft of the master's plan, unless some rank's `give_up` says so. Collective."""
    draft, paths = comm.on_master(lambda: (plan.draft, plan.paths) if plan else (Path(), []))
    with closing(Sources(paths, once=True)) as sources:
        return _copy(comm, writer, draft, sources, plan, give_up)


def _copy(
    comm: Communicator,
    writer: str,
    draft: Path,
    sources: Sources,
    plan: Assembly | None,
    give_up: Callable[[], bool],
) -> bool:
    rounds = plan.rounds(comm.size) if plan else iter(())
    behind = WriteBehind(once=True)  # which also leaves no long wait for the end
    shares = next(rounds, [])
    while most_rows := comm.on_master(partial(_most_rows, shares)):
        blocks: dict[str, Slab] = {}
        checksums = comm.on_all(partial(_read, comm.scatter(shares), sources, blocks))
        touched = put(comm, writer, draft, most_rows, blocks)
        comm.on_all(partial(behind.start, draft) if touched else behind.wait)
        if plan:
            plan.enter(shares, checksums)
        shares = next(rounds, [])
        stopping, more = map(any, zip(*comm.allgather((give_up(), bool(shares))), strict=True))
        if stopping and more:
            return False
    comm.on_all(behind.wait)
    return True


def _most_rows(shares: _Round) -> dict[str, int]:
    pieces = sorted((piece for share in shares for piece in share.values()), key=lambda piece: piece.shape[0])
    return {piece.name: piece.shape[0] for piece in pieces}


def _read(share: dict[str, _Piece], sources: Sources, blocks: dict[str, Slab]) -> dict[str, int]:
    blocks |= {name: piece.read(sources) for name, piece in share.items()}
    return {name: block.checksum for name, block in blocks.items()}
