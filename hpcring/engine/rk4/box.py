"""The box in which `fourier.py` does a convolution. Its size is needed to plan memory, without any kernel."""

from itertools import count

SEQUENCES = 4  # the sites of the last axis are dealt out to this many sequences
_RADICES = (13, 11, 7, 5, 3, 4, 2)


def radices(length: int) -> list[int] | None:
    """Those of the rounds of an FFT of this length, or None if it has a larger prime factor."""
    found = []
    for radix in _RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else None


def box_shape(side: int, reach: int, dimension: int, periodic: bool) -> tuple[int, ...]:
    """The lattice itself, if it is periodic and an FFT takes its side. Otherwise nothing may wrap round."""

    def length(unit: int) -> int:
        if periodic and side % unit == 0 and radices(side // unit) is not None:
            return side
        lengths = count(2 * side - 1 if periodic else side + reach)
        return next(n for n in lengths if n % unit == 0 and max(radices(n // unit) or [n]) <= 5)

    return (*[length(1)] * (dimension - 1), length(SEQUENCES))
