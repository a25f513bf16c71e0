"""The finished rows that a rank holds until the next checkpoint."""

import numpy as np

from hpcring.storage.layout import Content

_ADOPTED = 2**22  # bytes; a first lot this large is kept as it is, since a copy would double a huge ring


class RowBuffer:
    """Each column is one array that is filled again after every checkpoint, as fresh memory is slow."""

    def __init__(self) -> None:
        self.bytes = 0
        self._arrays: Content = {}
        self._filled: dict[str, int] = {}
        self._adopted: set[str] = set()

    def add(self, name: str, rows: np.ndarray) -> None:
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
        """All rows, which stay valid until the next `add`."""
        content = {name: self._arrays[name][:count] for name, count in self._filled.items()}
        self._arrays = {name: self._arrays[name] for name in content.keys() - self._adopted}
        self.bytes, self._filled, self._adopted = 0, {}, set()
        return content
