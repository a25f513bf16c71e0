"""Writes a new results file from the old one and the checkpoints, with the help of all MPI ranks.

The master (rank 0) makes an `Assembly`. That sorts the finished runs, and creates a draft: a file with a
temporary name, in which every dataset has its final shape but no values yet. `copy_rows` has all ranks fill
it. Then the master adds the checksums, and renames the draft to the results file.

The copying goes in rounds, in which each rank moves a few megabytes. That bounds its memory, and between two
rounds the ranks can agree to give up.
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

LARGEST_SHARE, _SMALLEST_SHARE = 2**24, 2**20  # bounds on the bytes that one rank copies in a round
_ROUND_BYTES = 2**30  # within those bounds, what all ranks together copy in a round


@dataclass(frozen=True)
class _Piece:
    """Consecutive bytes of a dataset in the new file: whole rows, or a part of one row."""

    name: str  # of the dataset, such as "runs/F"
    corner: tuple[int, ...]  # the index of its first value in the new dataset
    shape: tuple[int, ...]
    dtype: np.dtype
    source: np.ndarray  # for each of its rows, the number of the file that holds it now
    row: np.ndarray  # and the row in that file

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, sources: Sources) -> Slab:
        part = tuple(slice(start, start + self.shape[1]) for start in self.corner[1:])
        values = np.empty(self.shape, self.dtype)
        return Slab(self.corner, sources.read_into(values, self.name, self.source, self.row, part))


_Round = list[dict[str, _Piece]]  # for each rank, at most one piece of each dataset


class Assembly:
    """A results file in the making, with the origin of each of its rows. Only the master has it.

    Use it in this order: create it, `copy_rows`, `complete`, `publish`. `discard` removes an unused draft.
    """

    def __init__(self, tables: Tables, header: Header, token: LockToken, empty: Content) -> None:
        """Create the draft. `empty` has arrays of length 0 for the columns of tables that may be empty."""
        self._token, self.paths = token, tables.sources.paths
        self._replaces_results = token.output in self.paths
        self.draft = new_draft(folder_of(token.output), "results")
        self._indices: dict[str, Index] = {}
        self._shapes: Shapes = {name: (array.shape, array.dtype) for name, array in empty.items()}
        for table, columns in tables.columns.items():
            index = tables.index(table)
            self._indices[table] = Index({}, index.source, index.row)  # without the keys, to save memory
            for column, (shape, dtype) in columns.items():
                self._shapes[f"{table}/{column}"] = ((len(index), *shape), dtype)
        self._checksums = dict.fromkeys(self._shapes, 0)
        done = len(self._indices.get(RUNS, ()))
        attributes = header.attributes() | {"done": done, "complete": done >= header.total}
        token.check()
        with writing(self.draft):
            lay_out(self.draft, self._shapes, attributes)

    def rounds(self, ranks: int) -> Iterator[_Round]:
        """Deal the pieces out to the ranks in turn. A round is complete when no rank can take the next."""
        share = min(LARGEST_SHARE, max(_SMALLEST_SHARE, _ROUND_BYTES // ranks))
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
        """Cut each dataset into pieces of about `size` bytes. Longer rows are cut along the second axis."""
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

    def add_checksums(self, shares: _Round, checksums: list[dict[str, int]]) -> None:
        """Extend each dataset's checksum by those of a round's pieces. `checksums` has a dict per rank."""
        pieces = [(piece, checksums[rank]) for rank, share in enumerate(shares) for piece in share.values()]
        for piece, found in sorted(pieces, key=lambda pair: pair[0].corner):
            name = piece.name
            self._checksums[name] = crc32_combine(self._checksums[name], found[name], piece.size)

    def column(self, name: str) -> np.ndarray:
        """A whole dataset of the draft, once the rows are in."""
        with writing(self.draft), open_draft(self.draft, "r") as file:
            return file[name][:]

    def rewrite(self, name: str, values: np.ndarray) -> None:
        """Replace a whole dataset of the draft, and its checksum."""
        with writing(self.draft), open_draft(self.draft) as file:
            file[name][:] = values
        self._checksums[name] = crc32(values)

    def complete(self) -> None:
        """Once the rows are in, store their checksums, and copy the old file's additions and permissions."""
        with writing(self.draft):
            self._token.check()
            with open_draft(self.draft) as file:
                for name, checksum in self._checksums.items():
                    file[name].attrs[CHECKSUM] = checksum
            if self._replaces_results:
                carry_over(self._token.output, self.draft, self._shapes)
            inherit_access(self.draft, self._token.output)

    def publish(self) -> None:
        """Rename the draft to the results file, provided that this leg still holds the lock."""
        with writing(self.draft):
            publish(self.draft, self._token.output, self._token.check)

    def discard(self) -> None:
        with suppress(OSError):
            self.draft.unlink()


def copy_rows(comm: Communicator, writer: str, plan: Assembly | None, give_up: Callable[[], bool]) -> bool:
    """Copy all rows into the draft. All ranks call this, and `plan` is None on all but the master.

    `writer` is "mpio" or "rank0" (see `writers.py`). Each rank calls `give_up` after each round. If any says
    yes while rounds are left, the draft stays incomplete and the result is False.
    """
    draft, paths = comm.on_master(lambda: (plan.draft, plan.paths) if plan else (Path(), []))
    rounds = plan.rounds(comm.size) if plan else iter(())
    background = WriteBehind(once=True)  # syncing as we go leaves no long wait for the end
    shares = next(rounds, [])
    with closing(Sources(paths, once=True)) as sources:
        while most_rows := comm.on_master(partial(_most_rows, shares)):
            slabs: dict[str, Slab] = {}
            checksums = comm.on_all(partial(_read, comm.scatter(shares), sources, slabs))
            touched = put(comm, writer, draft, most_rows, slabs)
            comm.on_all(partial(background.start, draft) if touched else background.wait)
            if plan:
                plan.add_checksums(shares, checksums)
            shares = next(rounds, [])
            stop_wanted, rounds_left = zip(*comm.allgather((give_up(), bool(shares))), strict=True)
            if any(stop_wanted) and any(rounds_left):
                return False
        comm.on_all(background.wait)
    return True


def _most_rows(shares: _Round) -> dict[str, int]:
    """For each dataset in a round, the number of rows in its longest piece."""
    pieces = sorted((piece for share in shares for piece in share.values()), key=lambda piece: piece.shape[0])
    return {piece.name: piece.shape[0] for piece in pieces}


def _read(share: dict[str, _Piece], sources: Sources, slabs: dict[str, Slab]) -> dict[str, int]:
    """Read this rank's pieces into `slabs`, and return their checksums."""
    slabs |= {name: piece.read(sources) for name, piece in share.items()}
    return {name: slab.checksum for name, slab in slabs.items()}
