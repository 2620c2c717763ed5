"""The first stage of a transform of complex128, which leaves eight short transforms to FFTW.

Once a transform outgrows the first-level cache, FFTW's quick plans take twice as long an entry.
"""

import math

from .checks import Array
from .jit import inline, jit
from .simd import LANES, Vector, imag, load, make_complex, real, store

RADIX = 8
_ROOT = math.sqrt(0.5)


@inline
def _turned(z: Vector) -> Vector:
    """-i z"""
    return make_complex(imag(z), -real(z))


@inline
def _four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    even, odd = a - c, _turned(b - d)
    return (a + c) + (b + d), even + odd, (a + c) - (b + d), even - odd


@inline
def _eight(x: tuple[Vector, ...]) -> tuple[Vector, ...]:
    a, b = _four(x[0], x[2], x[4], x[6]), _four(x[1], x[3], x[5], x[7])
    one, two, three = (b[1] + _turned(b[1])) * _ROOT, _turned(b[2]), (_turned(b[3]) - b[3]) * _ROOT
    return (
        a[0] + b[0],
        a[1] + one,
        a[2] + two,
        a[3] + three,
        a[0] - b[0],
        a[1] - one,
        a[2] - two,
        a[3] - three,
    )


@inline
def _at(rows: Array, k: int, j: int) -> Vector:
    return load(rows, (k, j), LANES)


@inline
def _untwiddled(rows: Array, twiddles: Array, k: int, j: int) -> Vector:
    factor = _at(twiddles, k, j)
    return _at(rows, k, j) * make_complex(real(factor), -imag(factor))


@jit
def scatter(rows: Array, twiddles: Array) -> None:
    """Transform the columns of `RADIX` rows in place, and multiply by the twiddles."""
    for j in range(0, rows.shape[1], LANES):
        y = _eight(
            (
                _at(rows, 0, j),
                _at(rows, 1, j),
                _at(rows, 2, j),
                _at(rows, 3, j),
                _at(rows, 4, j),
                _at(rows, 5, j),
                _at(rows, 6, j),
                _at(rows, 7, j),
            )
        )
        store(rows, (0, j), y[0])
        store(rows, (1, j), y[1] * _at(twiddles, 1, j))
        store(rows, (2, j), y[2] * _at(twiddles, 2, j))
        store(rows, (3, j), y[3] * _at(twiddles, 3, j))
        store(rows, (4, j), y[4] * _at(twiddles, 4, j))
        store(rows, (5, j), y[5] * _at(twiddles, 5, j))
        store(rows, (6, j), y[6] * _at(twiddles, 6, j))
        store(rows, (7, j), y[7] * _at(twiddles, 7, j))


@jit
def gather(rows: Array, twiddles: Array) -> None:
    """The inverse of `scatter`, times `RADIX`."""
    for j in range(0, rows.shape[1], LANES):
        y = _eight(
            (
                _at(rows, 0, j),
                _untwiddled(rows, twiddles, 7, j),
                _untwiddled(rows, twiddles, 6, j),
                _untwiddled(rows, twiddles, 5, j),
                _untwiddled(rows, twiddles, 4, j),
                _untwiddled(rows, twiddles, 3, j),
                _untwiddled(rows, twiddles, 2, j),
                _untwiddled(rows, twiddles, 1, j),
            )
        )
        store(rows, (0, j), y[0])
        store(rows, (1, j), y[1])
        store(rows, (2, j), y[2])
        store(rows, (3, j), y[3])
        store(rows, (4, j), y[4])
        store(rows, (5, j), y[5])
        store(rows, (6, j), y[6])
        store(rows, (7, j), y[7])
