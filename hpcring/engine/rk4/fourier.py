"""Generates a convolution by FFT, for a sum with many weights.

A library's FFT cannot be called between two compiled passes, and spends much of its time on putting the
frequencies in order, which a convolution does not need. Here a transform is a series of rounds of butterflies
on whole vectors, in place, with the real and imaginary parts in separate arrays.

A *block* of n values is a polynomial modulo xⁿ − c. A round of radix p splits it into its p remainders modulo
x^(n/p) − c^(1/p), one for each p-th root. After the last round, each block is the value at one frequency.

The last axis is not split to the end, which would need shuffles within a register. The sites 4q + b with
each b are transformed as a sequence in q. The convolution then mixes the four sequences at each frequency.
"""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hpcring.engine.emitting.function import Function
from hpcring.engine.emitting.values import Integer, Pointer
from hpcring.engine.emitting.waves import Complex
from hpcring.engine.rk4.routines import routine
from hpcring.engine.rk4.sum_kinds import SEQUENCES, box_shape, radices
from hpcring.model.language.equation import Equation
from hpcring.model.language.normal_form import Sum

_CACHED = 1024  # complex numbers, which fill half of the first cache
_MOST_PARTS = 256  # a huge box is cut into larger ones, which keeps its list of calls short
_SHIFTS = 2 * SEQUENCES - 1  # the differences between two values of b


class Round(NamedTuple):
    real: Any
    imaginary: Any
    first: Any  # block
    stop: Any
    inner: Any  # the elements of each of the p parts of a block
    twiddles: Any  # the address of c^(j/p) for each block, and j from 1 to p − 1


def _load(real: Pointer, imaginary: Pointer, index: Integer | int, width: int) -> Complex:
    return Complex((real + index).load(width), (imaginary + index).load(width))


def _store(real: Pointer, imaginary: Pointer, index: Integer, value: Complex) -> None:
    for array, part in zip((real, imaginary), value.parts, strict=True):
        (array + index).store(part)


def _plus_rotated(total: Complex, value: Complex, turns: float) -> Complex:
    """total + value × exp(2πi turns). Quarter turns cost no multiplication."""
    factor = cmath.exp(1j * math.tau * turns)
    (real, imaginary), (x, y) = total.parts, value.parts
    if abs(factor.real) > 1e-9:
        real, imaginary = x.fma(factor.real, real), y.fma(factor.real, imaginary)
    if abs(factor.imag) > 1e-9:
        real, imaginary = y.fma(-factor.imag, real), x.fma(factor.imag, imaginary)
    return Complex(real, imaginary)


def _transformed(values: list[Complex], sign: int) -> list[Complex]:
    """Σ_j values[j] exp(±2πi jk/p) for each k."""
    radix, results = len(values), []
    if radix == 4:
        even, odd = _transformed(values[::2], sign), _transformed(values[1::2], sign)
        return [_plus_rotated(even[k % 2], odd[k % 2], sign * k / 4) for k in range(4)]
    for k in range(radix):
        results.append(values[0])
        for j in range(1, radix):
            results[k] = _plus_rotated(results[k], values[j], sign * (j * k % radix) / radix)
    return results


@routine(Round)
def _butterflies(code: Function, layer: Pointer, call: Round, radix: int, width: int, back: bool) -> None:
    arrays, table = (layer + call.real, layer + call.imaginary), call.twiddles.as_pointer()
    with code.loop(call.first, call.stop) as block:
        own = table + block * (2 * radix - 2)
        twiddles = [_load(own, own + 1, 2 * j, 1) for j in range(radix - 1)]
        twiddles = [Complex(*(part.repeated(width) for part in each.parts)) for each in twiddles]
        first = block * call.inner * radix
        with code.loop(first, first + call.inner, width) as i:
            places = [i + call.inner * j for j in range(radix)]
            values = [_load(*arrays, place, width) for place in places]
            if back:
                values = _transformed(values, 1)
            for j, twiddle in enumerate(twiddles, 1):
                values[j] = values[j].times(twiddle.conjugate if back else twiddle)
            for place, value in zip(places, values if back else _transformed(values, -1), strict=True):
                _store(*arrays, place, value)


class Mixing(NamedTuple):
    real: Any
    imaginary: Any
    first: Any  # frequency
    stop: Any
    spectrum: Any  # the address of the real and then the imaginary parts of each shift, for each frequency


@routine(Mixing)
def _mix(code: Function, layer: Pointer, call: Mixing) -> None:
    arrays = (layer + call.real, layer + call.imaginary)
    with code.loop(call.first, call.stop) as frequency:
        weights, first = call.spectrum.as_pointer() + frequency * (2 * _SHIFTS), frequency * SEQUENCES
        totals = [Complex(None, None)] * 2  # two short chains of additions are quicker than one long one
        for b in range(SEQUENCES):
            weight = _load(weights, weights + _SHIFTS, SEQUENCES - 1 - b, SEQUENCES)
            totals[b % 2] = weight.times(_load(*arrays, first + b, 1), totals[b % 2])
        _store(*arrays, first, totals[0].plus(totals[1]))


class Convolution:
    """One sum of an equation, on values that are in the corner of a box of zeros of this `shape`."""

    def __init__(self, equation: Equation, each: Sum) -> None:
        weights, side, periodic = equation.weights(each), equation.side, equation.form.lattice.periodic
        self.shape = shape = box_shape(equation, each)
        self.size = math.prod(shape)
        for axis, length in enumerate(shape):
            weights = _response(weights, axis, side, length, periodic)
        self._lengths = [*shape[:-1], shape[-1] // SEQUENCES]
        self._rounds: list[tuple[int, int, np.ndarray]] = []
        order = np.ix_(*(self._split(axis) for axis in range(len(shape))))
        self._spectrum = np.empty((*self._lengths, 2, _SHIFTS))
        for index, shift in enumerate(range(1 - SEQUENCES, SEQUENCES)):
            sequence = np.roll(weights[..., shift % SEQUENCES :: SEQUENCES], int(shift < 0), -1)
            spectrum = np.fft.fftn(sequence, norm="forward")[order]
            self._spectrum[..., 0, index], self._spectrum[..., 1, index] = spectrum.real, spectrum.imag

    def _split(self, axis: int) -> np.ndarray:
        """Add the rounds of one axis, and return the frequency that then stands at each of its places."""
        length, outer = self._lengths[axis], math.prod(self._lengths[:axis])
        exponents, inner = np.zeros(1, np.int64), self.size // outer  # c = exp(−2πi exponent / length)
        for radix in radices(length) or ():
            exponents, inner = exponents[:, None] // radix, inner // radix
            twiddles = np.exp(-1j * math.tau / length * (exponents * np.arange(1, radix)))
            self._rounds.append((radix, inner, np.tile(twiddles, (outer, 1))))
            exponents = (exponents + np.arange(radix) * (length // radix)).ravel()
        return exponents

    def calls(self, real: int, imaginary: int, register: int) -> Iterator[tuple[int, ...]]:
        """Those that convolve the box whose two parts are at these places of the work array."""

        def from_round(number: int, first: int, stop: int) -> Iterator[tuple[int, ...]]:
            """Take these elements to their frequencies and back. Each part is finished while it is cached."""
            if number == len(self._rounds):
                frequencies = first // SEQUENCES, stop // SEQUENCES
                yield (_mix(), *Mixing(real, imaginary, *frequencies, self._spectrum.ctypes.data))
                return
            radix, inner, twiddles = self._rounds[number]
            block, width = radix * inner, math.gcd(inner, max(register, SEQUENCES))
            call = Round(real, imaginary, first // block, stop // block, inner, twiddles.ctypes.data)
            yield (_butterflies(radix, width, False), *call)
            length = stop - first if stop - first <= max(_CACHED, self.size // _MOST_PARTS) else inner
            for start in range(first, stop, length):
                yield from from_round(number + 1, start, start + length)
            yield (_butterflies(radix, width, True), *call)

        return from_round(0, 0, self.size)


def _response(weights: np.ndarray, axis: int, side: int, length: int, periodic: bool) -> np.ndarray:
    """Along one axis, turn weights by offset into what a site gives the one d further on, at d mod length."""
    weights = np.moveaxis(weights, axis, 0)
    distances = len(weights) // 2 - np.arange(len(weights))
    if periodic and length > side:  # a weight also acts the other way round the ring
        others = distances != 0
        distances = np.concatenate([distances, (distances - side * np.sign(distances))[others]])
        weights = np.concatenate([weights, weights[others]])
    response = np.zeros((length, *weights.shape[1:]))
    np.add.at(response, distances % length, weights)
    return np.moveaxis(response, 0, axis)
