"""Weighted sums over the surroundings of every site, in NumPy: term by term if few, and otherwise by FFT."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcring.model.lattice import Lattice

_MOST_TERMS = 32  # that are added one by one


def convolution(weights: np.ndarray, lattice: Lattice, side: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function that gives Σ_j weights[j] values[i + j] at each site i, as complex numbers.

    `weights` has an axis for each dimension, with the offset 0 in the middle. The values have the sites along
    their last axis. Sites beyond an open boundary are left out.
    """
    if np.count_nonzero(weights) <= _MOST_TERMS:
        return partial(_term_by_term, weights, lattice)
    transform = Convolution(weights, lattice, side)

    def by_fft(values: np.ndarray) -> np.ndarray:
        """Ring by ring, so that no bit of a result can depend on the other rings."""
        rings = lattice.unflattened(values.reshape(-1, values.shape[-1]))
        return np.array([transform(ring.real, ring.imag) for ring in rings]).reshape(values.shape)

    return by_fft


def _term_by_term(weights: np.ndarray, lattice: Lattice, values: np.ndarray) -> np.ndarray:
    total = np.zeros(values.shape, complex)
    for index in np.argwhere(weights):
        offset = tuple((index - len(weights) // 2).tolist())
        total += lattice.shifted(values, offset) * (
            weights[*index] * lattice.inside(values.shape[-1], offset)
        )
    return total


class Convolution:
    """The same sum by FFT. An open lattice is padded with zeros, so that nothing wraps round."""

    def __init__(self, weights: np.ndarray, lattice: Lattice, side: int) -> None:
        from scipy import fft

        reach = len(weights) // 2
        length = side if lattice.periodic else fft.next_fast_len(side + reach)
        wrapped = np.zeros((length,) * lattice.dimension)
        np.add.at(wrapped, np.ix_(*[(reach - np.arange(len(weights))) % length] * lattice.dimension), weights)
        self._spectrum = fft.fftn(wrapped)
        if np.array_equal(weights, np.flip(weights)):  # then it is real, and takes half the memory
            self._spectrum = self._spectrum.real.copy()
        self._sites = (slice(side),) * lattice.dimension
        self._forward, self._back = (fft.fft, fft.ifft) if lattice.dimension == 1 else (fft.fftn, fft.ifftn)

    def __call__(self, real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
        """The sums for one lattice, whose values have an axis for each dimension."""
        values = np.zeros(self._spectrum.shape, complex)
        values.real[self._sites], values.imag[self._sites] = real, imaginary
        values = self._forward(values, overwrite_x=True)
        values *= self._spectrum
        return self._back(values, overwrite_x=True)[self._sites]
