"""A config spelt out as numbered runs, with the frequencies and start of each."""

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
    """The runs of one size and equation. That at point p with the s-th seed is number first + p × seeds + s.

    With continuation the points are in the order in which they are visited, and the runs of one seed
    form a chain. Without it every run is a chain of its own.
    """

    size: int
    first: int
    delta: np.ndarray  # a value a point
    direction: np.ndarray
    seeds: np.ndarray
    recorders: list[Recorder]
    protocol: Protocol

    @property
    def stop(self) -> int:
        return self.first + len(self.delta) * len(self.seeds)


class Sweep:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.dynamic = config.mode == "dynamics"
        self.chained = config.grid.continuation != "none"
        self.axes = config.grid.axes
        self.has_twist = bool(self.axes) or config.protocol.model.has_twisted_states  # as a column
        self.blocks: list[Block] = []
        self._by_size: list[tuple[Block, dict[str, list[float]]]] = []  # its first block, and the axes
        for size in config.grid.N:
            seeds, points, known = config.grid.seeds_at(size), self._points(size), len(self.blocks)
            listed = np.arange(len(seeds)) if isinstance(seeds, range) else np.array(seeds)
            for protocol in config.protocols(size):
                first = self.blocks[-1].stop if self.blocks else 0
                self.blocks.append(
                    Block(size, first, *points, listed, config.recorders(size, protocol), protocol)
                )
            self._by_size.append((self.blocks[known], config.grid.axes_at(size)))
        self.total, self._stops = self.blocks[-1].stop, np.array([block.stop for block in self.blocks])
        files = {"model.frequencies": config.model.frequencies, "start.phases": config.start.phases}
        self.given = {key: read_sites(path, key, config.grid.N) for key, path in files.items() if path}
        if (
            not self.dynamic
            and "model.frequencies" in self.given
            and not np.ptp(self.given["model.frequencies"])
        ):
            raise InputError(
                f"{config.model.frequencies}: equal frequencies have no threshold. Check the file."
            )

    def _points(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        values = np.array(self.config.grid.deltas_at(size) or [0.0])
        ways = {"none": [0], "up": [1], "down": [-1], "both": [1, -1]}[self.config.grid.continuation]
        return np.concatenate([values[:: way or 1] for way in ways]), np.repeat(ways, len(values))

    def block_of(self, run: int) -> Block:
        return self.blocks[bisect_right(self.blocks, run, key=lambda block: block.stop)]

    def by_block(self, runs: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """Each block that has some of these runs, with their places among them."""
        homes = np.searchsorted(self._stops, runs, side="right")
        order = np.argsort(homes, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(homes[order])) + 1) if len(runs) else ():
            yield self.blocks[homes[places[0]]], places

    def table(self, kind: str, block: Block, *, timed: bool = True) -> str:
        return table_name(kind, block.size, block.protocol.family if timed and self.axes else "")

    def chain_of(self, run: int) -> int:
        """A chain goes by the number of its last run."""
        if not self.chained:
            return run
        block = self.block_of(run)
        return block.stop - len(block.seeds) + (run - block.first) % len(block.seeds)

    def keys(self, block: Block, runs: np.ndarray) -> Content:
        """The columns that name these runs in a file."""
        point, seed = np.divmod(runs - block.first, len(block.seeds))
        keys = {"N": np.full(len(runs), block.size), "seed": block.seeds[seed]}
        keys |= {name: np.full(len(runs), value_in(block.protocol.model, name)) for name in self.axes}
        return (
            keys | {"delta": block.delta[point], "direction": block.direction[point]}
            if self.dynamic
            else keys
        )

    def numbers(self, keys: Content) -> np.ndarray:
        """The reverse of `keys`; −1 for a run outside this grid."""
        numbers = np.full(len(keys.get("N", ())), -1)
        for block, axes in self._by_size if len(numbers) else ():
            for way in np.unique(block.direction):
                points = np.flatnonzero(block.direction == way)[:: way or 1]
                rows = np.flatnonzero((keys["N"] == block.size) & (keys.get("direction", 0) == way))
                seed = position(block.seeds, keys["seed"][rows])
                point = position(block.delta[points], keys["delta"][rows]) if self.dynamic else 0 * seed
                found, equation = (seed >= 0) & (point >= 0), 0 * seed
                for name, values in axes.items():
                    place = position(np.array(values), keys[name][rows])
                    found, equation = found & (place >= 0), equation * len(values) + place
                point = equation[found] * len(block.delta) + points[point[found]]
                numbers[rows[found]] = block.first + point * len(block.seeds) + seed[found]
        return numbers

    def recordings(self, block: Block, runs: np.ndarray) -> list[tuple[Recording, np.ndarray]]:
        """These runs of the block, in groups that have the same recorders."""
        seeds = block.seeds[(runs - block.first) % len(block.seeds)]
        kinds = np.zeros(len(runs), int)
        for bit, recorder in enumerate(block.recorders):
            kinds |= recorder.covers(seeds) << bit
        return [
            (Recording([r for bit, r in enumerate(block.recorders) if kind >> bit & 1]), runs[kinds == kind])
            for kind in np.flatnonzero(np.bincount(kinds))
        ]

    def draw(self, size: int, seeds: np.ndarray, stream: Stream) -> np.ndarray:
        return uniforms(self.config.grid.base_seed, size, seeds, stream)

    def patterns(self, size: int, seeds: np.ndarray) -> np.ndarray:
        """ω/Δ, a row a seed."""
        if "model.frequencies" in self.given:
            return np.tile(self.given["model.frequencies"], (len(seeds), 1))
        return DISTRIBUTIONS[self.config.model.distribution].pattern(self.draw(size, seeds, Stream.PATTERN))

    def protocol(self) -> dict[str, Any]:
        """All but N, the axes and seed that decides what is stored for a run. Files count by their numbers.

        A key that format 1 lacks is left out while it has its default, so old files compare as they are.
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
        """With continuation, the (direction, Δ) that each size visits, in order."""
        blocks = [block for block, _ in self._by_size if self.chained]
        return {str(block.size): np.column_stack([block.direction, block.delta]).tolist() for block in blocks}
