"""Compiled sums over the virtual orbitals, for the pairs (i, j) in a tile of integrals.

`integrals` holds (ia|jb) flat, with (i, a) as the row, and ends in eight spare rows and eight
spare entries. `left[i, a]` and `right[j, b]` are the gaps; those of `right` are padded.
"""

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    fill,
    fma,
    item,
    lane_numbers,
    load,
    set_item,
    total,
    transpose,
    where,
)
from approximants._core.runtime.checks import Floats


@inline
def _one_pair(
    integrals: Floats, corner: int, stride: int, left: Floats, right: Floats, mirror: Floats
) -> tuple[float, float]:
    """(ia|jb) and (ib|ja) share a denominator, so only the triangle b <= a is visited."""
    lanes, squares, differences = lane_numbers(LANES), 0.0, 0.0
    for first in range(0, len(left), LANES):
        direct = exchange = fill(lanes, 0.0)
        for b in range(0, first + 1, LANES):
            transpose(integrals, corner + b * stride + first, stride, mirror, 0, LANES)
            for a in range(first, min(first + LANES, len(left))):
                is_past = lanes > a - b
                one = where(is_past, 0.0, load(integrals, corner + a * stride + b, LANES))
                other = where(is_past, 0.0, load(mirror, (a - first) * LANES, LANES))
                share = where(lanes == a - b, 0.5, 1.0) / (load(right, b, LANES) + item(left, a))
                direct = fma(fma(one, one, other * other), share, direct)
                exchange = fma((one - other) * (one - other), share, exchange)
        squares += total(direct)
        differences += total(exchange)
    return squares, differences


@jit
def sum_like_pairs(
    integrals: Floats, left: Floats, right: Floats, is_diagonal: bool, sums: Floats, mirror: Floats
) -> None:
    """sums[0] of (ia|jb)**2 / D, and sums[1] of ((ia|jb) - (ib|ja))**2 / D for b < a."""
    virtual = left.shape[1]
    stride = len(right) * virtual
    for i in range(len(left)):
        for j in range(i + 1 if is_diagonal else len(right)):
            corner = (i * stride + j) * virtual
            squares, differences = _one_pair(integrals, corner, stride, left[i], right[j], mirror)
            set_item(sums, (0, i, j), squares)
            set_item(sums, (1, i, j), differences)


@jit
def sum_unlike_pairs(
    integrals: Floats, left: Floats, right: Floats, virtual: int, sums: Floats
) -> None:
    """sums[0] of (ia|jb)**2 / D, where each j has `virtual` orbitals b."""
    lanes = lane_numbers(LANES)
    for i in range(len(left)):
        for j in range(len(right)):
            squares = 0.0
            for a in range(left.shape[1]):
                start, row = ((i * left.shape[1] + a) * len(right) + j) * virtual, fill(lanes, 0.0)
                for b in range(0, virtual, LANES):
                    value = where(lanes < virtual - b, load(integrals, start + b, LANES), 0.0)
                    row += value * value / (load(right, (j, b), LANES) + item(left, (i, a)))
                squares += total(row)
            set_item(sums, (0, i, j), squares)
