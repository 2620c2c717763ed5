"""What lies between the transforms of FFTW. These loops are plain enough for LLVM to
vectorise, in either precision. Complex blocks come as pairs of floats.
"""

import math

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import item, set_item
from approximants._core.runtime.checks import Array

# (first, stride, skip, half). Entry (r, j) of a block is place first + r * stride + j of sequence
# r * skip, and the imaginary part of a real sequence lies `half` places later. A named tuple would
# double the time of a call.
Layout = tuple[int, int, int, int]


@inline
def _weighted(row: Array, weights: Array, j: int, u: float, v: float) -> None:
    c, s = item(weights, 2 * j), item(weights, 2 * j + 1)
    set_item(row, 2 * j, u * c - v * s)
    set_item(row, 2 * j + 1, u * s + v * c)


@inline
def _unweighted(row: Array, weights: Array, j: int) -> tuple[float, float]:
    """Entry j times the conjugate of its weight."""
    u, v = item(row, 2 * j), item(row, 2 * j + 1)
    c, s = item(weights, 2 * j), item(weights, 2 * j + 1)
    return u * c + v * s, v * c - u * s


@inline
def _pack_row(
    x: Array, start: int, step: int, both: int, half: int, single: int, weights: Array, row: Array
) -> None:
    for j in range(both):
        _weighted(
            row, weights, j, item(x, start + step * j).real, item(x, start + step * (j + half)).real
        )
    for j in range(both, single):
        value = item(x, start + step * j)
        _weighted(row, weights, j, value.real, value.imag)
    for j in range(2 * single, len(row)):
        set_item(row, j, 0.0)


@jit
def pack(x: Array, is_reversed: bool, layout: Layout, weights: Array, block: Array) -> None:
    """Weigh the sequences in the rows of x into a block, with zeros beyond their ends."""
    origin, stride, skip, half = layout
    length, width = x.shape[1], block.shape[1] // 2
    for r in range(len(block)):
        first = origin + r * stride
        single = min(max(length - first, 0), width)
        both = min(max(length - first - half, 0), width)
        source, own = x[r * skip], weights[r * (1 - skip)]
        if is_reversed:
            _pack_row(source, length - 1 - first, -1, both, half, single, own, block[r])
        else:
            _pack_row(source, first, 1, both, half, single, own, block[r])


@jit
def unpack_real(block: Array, layout: Layout, weights: Array, scale: float, y: Array) -> bool:
    """The reverse of `pack`, times `scale`, for the places in y. False if any is not finite."""
    origin, stride, skip, half = layout
    width, is_finite = block.shape[1] // 2, True
    for r in range(len(block)):
        row, own, out = block[r], weights[r * (1 - skip)], y[r * skip]
        first = origin + r * stride
        for j in range(max(-first, 0), min(len(out) - first, width)):
            value = _unweighted(row, own, j)[0] * scale
            set_item(out, first + j, value)
            is_finite &= abs(value) < math.inf
        first += half
        for j in range(max(-first, 0), min(len(out) - first, width)):
            value = _unweighted(row, own, j)[1] * scale
            set_item(out, first + j, value)
            is_finite &= abs(value) < math.inf
    return is_finite


@jit
def unpack_complex(block: Array, layout: Layout, weights: Array, scale: float, y: Array) -> bool:
    origin, stride, skip, _ = layout
    width, is_finite = block.shape[1] // 2, True
    for r in range(len(block)):
        row, own, out = block[r], weights[r * (1 - skip)], y[r * skip]
        first = origin + r * stride
        for j in range(max(-first, 0), min(len(out) // 2 - first, width)):
            u, v = _unweighted(row, own, j)
            u, v = u * scale, v * scale
            set_item(out, 2 * (first + j), u)
            set_item(out, 2 * (first + j) + 1, v)
            is_finite &= (abs(u) < math.inf) & (abs(v) < math.inf)
    return is_finite


@jit
def multiply(block: Array, factors: Array) -> None:
    """In place, by a row of factors for each row, or by one for all."""
    for r in range(len(block)):
        row, own = block[r], factors[r % len(factors)]
        for j in range(len(row) // 2):
            _weighted(row, own, j, item(row, 2 * j), item(row, 2 * j + 1))


@jit
def twiddle(source: Array, factors: Array, is_inverse: bool, target: Array) -> None:
    """Multiply by the factors or by their conjugates. The other rows may be longer than theirs."""
    for r in range(len(factors)):
        row, own, out = source[r], factors[r], target[r]
        if is_inverse:
            for j in range(len(own) // 2):
                u, v = _unweighted(row, own, j)
                set_item(out, 2 * j, u)
                set_item(out, 2 * j + 1, v)
        else:
            for j in range(len(own) // 2):
                _weighted(out, own, j, item(row, 2 * j), item(row, 2 * j + 1))
