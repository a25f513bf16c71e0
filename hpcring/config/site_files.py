"""The user's own frequencies or phases: one number a site, from a text file or a .npy file."""

from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.tables.series import read_series

_HEADINGS = {
    "model.frequencies": ("omega", "ω", "frequency", "frequencies", "pattern"),
    "start.phases": ("phase", "phases", "theta", "θ", "phi"),
}


def read_sites(path: Path, key: str, sizes: list[int]) -> np.ndarray:
    """The values for the config key `key`, which must fit the grid's one size."""
    if len(sizes) > 1:
        raise InputError(f"{path}: {key} gives one ring, but grid.N has {len(sizes)} sizes. Keep one.")
    values = _read_npy(path) if path.suffix.lower() == ".npy" else read_series(path, key, _HEADINGS, sizes[0])
    if values.shape != (sizes[0],):
        raise InputError(
            f"{path}: {key} has {values.size} values, but grid.N is {sizes[0]}. Give one a site."
        )
    if not (sound := np.abs(values) < 1e100).all():
        raise InputError(
            f"{path}: value {sound.argmin() + 1} of {key} is {values[sound.argmin()]}. Give finite ones."
        )
    return values


def _read_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r").astype(np.float64, casting="same_kind").squeeze().view(np.ndarray)
    except (OSError, ValueError, TypeError, EOFError, AttributeError) as error:
        raise InputError(
            f"{path}: cannot be read as an array of real numbers ({error}). Check the file."
        ) from None
