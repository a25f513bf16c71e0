"""What a results file says about its own parameters and records, in the attribute `format_contents`.

With that list, a file can be read without the model and recorder classes that wrote it. The stored protocol
that is mentioned here is the dict of config keys that decide a run's result (see `Header` in `layout.py`).
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import h5py

from hpcring.engine.methods import DEFAULT_METHOD, SETTINGS
from hpcring.model.parameters import DEFAULTS
from hpcring.observe.recorders import known
from hpcring.observe.recorders.base import Recorder

ATTRIBUTE = "format_contents"
AN_AXIS = "an axis"  # in a stored protocol, the value of a parameter that the grid varies
ALONG = "grid.continuation.along"  # in a stored protocol, the axis of a continuation unless that is Δ

# A stored protocol always has these, since format 1 did. It leaves any later key out while that has its
# default, so that an old file and a new one with the same runs have the same protocol.
FORMAT_1_RECORDS = ("profiles", "trajectory")
_FORMAT_1_KEYS = ("model.coupling", "time.step")


@dataclass(frozen=True)
class Contents:
    """The model parameters and the kinds of record that the writer of a file knew."""

    parameters: dict[str, Any]  # the default of each parameter, in the order in which axes sort the rows
    records: dict[
        str, str
    ]  # for each key under `record:`, and each "observe.NAME", the group that holds its tables

    @classmethod
    def here(cls, own: Iterable[str] = (), recorders: Iterable[Recorder] = ()) -> "Contents":
        """What this installation has, the `own` parameters of a typed equation, and these recorders."""
        return cls(
            DEFAULTS | {name: float(DEFAULTS.get(name, 0)) for name in own},
            {key: kind.table for key, kind in known().items()} | {each.key: each.table for each in recorders},
        )

    @classmethod
    def read(cls, file: h5py.File) -> "Contents":
        """The contents of an open file, or those of this installation if the file does not list them.

        Formats 1 and 2 do not. Each built-in parameter and record that they had still exists.
        """
        if file.attrs.get("format_version", 0) < 3 or ATTRIBUTE not in file.attrs:
            return cls.here()
        return cls(**json.loads(file.attrs[ATTRIBUTE]))

    def axes(self, protocol: dict[str, Any]) -> list[str]:
        """The parameters that a sweep with this stored protocol varies."""
        return [name for name in self.parameters if protocol.get(f"model.{name}") == AN_AXIS]

    def key_columns(self, protocol: dict[str, Any]) -> tuple[str, ...]:
        """The columns that identify a run and sort the rows. A threshold sweep lacks direction and delta."""
        return ("N", "direction", *self.axes(protocol), "delta", "seed")


@cache
def unsaid() -> dict[str, Any]:
    """The default of each key that a stored protocol leaves out while it has that default."""
    keys = {f"model.{name}": default for name, default in DEFAULTS.items()}
    settings = dict.fromkeys(f"time.{name}" for name in SETTINGS)
    every = {"time.method": DEFAULT_METHOD, "model.sampling": "random"} | keys | settings
    return {key: value for key, value in every.items() if key not in _FORMAT_1_KEYS}
