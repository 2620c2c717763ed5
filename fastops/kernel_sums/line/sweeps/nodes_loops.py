"""Compiled loops that sort points into nodes, and move values between the two orders."""

import numpy as np

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    fill,
    fma,
    item,
    lane_numbers,
    largest,
    load,
    prefetch,
    set_item,
    total,
    where,
)
from approximants._core.runtime.checks import Array, Floats

_WIDTH = 4 * LANES
_AHEAD = 64  # random accesses in flight; enough to cover a miss to main memory
Batch = tuple[int, ...]  # columns (first, stop), or (first,) so that one needs no inner loop


@inline
def _rank(bits: int) -> int:
    """A signed integer that is ordered like the float with these bits."""
    return bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)


@jit
def pack_keys(
    bits: Array, lowest: int, shift: int, width: int, keys: Array, start: int, stop: int
) -> None:
    """Each key holds a point's leading bits, and below them its index in `width` bits."""
    for i in range(start, stop):
        leading = np.uint64(_rank(item(bits, i)) - lowest) >> np.uint64(shift)
        set_item(keys, i, (leading << np.uint64(width)) | np.uint64(i))


@jit
def unpack_keys(
    keys: Array, width: int, points: Floats, order: Array, x: Floats, start: int, stop: int
) -> None:
    mask = (1 << width) - 1
    for i in range(start, stop):
        prefetch(points, item(keys, min(i + _AHEAD, stop - 1)) & mask)
        index = item(keys, i) & mask
        set_item(order, i, index)
        set_item(x, i, item(points, index))


@jit
def finish_sort(x: Floats, order: Array, budget: int) -> bool:
    """Sort the points that shared their leading bits, by insertion. False past `budget` moves."""
    for i in range(1, len(order)):
        if item(x, i) < item(x, i - 1):
            value, index, j = x[i], order[i], i
            while j > 0 and value < x[j - 1]:
                x[j], order[j] = x[j - 1], order[j - 1]
                j -= 1
            x[j], order[j] = value, index
            budget -= i - j
            if budget < 0:
                return False
    return True


@jit
def merge_ties(x: Floats, nodes: Array) -> int:
    """Keep one of each run of equal points; note each point's node, and return their number."""
    last, previous = 0, x[0]
    for i in range(len(nodes)):
        point = item(x, i)
        last, previous = last + (point != previous), point
        set_item(x, last, point)
        set_item(nodes, i, last)
    return last + 1


@jit
def first_point(nodes: Array, node: int) -> int:
    """Where the points of this node, or of the next that has any, begin in sorted order."""
    low, high = 0, len(nodes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if nodes[middle] < node else (low, middle)
    return low


@inline
def _width(batch: Batch) -> int:
    return 1 if len(batch) == 1 else batch[-1] - batch[0]


@inline
def _locate(order: Array | None, array: Floats, batch: Batch, i: int, stop: int) -> int:
    """The caller's index of sorted point i. A later point's entries are fetched meanwhile."""
    if order is None:
        return i
    later = item(order, min(i + _AHEAD, stop - 1))
    prefetch(array, (later, batch[0]))
    if len(batch) > 1:
        prefetch(array, (later, batch[-1] - 1))
    return item(order, i)


@jit
def gather(
    values: Floats,
    batch: Batch,
    order: Array | None,
    nodes: Array | None,
    charges: Floats,
    start: int,
    stop: int,
) -> None:
    """Put columns of values, for the sorted points start:stop, on their nodes in rows of charges.

    Of the points that tie, only one counts; `add_ties` must follow.
    """
    for i in range(start, stop):
        index = _locate(order, values, batch, i, stop)
        node = i if nodes is None else item(nodes, i)
        for row in range(_width(batch)):
            set_item(charges, (row, node), item(values, (index, batch[0] + row)))


@jit
def add_ties(
    values: Floats,
    first: int,
    order: Array | None,
    nodes: Array,
    charges: Floats,
    start: int,
    stop: int,
) -> None:
    """Sum the values on each node that has several, with compensation: there can be millions."""
    i = start
    while i + 1 < stop:
        node, end = item(nodes, i), i + 1
        while end < stop and item(nodes, end) == node:
            end += 1
        for row in range(len(charges) if end - i > 1 else 0):
            charge, lost = 0.0, 0.0
            for j in range(i, end):
                value = item(values, (j if order is None else item(order, j), first + row)) - lost
                charge, lost = charge + value, ((charge + value) - charge) - value
            set_item(charges, (row, node), charge)
        i = end


@jit
def scatter(
    sums: Floats,
    base: int,
    order: Array | None,
    nodes: Array | None,
    out: Floats,
    batch: Batch,
    start: int,
    stop: int,
) -> None:
    """The reverse of `gather`, from rows of sums that begin at node `base`."""
    for i in range(start, stop):
        index = _locate(order, out, batch, i, stop)
        node = (i if nodes is None else item(nodes, i)) - base
        for row in range(_width(batch)):
            set_item(out, (index, batch[0] + row), item(sums, (row, node)))


@jit
def largest_sizes(rows: Floats, start: int, stop: int, out: Floats) -> None:
    """For each row's range, NaN if an entry is not finite, or else the largest magnitude."""
    lanes = lane_numbers(_WIDTH)
    for row in range(len(rows)):
        top = nan_if_bad = fill(lanes, 0.0)
        for i in range(start, stop, _WIDTH):
            size = where(lanes < stop - i, abs(load(rows, (row, i), _WIDTH)), 0.0)
            top, nan_if_bad = where(size > top, size, top), fma(size, 0.0, nan_if_bad)
        out[row] = largest(top) + total(nan_if_bad)
