"""Turns a config into numbered runs, and gives the parameters and natural frequencies of each.

A run is one ring: a size N, a Δ, a seed, and a value on each further axis, which is a parameter of the model
that the grid varies. Runs are numbered from 0, by size, then by the further axes, then by Δ, then by seed.
The rest of the package passes these numbers around. Files identify a run by its key columns instead, since
the numbers change when a grid grows. `Sweep.keys` and `Sweep.numbers` convert between the two.

With continuation, each run starts from the final phases of the run at the previous value on one axis, and the
runs that follow each other in this way form a chain. Without it, every run is a chain of its own. A further
axis that a continuation follows varies faster than the other further axes, in the order of the visit.

With a goal, each point has a number for every seed that it may come to need, and `rounds.py` says which are
run. A searched axis counts as one value, and each run gets its own position on it through `Sweep.place`.
"""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from hpcring.config.schema import Config
from hpcring.config.site_files import read_sites
from hpcring.engine.protocol import Protocol
from hpcring.errors import InputError
from hpcring.model.frequencies import DISTRIBUTIONS, Stream, uniforms
from hpcring.observe.recorders.base import Recorder
from hpcring.observe.recording import Recording
from hpcring.storage.contents import ALONG, AN_AXIS, FORMAT_1_RECORDS, Contents, unsaid
from hpcring.storage.layout import Content, Header, table_name
from hpcring.storage.tables import position

_DIRECTIONS = {"none": [0], "up": [1], "down": [-1], "both": [1, -1]}


@dataclass(frozen=True, eq=False)
class Block:
    """The runs of one size and one equation: every point with every seed.

    A point is a Δ and a direction. With continuation along Δ, the points are in the order in which they are
    visited. The run at point p with the s-th seed has the number first + p × len(seeds) + s.
    """

    size: int  # N
    first: int  # the number of its first run
    delta: np.ndarray  # at each point
    direction: np.ndarray  # at each point: +1 going up or −1 going down in a continuation, and otherwise 0
    seeds: np.ndarray
    recorders: list[Recorder]
    protocol: Protocol  # the model, the method and the times
    values: dict[str, float]  # on the further axes
    # The first run at each place along its chains, which may also pass through other blocks.
    places: range

    @property
    def sites(self) -> int:
        return self.protocol.model.lattice.sites(self.size)

    def place_in_chain(self, runs: np.ndarray) -> np.ndarray:
        return (runs - self.places.start) // self.places.step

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
        self.along = config.grid.along  # the axis of a continuation
        self.searched = next(iter(config.grid.searches), None)  # the axis of a search
        self.blocks: list[Block] = []
        self._firsts: dict[int, Block] = {}  # the first block of each size
        for size in config.grid.N:
            self._add_blocks(size)
        self.lattice = self.blocks[0].protocol.model.lattice
        # Whether it has that column.
        self.has_twist = bool(self.axes) or any(
            each.protocol.model.has_twisted_states for each in self.blocks
        )
        self.total, self._stops = self.blocks[-1].stop, np.array([block.stop for block in self.blocks])
        self._positions = np.full(self.total if self.searched else 0, np.nan)  # of each run, once placed
        self._moved: dict[tuple[Block, float], Block] = {}  # a block at one such position
        self._extremes: dict[int, np.ndarray] = {}  # those that have been drawn, by size
        # `given` has the arrays that the user supplies in files, with a value for each site.
        files = {"model.frequencies": config.model.frequencies, "start.phases": config.start.phases}
        self.given = {
            key: read_sites(path, key, config.grid.N, self.lattice) for key, path in files.items() if path
        }
        frequencies = self.given.get("model.frequencies")
        if not self.dynamic and frequencies is not None and not np.ptp(frequencies):
            raise InputError(
                f"{config.model.frequencies}: equal frequencies have no threshold. Check the file."
            )

    def _visits(self, size: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each axis, slowest first and Δ last: its values in the order of the runs, and directions."""
        grid, visits = self.config.grid, {}
        axes = dict(sorted(grid.axes_at(size).items(), key=lambda axis: axis[0] == self.along))
        for name, values in (axes | {"delta": grid.deltas_at(size) or [0.0]}).items():
            if name == self.searched:
                values = [values[len(values) // 2]]
            directions = _DIRECTIONS[grid.continuation] if name == self.along else [0]
            visited = np.concatenate([values[:: direction or 1] for direction in directions])
            visits[name] = visited, np.repeat(directions, len(values))
        return visits

    def _add_blocks(self, size: int) -> None:
        config, visits, seeds = self.config, self._visits(size), self.config.seeds_at(size)
        listed = np.arange(len(seeds)) if isinstance(seeds, range) else np.array(seeds)
        deltas, ways = visits["delta"]
        along_delta, length = self.along == "delta", len(visits[self.along][0])
        stride = len(listed) * (1 if along_delta else len(deltas))  # from a run to the next in its chain
        for indices in product(*(range(len(values)) for values, _ in list(visits.values())[:-1])):
            values = {
                name: float(visits[name][0][index]) for name, index in zip(visits, indices, strict=False)
            }
            protocol, first = config.protocol_at(values, size), self.blocks[-1].stop if self.blocks else 0
            start = first if along_delta else first - indices[-1] * stride
            direction = ways if along_delta else np.full(len(deltas), visits[self.along][1][indices[-1]])
            places, recorders = (
                range(start, start + length * stride, stride),
                config.recorders(size, protocol),
            )
            self.blocks.append(
                Block(size, first, deltas, direction, listed, recorders, protocol, values, places)
            )
            self._firsts.setdefault(size, self.blocks[-1])

    @property
    def contents(self) -> Contents:
        """What its files say about their own parameters and records."""
        return Contents.here(self.config.names, self.blocks[0].recorders)

    @cached_property
    def outline(self) -> "Sweep":
        """A plain grid with the kinds of run that this sweep may do: itself, unless it is a search."""
        return Sweep(self.config.without_goal()) if self.searched else self

    def place(self, runs: np.ndarray, positions: np.ndarray | None) -> None:
        """Give these runs of a search their values on the searched axis. None leaves them as they are."""
        if positions is not None:
            self._positions[runs] = positions

    def positions(self, runs: np.ndarray) -> np.ndarray | None:
        """The values that these runs were given by `place`, or None if the sweep is not a search."""
        return self._positions[runs] if self.searched else None

    def block_of(self, run: int) -> Block:
        """The block of this run. In a search, that is a copy at the run's own position."""
        block = self.blocks[bisect_right(self.blocks, run, key=lambda block: block.stop)]
        if not self.searched or np.isnan(position := float(self._positions[run])):
            return block
        if (block, position) not in self._moved:
            self._moved[block, position] = self._at(block, self.searched, position)
        return self._moved[block, position]

    def _at(self, block: Block, axis: str, position: float) -> Block:
        if axis == "delta":
            return replace(block, delta=np.array([position]))
        values = block.values | {axis: position}
        protocol = self.config.protocol_at(values, block.size)
        recorders = self.config.recorders(block.size, protocol)
        return replace(block, values=values, protocol=protocol, recorders=recorders)

    def by_block(self, runs: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """Yield each block that has some of these runs, with the indices of those in `runs`."""
        groups = np.searchsorted(self._stops, runs, side="right")
        if self.searched:
            groups = groups * len(runs) + np.unique(self._positions[runs], return_inverse=True)[1]
        order = np.argsort(groups, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(runs) else ():
            yield self.block_of(runs[places[0]]), places

    def table(self, kind: str, block: Block, *, timed: bool = True) -> str:
        """The name of the block's table of this kind. If `timed`, its shape depends on the time step."""
        return table_name(kind, block.size, block.protocol.family if timed and self.axes else "")

    def chain_of(self, run: int) -> int:
        """The chain that a run belongs to, which is known by the number of its last run."""
        if not self.chained:
            return run
        places = self.block_of(run).places
        return places[-1] + (run - places.start) % places.step

    @property
    def chain_places(self) -> list[range]:
        """The distinct `places` of its blocks. Each stands for as many chains as its step."""
        return list(dict.fromkeys(block.places for block in self.blocks))

    def keys(self, block: Block, runs: np.ndarray) -> Content:
        """The key columns of these runs of the block: N, seed, any further axes, delta and direction."""
        point, seed = np.divmod(runs - block.first, len(block.seeds))
        keys = {"N": np.full(len(runs), block.size), "seed": block.seeds[seed]}
        keys |= {name: np.full(len(runs), block.values[name]) for name in self.axes}
        if self.dynamic:
            keys |= {"delta": block.delta[point], "direction": block.direction[point]}
        return keys

    def numbers(self, keys: Content, *, anywhere: bool = False) -> np.ndarray:
        """The number of the run in each row of these key columns, or −1 for a run outside this grid.

        A run of a search must be where it was placed, unless it may be `anywhere` on the searched axis.
        """
        numbers = np.full(len(keys.get("N", ())), -1)
        for size, block in self._firsts.items() if len(numbers) else ():
            visits = {
                name: each
                for name, each in self._visits(size).items()
                if name in keys.keys() - {self.searched}
            }
            for direction in _DIRECTIONS[self.config.grid.continuation]:
                rows = np.flatnonzero((keys["N"] == size) & (keys.get("direction", 0) == direction))
                seed = position(block.seeds, keys["seed"][rows])
                found, point = seed >= 0, np.zeros_like(seed)  # among all points of this size
                for name, (values, ways) in visits.items():
                    way = direction if name == self.along else 0
                    ascending = np.flatnonzero(ways == way)[:: way or 1]
                    place = position(values[ascending], keys[name][rows])
                    found, point = found & (place >= 0), point * len(values) + ascending[place]
                numbers[rows[found]] = block.first + point[found] * len(block.seeds) + seed[found]
        if self.searched and len(numbers) and not anywhere:
            numbers[self._positions[numbers] != keys[self.searched]] = -1
        return numbers

    def recordings(self, block: Block, runs: np.ndarray) -> list[tuple[Recording, np.ndarray]]:
        """Split these runs of the block into groups with the same recorders, since one may skip seeds."""
        seeds = block.seeds[(runs - block.first) % len(block.seeds)]
        kinds = np.zeros(
            len(runs), int
        )  # for each run, a bit for each recorder that covers it and skips others
        covered = [(each, each.covers(seeds)) for each in block.recorders]
        for bit, mask in enumerate(mask for _, mask in covered if not mask.all()):
            kinds |= mask << bit
        return [
            (Recording([each for each, mask in covered if mask[first]]), runs[kinds == kind])
            for kind, first in zip(*np.unique(kinds, return_index=True), strict=True)
        ]

    def draw(self, size: int, seeds: np.ndarray, stream: Stream) -> np.ndarray:
        """Uniform numbers in (0, 1) of shape (seeds, sites). They depend on no rank and on no other run."""
        return uniforms(self.config.grid.base_seed, self.lattice.sites(size), seeds, stream)

    def patterns(self, size: int, seeds: np.ndarray) -> np.ndarray:
        """The natural frequencies divided by Δ, of shape (seeds, sites)."""
        if "model.frequencies" in self.given:
            return np.tile(self.given["model.frequencies"], (len(seeds), 1))
        drawn = self.draw(size, seeds, Stream.PATTERN)
        if self.config.model.sampling == "regular":  # the quantiles (i + 1/2)/N, in a random order
            drawn = (np.argsort(drawn, axis=1, kind="stable") + 0.5) / drawn.shape[1]
        return DISTRIBUTIONS[self.config.model.distribution].pattern(drawn)

    def extremes(self, block: Block) -> np.ndarray:
        """The least and the greatest ω/Δ of the block's rings, with a row for each seed or one typical row.

        They are drawn where a single outlier sets the cost of a run, and can be of any size.
        """
        model, given = self.config.model, self.given.get("model.frequencies")
        if given is not None:
            return np.array([[given.min(), given.max()]])
        distribution = DISTRIBUTIONS[model.distribution]
        if model.sampling == "regular":
            return distribution.pattern(np.array([[0.5 / block.sites, 1 - 0.5 / block.sites]]))
        method = block.protocol.method
        if not distribution.has_outliers or method.averages or method.settings.get("step"):
            return distribution.typical_largest(np.array(block.sites)) * np.array([[-1.0, 1.0]])
        if block.size not in self._extremes:
            groups = np.array_split(
                block.seeds, min(len(block.seeds), 1 + len(block.seeds) * block.sites // 2**20)
            )
            drawn = (self.draw(block.size, seeds, Stream.PATTERN) for seeds in groups)
            ends = np.concatenate([np.column_stack([each.min(axis=1), each.max(axis=1)]) for each in drawn])
            self._extremes[block.size] = distribution.pattern(ends)
        return self._extremes[block.size]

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
        given = config["model"].pop("parameters")
        config["model"].pop("slip_angle", None)  # it is among the definitions
        config["model"] |= {name: given.get(name) for name in self.config.names}
        config["model"] |= dict.fromkeys(self.axes, AN_AXIS)
        config["time"]["stop_when_locked"] = self.config.time.stop_when_locked
        for column, limits in config["time"].pop("stop_when", {}).items():
            config["time"] |= {f"stop_when.{column}.{side}": limit for side, limit in limits.items()}
        sections = ("model", "start", "time", "record") if self.dynamic else ("model",)
        flat = {"mode": config["mode"]} | {
            f"{s}.{key}": value for s in sections for key, value in config[s].items()
        }
        flat = {key: value for key, value in flat.items() if (key, value) not in unsaid().items()}
        flat |= {f"grid.{key}": getattr(self.config.grid, key) for key in ("base_seed", "continuation")}
        for request in self.config.observe:
            flat |= request.stored()
        if self.chained and self.along != "delta":
            flat[ALONG] = self.along
        if not self.dynamic:
            del flat["model.cutoff"]
        return flat | {
            key: f"sha256:{hashlib.sha256(values.data).hexdigest()[:16]}"
            for key, values in self.given.items()
        }

    def header(
        self, paths: dict[str, Any], legs: list[dict[str, Any]], total: int, generation: int
    ) -> Header:
        """The header of a file of this sweep. `Header` says what the arguments are."""
        own = (self.contents, vars(self.config.definitions))
        return Header(self.config.resolved(), self.protocol(), paths, legs, total, generation, *own)

    def paths(self) -> dict[str, list[list[float]]]:
        """For each size, the [direction, value] that a continuation visits, in order. Empty without one."""
        sizes = self._firsts if self.chained else ()
        return {str(size): np.column_stack(self._visits(size)[self.along][::-1]).tolist() for size in sizes}
