"""The file format, which docs/format.md describes.

Results and checkpoints share it. A file holds tables: groups whose datasets all have a row a run, and
which name their runs in the columns of KEY. Here a file's content is a flat dict, {"table/column": array}.
"""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcring.errors import HpcringError, InputError

FORMAT = "hpcring"
FORMAT_VERSION = 1

RUNS = "runs"
KEY = ("N", "direction", "delta", "seed")  # also the order of the rows; thresholds have only N and seed
COLUMNS = (  # as they are exported
    *("N", "delta", "seed", "critical_delta", "F", "ipr", "variance", "variance_ipr", "velocity", "winding"),
    *("locked", "lock_time", "slips", "order", "gradient_order"),
)

Content = dict[str, np.ndarray]


class DamagedFile(HpcringError):
    """A file of ours that cannot be trusted."""


@dataclass(frozen=True)
class Header:
    """The root attributes. Each checkpoint has them all, and the newest count."""

    config: dict[str, Any]
    protocol: dict[str, Any]  # what may not change between legs
    paths: dict[str, list[list[float]]]  # for continuation: each size's (direction, Δ) in order
    legs: list[dict[str, Any]]
    total: int
    generation: int

    def attributes(self) -> dict[str, Any]:
        values = {"format": np.bytes_(FORMAT), "format_version": FORMAT_VERSION}
        for name, value in vars(self).items():
            # Fixed-length text, because HDF5 has no checksum on the heap that holds the other kind.
            values[name] = value if isinstance(value, int) else np.bytes_(json.dumps(value))
        return values

    @classmethod
    def read(cls, file: h5py.File) -> "Header":
        stored = {field.name: file.attrs[field.name] for field in fields(cls)}
        values: dict[str, Any] = {
            name: int(value) if isinstance(value, np.integer) else json.loads(value)
            for name, value in stored.items()
        }
        return cls(**values)


def open_file(path: Path, mode: str = "r") -> h5py.File:
    # Files are never changed once they have their name, and HDF5's locks fail on some cluster mounts.
    return h5py.File(path, mode, locking=False, libver=None if mode == "r" else ("v108", "v110"))


def open_results(path: Path) -> tuple[h5py.File, Header]:
    """Open a results file, after making sure that it is one."""
    foreign = InputError(
        f"{path}: this is not an hpcring results file, and is left as it is. Check the name."
    )
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the name, or start the sweep with `hpcring run`.")
    if not path.is_file():
        raise foreign
    try:
        path.open("rb").close()
    except PermissionError:
        raise InputError(f"{path}: cannot be read. Check its permissions.") from None
    try:
        file = open_file(path)
        if not np.array_equal(file.attrs.get("format"), FORMAT.encode()):
            file.close()
            raise foreign
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            file.close()
            raise InputError(
                f"{path}: format version {version} is newer than this hpcring knows. Upgrade hpcring."
            )
        return file, Header.read(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        with path.open("rb") as raw:
            if raw.read(4) != b"\x89HDF":
                raise foreign from None
        raise DamagedFile(f"{path}: damaged or cut short ({error})") from None


def table_names(file: h5py.File) -> list[str]:
    """`runs`, and those with one size each, such as `profiles/256`."""
    return [f"{name}/{size}" for name in file if name != RUNS for size in file[name]] + [RUNS] * (
        RUNS in file
    )


def ordered(columns: Any) -> list[str]:
    return [name for name in COLUMNS if name in columns] + sorted(set(columns) - set(COLUMNS))
