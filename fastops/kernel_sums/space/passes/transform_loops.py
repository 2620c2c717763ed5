"""The transforms between expansions.

An expansion is a list of vectors. The vector (a, b, c) holds the eight Chebyshev coefficients
(2 a + i, 2 b + j, 2 c + k), in the lane 4 i + 2 j + k. For waves, the bits i, j and k choose the
cosine or the sine of the mode (a, b, c). Every transform keeps these parities apart. So it runs as
scalar code in all lanes at once, and can leave out the corners beyond a ball at no cost.
"""

from typing import NamedTuple

import numpy as np

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    PIECES,
    fill,
    fma,
    item,
    lane_numbers,
    load,
    load_pieces,
    repeat,
    store,
    store_pieces,
)
from approximants._core.runtime.checks import Array, Floats

BLOCK, ROWS = PIECES * LANES, 3  # A tile of a transform has `PIECES` lines, and `ROWS` outputs.
COUNTING = np.arange(LANES, dtype=np.int32)
LANE_BITS = np.arange(LANES) >> np.array([[2], [1], [0]]) & 1  # for each axis and lane


class Transform(NamedTuple):
    """A matrix along each axis in turn, as a list of tiles."""

    tiles: Array  # (stage, inputs, outputs, first index, first matrix entry, step between its rows)
    indices: Array  # of each tile: where its lines read each input, and write each output
    matrices: Floats
    starts: Array  # of the input and of the output, and the end of that; each has room to spare


@inline
def copy(source: Floats, start: int, target: Floats, place: int, count: int) -> None:
    for i in range(0, count, LANES):
        store(target, place + i, load(source, start + i, LANES))


@jit
def apply_transform(transform: Transform, work: Floats) -> None:
    """Within `work`, whose first vector must be 0."""
    tiles, indices, matrices, _ = transform
    for t in range(len(tiles)):
        inputs, outputs, first = item(tiles, (t, 0)), item(tiles, (t, 1)), item(tiles, (t, 2))
        entries, step = item(tiles, (t, 3)), item(tiles, (t, 4))
        for row in range(0, outputs, ROWS):
            a = b = c = fill(lane_numbers(BLOCK), 0.0)
            entry = entries + row // ROWS * step
            for k in range(inputs):
                lines = load_pieces(work, 0, indices, first + k * PIECES, BLOCK)
                a = fma(repeat(load(matrices, entry, LANES), BLOCK), lines, a)
                b = fma(repeat(load(matrices, entry + LANES, LANES), BLOCK), lines, b)
                c = fma(repeat(load(matrices, entry + 2 * LANES, LANES), BLOCK), lines, c)
                entry += ROWS * LANES
            at = first + (inputs + row) * PIECES
            store_pieces(work, 0, indices, at, a)
            store_pieces(work, 0, indices, at + PIECES, b)
            store_pieces(work, 0, indices, at + 2 * PIECES, c)
