"""The compiled part of the integral transformation."""

from approximants._core.compiler.jit import jit
from approximants._core.compiler.simd import LANES, load, store, transpose
from approximants._core.runtime.checks import Floats


@jit
def unpack(triangle: Floats, size: int, square: Floats, stride: int) -> None:
    """A symmetric matrix from the rows of its lower triangle, into a flat array.

    `stride` is a multiple of `LANES`, and the array has that many rows.
    """
    for row in range(size):
        start, whole = row * (row + 1) // 2, (row + 1) // LANES * LANES
        for column in range(0, whole, LANES):
            store(square, row * stride + column, load(triangle, start + column, LANES))
        for column in range(whole, row + 1):
            square[row * stride + column] = triangle[start + column]
        for column in range(row // LANES * LANES, row):
            square[column * stride + row] = triangle[start + column]
    for row in range(0, size, LANES):
        for column in range(0, row, LANES):
            transpose(square, row * stride + column, stride, square, column * stride + row, stride)
