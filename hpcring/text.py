"""Reads a text file that a user has given, such as a config or a table, whichever program saved it.

All such files pass through `read_text`. It detects the encoding, unifies line ends and look-alike characters,
and refuses what is not text with a message that says what to do.
"""

import codecs
import stat
from pathlib import Path

from hpcring.errors import InputError

# What editors and word processors put in place of plain characters; None deletes.
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
)


def starts_like_hdf5(data: bytes) -> bool:
    return data.startswith(b"\x89HDF")


def read_text(path: Path, *, limit: int) -> str:
    """The text of a file, in any common encoding, with \\n line ends.

    Raises InputError if the file cannot be read, is over `limit` bytes, is a pipe or is not text.
    """
    try:
        if stat.S_ISFIFO(path.stat().st_mode):
            raise InputError(f"{path}: this is a pipe. Save the text to a file and give its name.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if starts_like_hdf5(data):
        raise InputError(f"{path}: this is an HDF5 file, where a text file is expected. Check the path.")
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB. Is it the right file?")
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text (UTF-8).")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_PLAIN)


def _decode(data: bytes) -> str:
    """Decode by the byte order mark if there is one, and otherwise guess the encoding."""
    # UTF-32 comes first because its little-endian mark begins with that of UTF-16.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors="replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace")
    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2:
        return data.decode("utf-16-le", errors="replace")
    if even.count(0) > len(even) / 2:
        return data.decode("utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, on which the legacy code pages agree.
        return data.decode("cp1252", errors="replace")
