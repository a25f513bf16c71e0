"""Reading a user's own frequencies or start phases, one number for each site, from a file.

A config names such a file under `model.frequencies` or `start.phases`. It is a NumPy .npy file, or a text
file, which `tables/series.py` parses.
"""

from pathlib import Path

import numpy as np

from hpcring.errors import InputError
from hpcring.model.lattice import RING, Lattice
from hpcring.tables.series import read_series

# For each config key, the headings that mark its column in a text file with several columns.
_HEADINGS = {
    "model.frequencies": ("omega", "ω", "frequency", "frequencies", "pattern"),
    "start.phases": ("phase", "phases", "theta", "θ", "phi"),
}


def read_sites(path: Path, key: str, sizes: list[int], lattice: Lattice = RING) -> np.ndarray:
    """The value for each site in the file that the config names under `key`. A lattice is read row by row.

    `sizes` is `grid.N`. Raises InputError unless that is one size, and the file has as many finite numbers.
    """
    if len(sizes) > 1:
        raise InputError(f"{path}: {key} gives one ring, but grid.N has {len(sizes)} sizes. Keep one.")
    size = lattice.sites(sizes[0])
    values = _read_npy(path) if path.suffix.lower() == ".npy" else read_series(path, key, _HEADINGS, size)
    if values.shape not in ((size,), lattice.shape(size)):
        sites = f", which makes {size} sites" if size != sizes[0] else ""
        raise InputError(
            f"{path}: {key} has {values.size} values, but grid.N is {sizes[0]}{sites}. Give one a site."
        )
    values = values.ravel()
    usable = np.abs(values) < 1e100  # False for NaN too
    if not usable.all():
        site = usable.argmin()
        raise InputError(f"{path}: value {site + 1} of {key} is {values[site]}. Give finite ones.")
    return values


def _read_npy(path: Path) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r").astype(np.float64, casting="same_kind").squeeze().view(np.ndarray)
    except (OSError, ValueError, TypeError, EOFError, AttributeError) as error:
        message = f"{path}: cannot be read as an array of real numbers ({error}). Check the file."
        raise InputError(message) from None
