"""Turns a config into numbered runs, and gives the parameters and natural frequencies of each.

A run is one ring: a size N, a Δ, a seed, and a value on each further axis, which is a parameter of the model
that the grid varies. Runs are numbered from 0, by size, then by the further axes, then by Δ, then by seed.
The rest of the package passes these numbers around. Files identify a run by its key columns instead, since
the numbers change when a grid grows. `Sweep.keys` and `Sweep.numbers` convert between the two.

With continuation, each run starts from the final phases of the run at the previous Δ, and the runs of one
seed form a chain. Without it, every run is a chain of its own.
"""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcring.config.schema import Config
from hpcring.config.site_files import read_sites
from hpcring.errors import InputError
from hpcring.integrate.protocol import Protocol
from hpcring.model.equations import value_in
from hpcring.model.frequencies import DISTRIBUTIONS, Stream, uniforms
from hpcring.observe.recorders.base import Recorder
from hpcring.observe.recording import Recording
from hpcring.storage.contents import AN_AXIS, FORMAT_1_RECORDS, unsaid
from hpcring.storage.layout import Content, table_name
from hpcring.storage.tables import position


@dataclass(frozen=True, eq=False)
class Block:
    """The runs of one size and one equation: every point with every seed.

    A point is a Δ and a direction. With continuation, the points are in the order in which they are visited.
    The run at point p with the s-th seed has the number first + p × len(seeds) + s.
    """

    size: int  # N
    first: int  # the number of its first run
    delta: np.ndarray  # at each point
    direction: np.ndarray  # at each point: +1 going up or −1 going down in a continuation, and otherwise 0
    seeds: np.ndarray
    recorders: list[Recorder]
    protocol: Protocol  # the model, the method and the times

    @property
    def stop(self) -> int:
        """One more than the number of its last run."""
        return self.first + len(self.delta) * len(self.seeds)


class Sweep:
    """All runs of a config, as `blocks` in the order of their numbers. `total` is the number of runs."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.dynamic = config.mode == "dynamics"  # false for a threshold sweep, which integrates nothing
        self.chained = config.grid.continuation != "none"
        self.axes = config.grid.axes  # the names of the further axes
        # Whether it has that column.
        self.has_twist = bool(self.axes) or config.protocol.model.has_twisted_states
        self.blocks: list[Block] = []
        # For each size, its first block and the values on each further axis.
        self._by_size: list[tuple[Block, dict[str, list[float]]]] = []
        for size in config.grid.N:
            seeds, points, first_block = config.grid.seeds_at(size), self._points(size), len(self.blocks)
            listed = np.arange(len(seeds)) if isinstance(seeds, range) else np.array(seeds)
            for protocol in config.protocols(size):
                first = self.blocks[-1].stop if self.blocks else 0
                recorders = config.recorders(size, protocol)
                self.blocks.append(Block(size, first, *points, listed, recorders, protocol))
            self._by_size.append((self.blocks[first_block], config.grid.axes_at(size)))
        self.total, self._stops = self.blocks[-1].stop, np.array([block.stop for block in self.blocks])
        # `given` has the arrays that the user supplies in files, with a value for each site.
        files = {"model.frequencies": config.model.frequencies, "start.phases": config.start.phases}
        self.given = {key: read_sites(path, key, config.grid.N) for key, path in files.items() if path}
        frequencies = self.given.get("model.frequencies")
        if not self.dynamic and frequencies is not None and not np.ptp(frequencies):
            raise InputError(
                f"{config.model.frequencies}: equal frequencies have no threshold. Check the file."
            )

    def _points(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The Δ and the direction of each point at this size."""
        values = np.array(self.config.grid.deltas_at(size) or [0.0])
        directions = {"none": [0], "up": [1], "down": [-1], "both": [1, -1]}[self.config.grid.continuation]
        deltas = np.concatenate([values[:: direction or 1] for direction in directions])
        return deltas, np.repeat(directions, len(values))

    def block_of(self, run: int) -> Block:
        return self.blocks[bisect_right(self.blocks, run, key=lambda block: block.stop)]

    def by_block(self, runs: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """Yield each block that has some of these runs, with the indices of those in `runs`."""
        block_indices = np.searchsorted(self._stops, runs, side="right")
        order = np.argsort(block_indices, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(block_indices[order])) + 1) if len(runs) else ():
            yield self.blocks[block_indices[places[0]]], places

    def table(self, kind: str, block: Block, *, timed: bool = True) -> str:
        """The name of the block's table of this kind. If `timed`, its shape depends on the time step."""
        return table_name(kind, block.size, block.protocol.family if timed and self.axes else "")

    def chain_of(self, run: int) -> int:
        """The chain that a run belongs to, which is known by the number of its last run."""
        if not self.chained:
            return run
        block = self.block_of(run)
        return block.stop - len(block.seeds) + (run - block.first) % len(block.seeds)

    def keys(self, block: Block, runs: np.ndarray) -> Content:
        """The key columns of these runs of the block: N, seed, any further axes, delta and direction."""
        point, seed = np.divmod(runs - block.first, len(block.seeds))
        keys = {"N": np.full(len(runs), block.size), "seed": block.seeds[seed]}
        keys |= {name: np.full(len(runs), value_in(block.protocol.model, name)) for name in self.axes}
        if self.dynamic:
            keys |= {"delta": block.delta[point], "direction": block.direction[point]}
        return keys

    def numbers(self, keys: Content) -> np.ndarray:
        """The number of the run in each row of these key columns, or −1 for a run outside this grid."""
        numbers = np.full(len(keys.get("N", ())), -1)
        for block, axes in self._by_size if len(numbers) else ():
            for direction in np.unique(block.direction):
                points = np.flatnonzero(block.direction == direction)[:: direction or 1]  # by ascending Δ
                rows = np.flatnonzero((keys["N"] == block.size) & (keys.get("direction", 0) == direction))
                seed = position(block.seeds, keys["seed"][rows])
                point = position(block.delta[points], keys["delta"][rows]) if self.dynamic else 0 * seed
                found = (seed >= 0) & (point >= 0)
                equation = np.zeros_like(seed)  # which of this size's blocks each row is in
                for name, values in axes.items():
                    place = position(np.array(values), keys[name][rows])
                    found, equation = found & (place >= 0), equation * len(values) + place
                point = equation[found] * len(block.delta) + points[point[found]]
                numbers[rows[found]] = block.first + point * len(block.seeds) + seed[found]
        return numbers

    def recordings(self, block: Block, runs: np.ndarray) -> list[tuple[Recording, np.ndarray]]:
        """Split these runs of the block into groups with the same recorders, since one may skip seeds."""
        seeds = block.seeds[(runs - block.first) % len(block.seeds)]
        kinds = np.zeros(len(runs), int)  # for each run, a bit for each recorder that covers it
        for bit, recorder in enumerate(block.recorders):
            kinds |= recorder.covers(seeds) << bit
        return [
            (Recording([r for bit, r in enumerate(block.recorders) if kind >> bit & 1]), runs[kinds == kind])
            for kind in np.flatnonzero(np.bincount(kinds))
        ]

    def draw(self, size: int, seeds: np.ndarray, stream: Stream) -> np.ndarray:
        """Uniform numbers in (0, 1) of shape (seeds, sites). They depend on no rank and on no other run."""
        return uniforms(self.config.grid.base_seed, size, seeds, stream)

    def patterns(self, size: int, seeds: np.ndarray) -> np.ndarray:
        """The natural frequencies divided by Δ, of shape (seeds, sites)."""
        if "model.frequencies" in self.given:
            return np.tile(self.given["model.frequencies"], (len(seeds), 1))
        return DISTRIBUTIONS[self.config.model.distribution].pattern(self.draw(size, seeds, Stream.PATTERN))

    def protocol(self) -> dict[str, Any]:
        """The stored protocol: each config key that decides a run's result, other than the grid's axes.

        It is a flat dict, such as {"time.measure": 100.0}, and may not change between the legs of a sweep. A
        file of frequencies or phases enters as a digest of its values. A key that format 1 lacks is left out
        while it has its default, so that the protocols of old files still match.
        """
        config = self.config.resolved()
        config["record"] = {
            k: given for k, given in config["record"].items() if given or k in FORMAT_1_RECORDS
        }
        config["model"] |= dict.fromkeys(self.axes, AN_AXIS)
        config["time"]["stop_when_locked"] = self.config.time.stop_when_locked
        sections = ("model", "start", "time", "record") if self.dynamic else ("model",)
        flat = {"mode": config["mode"]} | {
            f"{s}.{key}": value for s in sections for key, value in config[s].items()
        }
        flat = {key: value for key, value in flat.items() if (key, value) not in unsaid().items()}
        flat |= {f"grid.{key}": config["grid"][key] for key in ("base_seed", "continuation")}
        if not self.dynamic:
            del flat["model.cutoff"]
        return flat | {
            key: f"sha256:{hashlib.sha256(values.data).hexdigest()[:16]}"
            for key, values in self.given.items()
        }

    def paths(self) -> dict[str, list[list[float]]]:
        """For each size, the [direction, Δ] that a continuation visits, in order. Empty without one."""
        blocks = [block for block, _ in self._by_size if self.chained]
        return {str(block.size): np.column_stack([block.direction, block.delta]).tolist() for block in blocks}
