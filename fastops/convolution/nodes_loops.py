"""Compiled loops that sort points into nodes, and move values between the two orders."""

import numpy as np

from approximants.numerics.checks import Array, Floats
from approximants.numerics.jit import inline, jit
from approximants.numerics.machine import prefetch

_AHEAD = 64  # random accesses in flight; enough to cover a miss to main memory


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
        leading = np.uint64(_rank(bits[i]) - lowest) >> np.uint64(shift)
        keys[i] = (leading << np.uint64(width)) | np.uint64(i)


@jit
def unpack_keys(
    keys: Array, width: int, points: Floats, order: Array, x: Floats, start: int, stop: int
) -> None:
    mask = (1 << width) - 1
    for i in range(start, stop):
        prefetch(points, np.int64(keys[min(i + _AHEAD, stop - 1)]) & mask)
        index = np.int64(keys[i]) & mask
        order[i], x[i] = index, points[index]


@jit
def finish_sort(x: Floats, order: Array) -> bool:
    """Sort the points that shared their leading bits, by insertion. False if there are too many."""
    budget = 8 * len(order)
    for i in range(1, len(order)):
        if x[i] < x[i - 1]:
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
    last = 0
    for i in range(len(nodes)):
        last += x[i] != x[last]
        x[last], nodes[i] = x[i], last
    return last + 1


@jit
def first_point(nodes: Array, node: int) -> int:
    """Where the points of this node, or of the next that has any, begin in sorted order."""
    low, high = 0, len(nodes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if nodes[middle] < node else (low, middle)
    return low


@jit
def gather(
    values: Floats, column: int, order: Array, nodes: Array, charges: Floats, start: int, stop: int
) -> None:
    """Put a column's values for the sorted points start:stop on their nodes.

    An empty `order` or `nodes` is the identity. Ties are added with Kahan's compensation, since
    there can be millions on one node.
    """
    previous, total, lost = -1, 0.0, 0.0
    for i in range(start, stop):
        index = i
        if len(order):
            prefetch(values, np.int64(order[min(i + _AHEAD, stop - 1)]))
            index = np.int64(order[i])
        value = values[np.uint64(index), np.uint64(column)]
        node = np.int64(nodes[i]) if len(nodes) else i
        if node == previous:
            value, before = value - lost, total
            total += value
            lost = (total - before) - value
        else:
            previous, total, lost = node, value, 0.0
        charges[np.uint64(node)] = total


@jit
def scatter(
    sums: Floats,
    base: int,
    order: Array,
    nodes: Array,
    out: Floats,
    column: int,
    start: int,
    stop: int,
) -> bool:
    """The reverse of `gather`, from `sums` that begin at node `base`. False if one overflowed."""
    finite = True
    for i in range(start, stop):
        index = i
        if len(order):
            prefetch(out, np.int64(order[min(i + _AHEAD, stop - 1)]))
            index = np.int64(order[i])
        node = np.int64(nodes[i]) if len(nodes) else i
        value = sums[np.uint64(node - base)]
        out[np.uint64(index), np.uint64(column)] = value
        finite &= abs(value) < np.inf
    return finite
