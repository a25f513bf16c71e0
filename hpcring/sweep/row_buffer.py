"""Keeps the results of a rank's finished runs in memory until the next checkpoint writes them.

The results are columns: arrays with one row for each run, under names such as "runs/F".
"""

import numpy as np

from hpcring.storage.layout import Content

_ADOPTED = 2**22  # bytes; first rows this large are kept without a copy, which would double their memory


class RowBuffer:
    """A growing array for each column. `bytes` is the size of all rows that it holds.

    The arrays are used again after each checkpoint, since writing to newly allocated memory is slow.
    """

    def __init__(self) -> None:
        self.bytes = 0
        self._arrays: Content = {}
        self._filled: dict[str, int] = {}  # how many rows of each array are in use
        self._adopted: set[str] = set()  # the columns whose array is the caller's own, and is not used again

    def add(self, name: str, rows: np.ndarray) -> None:
        """Append rows to a column. The caller must not change them afterwards, as they may not be copied."""
        first, array = self._filled.get(name, 0), self._arrays.get(name)
        self._filled[name] = stop = first + len(rows)
        self.bytes += rows.nbytes
        if not first and rows.nbytes >= _ADOPTED:
            self._arrays[name] = rows
            self._adopted.add(name)
            return
        if array is None or stop > len(array):
            self._arrays[name] = np.empty((2 * stop - len(rows), *rows.shape[1:]), rows.dtype)
            if array is not None:
                self._arrays[name][:first] = array[:first]
        self._arrays[name][first:stop] = rows

    def take(self) -> Content:
        """Return all rows by column, and empty the buffer. The next `add` may overwrite those arrays."""
        content = {name: self._arrays[name][:count] for name, count in self._filled.items()}
        self._arrays = {name: self._arrays[name] for name in content.keys() - self._adopted}
        self.bytes, self._filled, self._adopted = 0, {}, set()
        return content
