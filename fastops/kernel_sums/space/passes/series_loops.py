"""From the points of a leaf to its Chebyshev moments, and from its series to their sums."""

from typing import NamedTuple

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    PIECES,
    Vector,
    fill,
    fma,
    fold_products,
    item,
    lane_numbers,
    load,
    piece_totals,
    repeat,
    set_item,
    splat_pieces,
    store,
    where,
)
from approximants._core.runtime.checks import Array, Floats

from .transform_loops import BLOCK, COUNTING, LANE_BITS

_IS_ODD = LANE_BITS.astype(float)


class SeriesScratch(NamedTuple):
    polynomials: Floats  # at a block of points: (axis, degree / 2, lanes), then their slopes
    local: Floats


@inline
def _tabulate(
    xyz: Floats, i: int, centre: Floats, scales: Floats, scratch: SeriesScratch, has_slopes: bool
) -> None:
    """The Chebyshev polynomials at a block of points, by steps of two degrees."""
    table, local = scratch.polynomials, scratch.local
    for axis in range(3):
        x = (load(xyz, (axis, i), PIECES) - centre[0, axis] - centre[1, axis]) * scales[axis]
        store(local, 0, where(abs(x) < 2.0, x, 0.0))  # Points past the last are in other boxes.
        x = splat_pieces(local, 0, COUNTING, 0, BLOCK)
        is_odd = repeat(load(_IS_ODD, (axis, 0), LANES), BLOCK) > 0.0
        factor = fma(4.0 * x, x, -2.0)
        before, now = where(is_odd, x, 0.5 * factor), where(is_odd, x, 1.0)
        count = table.shape[1] if scales[axis] else 1
        for n in range(count):
            store(table, (axis, n, 0), now)
            before, now = now, fma(factor, now, -before)
        if has_slopes:
            x = 8.0 * scales[axis] * x
            before, now = where(is_odd, scales[axis], 0.5 * x), where(is_odd, scales[axis], 0.0)
            for n in range(count):
                store(table, (3 + axis, n, 0), now)
                before, now = (
                    now,
                    fma(factor, now, fma(x, load(table, (axis, n, 0), BLOCK), -before)),
                )


@jit
def form_moments(
    xyz: Floats,
    charges: Floats,
    start: int,
    stop: int,
    centre: Floats,
    scales: Floats,
    lines: Array,
    scratch: SeriesScratch,
    moments: Floats,
) -> None:
    """Add those of a range of points. A line is (a, b, first entry, length), for b and b + 1."""
    table = scratch.polynomials
    for i in range(start, stop, PIECES):
        _tabulate(xyz, i, centre, scales, scratch, False)
        values = where(lane_numbers(PIECES) < stop - i, load(charges, i, PIECES), 0.0)
        store(scratch.local, 0, values)
        values = splat_pieces(scratch.local, 0, COUNTING, 0, BLOCK)
        for a in range(item(lines, (len(lines) - 1, 0)) + 1):
            store(table, (0, a, 0), values * load(table, (0, a, 0), BLOCK))
        for n in range(len(lines)):
            x, b = load(table, (0, item(lines, (n, 0)), 0), BLOCK), item(lines, (n, 1))
            even, odd = x * load(table, (1, b, 0), BLOCK), x * load(table, (1, b + 1, 0), BLOCK)
            at = item(lines, (n, 2))
            for c in range(item(lines, (n, 3))):
                z = load(table, (2, c, 0), BLOCK)
                store(moments, at, fold_products(even, z, load(moments, at, LANES)))
                store(moments, at + LANES, fold_products(odd, z, load(moments, at + LANES, LANES)))
                at += 2 * LANES


@inline
def _along_y(table: Floats, axis: int, b: int, even: Vector, odd: Vector) -> Vector:
    return fma(odd, load(table, (axis, b + 1, 0), BLOCK), even * load(table, (axis, b, 0), BLOCK))


@inline
def _add_totals(pieces: Vector, sums: Floats, start: int, stop: int, local: Floats) -> None:
    store(local, 0, piece_totals(pieces))
    for k in range(start, min(start + PIECES, stop)):
        set_item(sums, k, item(sums, k) + item(local, k - start))


@jit
def evaluate(
    xyz: Floats,
    sums: Floats,
    start: int,
    stop: int,
    centre: Floats,
    scales: Floats,
    lines: Array,
    scratch: SeriesScratch,
    series: Floats,
) -> None:
    """Add a series to the sums of a range of points; its gradient, if they have several rows."""
    table, components = scratch.polynomials, len(sums)
    for i in range(start, stop, PIECES):
        _tabulate(xyz, i, centre, scales, scratch, components > 1)
        # The slopes in x and in y share their sums along z. The slope in z takes a second round.
        for z in range(2, 3 + 3 * (components > 1), 3):
            first = second = fill(lane_numbers(BLOCK), 0.0)
            has_two = components == 3 and z == 2
            y = 4 if components > 1 and z == 2 else 1
            for n in range(len(lines)):
                even = odd = fill(first, 0.0)
                a, b, at = item(lines, (n, 0)), item(lines, (n, 1)), item(lines, (n, 2))
                for c in range(item(lines, (n, 3))):
                    values = load(table, (z, c, 0), BLOCK)
                    even = fma(repeat(load(series, at, LANES), BLOCK), values, even)
                    odd = fma(repeat(load(series, at + LANES, LANES), BLOCK), values, odd)
                    at += 2 * LANES
                first = fma(_along_y(table, y, b, even, odd), load(table, (0, a, 0), BLOCK), first)
                if has_two:
                    both = _along_y(table, 1, b, even, odd)
                    second = fma(both, load(table, (3, a, 0), BLOCK), second)
            _add_totals(first, sums[max(components - 1 - (z == 2), 0)], i, stop, scratch.local)
            if has_two:
                _add_totals(second, sums[0], i, stop, scratch.local)
