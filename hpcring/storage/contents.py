"""What a file says about itself, so that it can be read without the models and recorders that wrote it."""

import json
from dataclasses import dataclass
from functools import cache
from typing import Any

import h5py

from hpcring.integrate.methods import DEFAULT_METHOD, setting_names
from hpcring.model.equations import defaults
from hpcring.observe.recorders import known

ATTRIBUTE = "format_contents"
AN_AXIS = "an axis"  # in a stored protocol, the value of a parameter that the grid varies

# A stored protocol always has these, since format 1 did. It leaves any later key out while that has its
# default, so that an old file and a new one with the same runs have the same protocol.
FORMAT_1_RECORDS = ("profiles", "trajectory")
_FORMAT_1_KEYS = ("model.coupling", "time.step")


@dataclass(frozen=True)
class Contents:
    parameters: dict[str, Any]  # the default of each parameter, in the order in which axes sort the rows
    records: dict[str, str]  # for each key under `record:`, the group that holds its tables

    @classmethod
    def here(cls) -> "Contents":
        """The parameters and records of this installation."""
        return cls(defaults(), {key: kind.table for key, kind in known().items()})

    @classmethod
    def read(cls, file: h5py.File) -> "Contents":
        """Formats 1 and 2 do not say. They had no parameter or record of hpcring's own that is not here."""
        if file.attrs.get("format_version", 0) < 3 or ATTRIBUTE not in file.attrs:
            return cls.here()
        return cls(**json.loads(file.attrs[ATTRIBUTE]))

    def axes(self, protocol: dict[str, Any]) -> list[str]:
        """The parameters that a sweep with this stored protocol varies."""
        return [name for name in self.parameters if protocol.get(f"model.{name}") == AN_AXIS]

    def key_columns(self, protocol: dict[str, Any]) -> tuple[str, ...]:
        """The columns that name a run, and sort a table's rows. A threshold sweep lacks two of them."""
        return ("N", "direction", *self.axes(protocol), "delta", "seed")


@cache
def unsaid() -> dict[str, Any]:
    """The value of each key that a stored protocol may leave out."""
    keys = {f"model.{name}": default for name, default in defaults().items()}
    settings = dict.fromkeys(f"time.{name}" for name in setting_names())
    every = {"time.method": DEFAULT_METHOD} | keys | settings
    return {key: value for key, value in every.items() if key not in _FORMAT_1_KEYS}
