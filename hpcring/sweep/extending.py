"""Lets a sweep go on from the final states of a finished, shorter one: `hpcring run --from`.

The shorter sweep must have been run with `record.final_state`. A run that is carried on from it equals, bit
for bit, one that is made afresh with the longer times. Any config for which that would not hold is refused
here. A run's two windows are its transient and the measuring time that follows.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcring.engine.protocol import Protocol
from hpcring.errors import InputError
from hpcring.observe import recorders
from hpcring.observe.recording import Recording
from hpcring.observe.series.built_in import BUILT_IN
from hpcring.observe.series.own import OwnObservable
from hpcring.storage.layout import FINAL_STATES, RUNS, Header, axis_advice, differences
from hpcring.storage.snapshot import Snapshot, consistently
from hpcring.sweep.grid import Sweep
from hpcring.sweep.read_checkpoints import SavedState

BEFORE_FORMAT_4 = ("0.1.", "0.3.")  # the releases
WINDOWS = ("time.transient", "time.measure")
_MAIN_TABLE = ""  # the table of final states itself, whose name has no ending


class ShorterSweep:
    """The results file at `path`, matched to the runs of the longer `sweep`. Raises InputError if unfit.

    `run_count` runs of the longer sweep have a final state there, and `duration` is the time at which
    those ended. The other runs start from t = 0.
    """

    def __init__(self, sweep: Sweep, path: Path) -> None:
        if sweep.searched:
            raise InputError(
                f"grid.{sweep.searched}: a search chooses new values, for which {path} has no runs to carry "
                "on. Leave out --from, or give the axis its values."
            )
        self.path, self._sweep = path.absolute(), sweep
        # Each run's row, or −1, by the ending of the table's name: "/activity" has that recorder's states.
        self._rows = {_MAIN_TABLE: np.full(sweep.total, -1)}
        self._stopped = np.zeros(sweep.total, bool)  # the runs that had locked, and take no further step
        consistently(path, self._open, FINAL_STATES)
        self.run_count = int(np.count_nonzero(self._rows[_MAIN_TABLE] >= 0))
        if not self.run_count:
            raise InputError(
                f"{path}: it holds none of the config's runs. Check grid.N, grid.delta, grid.seeds and "
                "any other axis."
            )

    def _open(self, snapshot: Snapshot, header: Header) -> None:
        """Check that the file can be carried on, and find the rows of the final states in it."""
        sweep = self._sweep
        try:
            self._windows = _check(sweep, header.protocol)
            if unlike := header.definitions.difference(sweep.config.definitions):
                raise InputError("for its runs {} is {}, but for the longer ones it is {}".format(*unlike))
            if not (snapshot.merged and len(snapshot.index(RUNS)) >= header.total):
                raise InputError("its sweep is not finished. Finish it with `hpcring run` first")
        except InputError as error:
            raise InputError(f"{self.path}: {error}.") from None
        # Some runs of a file of format 4 may date from before it, if one of its legs does.
        self._is_old = any(leg["versions"]["hpcring"].startswith(BEFORE_FORMAT_4) for leg in header.legs)
        self.duration = sum(self._windows.values())
        one_block_per_table = {sweep.table(FINAL_STATES, block): block for block in sweep.blocks}
        for name, block in one_block_per_table.items():
            earlier = replace(block.protocol, **self._windows)
            reaching_back = [f"/{each.key}" for each in block.recorders if each.remembers(earlier)]
            for part in (_MAIN_TABLE, *reaching_back):
                if name + part not in snapshot.tables:
                    continue
                snapshot.verify([name + part])
                index = snapshot.index(name + part)
                runs = sweep.numbers(index.keys)
                if part not in self._rows:
                    self._rows[part] = np.full(sweep.total, -1)
                self._rows[part][runs[runs >= 0]] = index.row[runs >= 0]
                if part == _MAIN_TABLE and Recording(block.recorders).stops_when_locked(block.protocol):
                    locked = snapshot.read(name, "lock_tick", index) >= 0
                    self._stopped[runs[locked & (runs >= 0)]] = True

    def head_start(self, runs: np.ndarray) -> np.ndarray:
        """The fraction of each of these numbered runs that the shorter sweep has done, from 0 to 1."""
        shares = (self._rows[_MAIN_TABLE][runs] >= 0) * (
            self.duration / self._sweep.blocks[0].protocol.duration
        )
        return np.where(self._stopped[runs], 1.0, shares)

    def saved(self, runs: np.ndarray) -> dict[int, SavedState]:
        """Where the final states of these numbered runs are stored. Runs without one are left out."""
        found = {}
        for block, places in self._sweep.by_block(runs):
            name, earlier = self._sweep.table(FINAL_STATES, block), replace(block.protocol, **self._windows)
            for run in runs[places].tolist():
                rows = {name + part: int(row[run]) for part, row in self._rows.items() if row[run] >= 0}
                if rows:
                    found[run] = SavedState(self.path, rows, earlier.end, earlier, self._is_old)
        return found


def _check(sweep: Sweep, stored: dict) -> dict[str, Any]:
    """Raise InputError unless the sweep can go on from runs with the `stored` protocol.

    Returns their `transient` and `measure`.
    """
    changes = {key: values for key, *values in differences(stored, sweep.protocol())}

    def refuse_a_change(place: str, cure: str) -> None:
        for key, (old, new) in changes.items():
            if f"{key}.".startswith(f"{place}."):
                raise InputError(f"its runs have {key} = {old}, but the config has {new}. {cure}")

    for key in changes:
        if key not in WINDOWS and not key.startswith(("record.", "observe.")):
            cure = "With --from, only the times, the grid, the records and the observables may change."
            refuse_a_change(key, (cure + axis_advice(*changes[key])).removesuffix("."))
    if not sweep.dynamic:
        raise InputError("mode: a threshold sweep has no time to go on in. Leave --from out")
    if sweep.chained:
        raise InputError(
            "grid.continuation: each of its runs starts where the last one ended, so with longer runs all "
            "would start elsewhere. Leave --from out"
        )
    if not stored.get("record.final_state"):
        raise InputError(
            "it holds no final states. Put `record: {final_state: true}` in the config of a sweep that may "
            "have to go on. This one has to start afresh: leave --from out"
        )
    windows = {key.removeprefix("time."): stored[key] for key in WINDOWS}
    one_block_per_clock = {(block.protocol.family, block.size): block for block in sweep.blocks}
    for block in one_block_per_clock.values():
        earlier = replace(block.protocol, **windows)
        _check_windows(earlier, block.protocol)
        for recorder in block.recorders:
            if recorder.remembers(earlier):  # its record reaches back into the shorter run
                cure = "A record cannot change midway: restore it, or leave it out"
                refuse_a_change(recorder.place, cure)
                recorder.check_carrying(earlier)
    if sweep.config.time.stop_when_locked and any(b.protocol.model.certificate for b in sweep.blocks):
        # A run that is proven locked stops early, unless a recorder samples its phases.
        before, now = _sampling_keys(stored), _sampling_keys(sweep.protocol())
        if bool(before) != bool(now):
            refuse_a_change((before or now)[0], "It decides whether a locked run stops, so restore it")
    return windows


def _sampling_keys(stored: dict[str, Any]) -> list[str]:
    """The keys of a stored protocol that switch on a recorder which samples the phases."""
    kinds = {f"record.{key}": kind for key, kind in recorders.known().items()}
    kinds |= {
        key: BUILT_IN.get(of, OwnObservable)
        for key, of in stored.items()
        if re.fullmatch(r"observe\.\w+\.of", key)
    }
    return [key for key, kind in kinds.items() if stored.get(key) and kind.samples_phases()]


def _check_windows(earlier: Protocol, later: Protocol) -> None:
    """Raise InputError unless a run with the `later` times passes through the end of the `earlier` one.

    Either the later measuring window opens after that end, or it is the same window at least doubled, so that
    the sums for its first half are still to be taken. And both runs must have had the same steps up to there.

    A protocol's `halfway` and `end` count steps, and its `transient_tick` and `measuring_tick` are the
    lengths of a step in the two windows.
    """
    same_transient = later.transient == earlier.transient and later.halfway >= earlier.end
    if not same_transient and later.transient < earlier.duration:
        raise InputError(
            f"time: its runs end at t = {earlier.duration:g}, and hold only sums over their own measuring "
            f"window. Set time.transient to {earlier.duration:g} or more, or keep it at "
            f"{earlier.transient:g} and set time.measure to {2 * earlier.measure:g} or more"
        )
    if same_transient:
        lengths = {earlier.measuring_tick, later.measuring_tick}
    else:
        lengths = {earlier.measuring_tick, later.transient_tick}
        if earlier.transient > 0:
            lengths.add(earlier.transient_tick)
        # A method that takes many steps at once has to cut them short where their length changes.
        if later.method.looks_ahead and not later.even:
            lengths.add(later.measuring_tick)
    if len(lengths) > 1:
        raise InputError(
            f"time: each window is cut into equal steps, and these would range from {min(lengths)!r} to "
            f"{max(lengths)!r}. In both configs, each window must be a whole number of steps"
        )
