"""Loops that sort points into cells, boxes and groups.

A *row* holds a point's three coordinates and its index. Rows move between the two halves of one
array, so that those of a box on level l are in rows[l % 2].
"""

import math

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import LANES, Vector, item, load, set_item, store, where
from approximants._core.runtime.checks import Array, Floats

GROUP = LANES  # neighbouring points, which meet their near sources together
BUCKETS = 512


@inline
def _start_of_each(counts: Array, count: int, start: int) -> None:
    for n in range(count):
        size = item(counts, n)
        set_item(counts, n, start)
        start += size


@inline
def _distribute(
    rows: Floats, start: int, stop: int, keys: Array, places: Array, to: Floats
) -> None:
    """Each of the `places` moves from the start of its key's rows to their end."""
    for i in range(start, stop):
        key = item(keys, i)
        place = item(places, key)
        store(to, (place, 0), load(rows, (i, 0), 4))
        set_item(places, key, place + 1)


@jit
def locate_cells(points: Floats, edges: Floats, shape: Array, keys: Array, counts: Array) -> None:
    """Each point's cell, and the number in each cell. edges[axis, n] is where cell n starts."""
    for axis in range(3 - points.shape[1], 3):
        column, count, middle = (
            axis + points.shape[1] - 3,
            shape[axis],
            edges[axis, shape[axis] >> 1],
        )
        for i in range(len(points)):
            x = item(points, (i, column))
            cell, size = (count >> 1) * (x >= middle), count - (count >> 1)
            while size > 1:
                half = size >> 1
                cell, size = cell + half * (x >= item(edges, (axis, cell + half))), size - half
            set_item(keys, i, item(keys, i) * count + cell)
    for i in range(len(points)):
        set_item(counts, item(keys, i), item(counts, item(keys, i)) + 1)


@jit
def fill_cells(points: Floats, first: int, keys: Array, places: Array, rows: Floats) -> None:
    """The points have the indices from `first` on. Those of each cell go to its place onwards."""
    last = points.shape[1] - 1
    for i in range(len(points)):
        key = item(keys, i)
        x, y, z = item(points, (i, 0)), item(points, (i, last - 1)), item(points, (i, last))
        place = item(places, key)
        set_item(places, key, place + 1)
        set_item(rows, (place, 0), x if last == 2 else 0.0)
        set_item(rows, (place, 1), y)
        set_item(rows, (place, 2), z)
        set_item(rows, (place, 3), first + i)


@jit
def split_boxes(
    rows: Floats, to: Floats, ranges: Array, centres: Floats, keys: Array, ends: Array
) -> None:
    """Sort the rows of each box by octant. An octant's bits 4, 2 and 1 mean below the centre."""
    for box in range(len(ranges)):
        start, stop, counts = ranges[box, 0], ranges[box, 1], ends[box]
        x, y, z = centres[box, 0, 0], centres[box, 0, 1], centres[box, 0, 2]
        dx, dy, dz = centres[box, 1, 0], centres[box, 1, 1], centres[box, 1, 2]
        for i in range(start, stop):
            key = 4 * (item(rows, (i, 0)) - x < dx) + 2 * (item(rows, (i, 1)) - y < dy)
            key += item(rows, (i, 2)) - z < dz
            set_item(keys, i, key)
            set_item(counts, key, item(counts, key) + 1)
        _start_of_each(counts, 8, start)
        _distribute(rows, start, stop, keys, counts, to)


@inline
def _corners(rows: Floats, start: int, stop: int) -> tuple[Vector, Vector]:
    low = high = load(rows, (start, 0), 4)
    for i in range(start + 1, stop):
        row = load(rows, (i, 0), 4)
        low, high = where(row < low, row, low), where(row > high, row, high)
    return low, high


@inline
def _sort_into_groups(
    rows: Floats, spare: Floats, start: int, stop: int, keys: Array, stack: Array, work: Floats
) -> None:
    """Cut the rows into slabs along their longest axis, and those again, down to single groups."""
    counts, depth = stack[0], 1
    stack[1, 0], stack[2, 0] = start, stop
    while depth:
        depth -= 1
        start, stop = stack[1, depth], stack[2, depth]
        low, high = _corners(rows, start, stop)
        store(work, 0, high - low)
        store(work, 4, low)
        axis = 2 if work[2] > max(work[0], work[1]) else int(work[1] > work[0])
        buckets, long_axes = min(2 * (stop - start), BUCKETS), 0
        origin, factor = work[4 + axis], (buckets - 1) / max(work[axis], 1e-300)
        for n in range(buckets):
            set_item(counts, n, 0)
        for i in range(start, stop):
            key = int((item(rows, (i, axis)) - origin) * factor)
            set_item(keys, i, key)
            set_item(counts, key, item(counts, key) + 1)
        _start_of_each(counts, buckets, start)
        _distribute(rows, start, stop, keys, counts, spare)
        for i in range(start, stop):
            store(rows, (i, 0), load(spare, (i, 0), 4))
        for other in range(3):
            long_axes += work[other] >= 0.5 * work[axis]
        groups, slabs = (stop - start + GROUP - 1) // GROUP, 2
        while slabs < 16 and math.pow(slabs + 0.5, long_axes) < groups:
            slabs += 1
        for slab in range(slabs):
            first = start + groups * slab // slabs * GROUP
            last = min(start + groups * (slab + 1) // slabs * GROUP, stop)
            if last - first > GROUP:
                stack[1, depth], stack[2, depth], depth = first, last, depth + 1


@jit
def finish_leaves(
    rows: Floats,
    leaves: Array,
    keys: Array,
    stack: Array,
    work: Floats,
    xyz: Floats,
    order: Array,
    bounds: Floats,
) -> None:
    """Copy the rows out, and bound them. A leaf is (box, start, stop, level, whether to group)."""
    for n in range(len(leaves)):
        box, start, stop, half = leaves[n, 0], leaves[n, 1], leaves[n, 2], leaves[n, 3] & 1
        own = rows[half]
        if leaves[n, 4] and stop - start > GROUP:
            _sort_into_groups(own, rows[1 - half], start, stop, keys, stack, work)
        low, high = _corners(own, start, stop)
        store(bounds, (box, 0, 0), low)
        store(bounds, (box, 1, 0), high)
        for i in range(start, stop):
            for axis in range(3):
                set_item(xyz, (axis, i), item(own, (i, axis)))
            set_item(order, i, item(own, (i, 3)))


@jit
def bound_parents(parents: Array, bounds: Floats) -> None:
    for box in range(len(parents) - 1, -1, -1):
        parent = item(parents, box)
        if parent >= 0:
            own, old = load(bounds, (box, 0, 0), 4), load(bounds, (parent, 0, 0), 4)
            store(bounds, (parent, 0, 0), where(own < old, own, old))
            own, old = load(bounds, (box, 1, 0), 4), load(bounds, (parent, 1, 0), 4)
            store(bounds, (parent, 1, 0), where(own > old, own, old))


@jit
def find_neighbours(
    outer: Array, outer_images: Array, children: Array, boxes: Array, near: Array, images: Array
) -> None:
    """For each of the `boxes`, a (parent, octant), from the neighbours of the parents.

    Neighbour 9 * i + 3 * j + k lies (i - 1, j - 1, k - 1) boxes away.
    """
    for box in range(len(boxes)):
        parent, octant = boxes[box, 0], boxes[box, 1]
        for direction in range(27):
            outwards = inner = 0
            for digit, bit in (direction // 9, 2), (direction // 3 % 3, 1), (direction % 3, 0):
                place = digit + 2 - (octant >> bit & 1)  # in half boxes; the parent has 2 and 3
                outwards, inner = 3 * outwards + (place >> 1), 2 * inner + 1 - (place & 1)
            other = item(outer, (parent, outwards))
            set_item(near, (box, direction), item(children, (other, inner)) if other >= 0 else -1)
            set_item(images, (box, direction), item(outer_images, (parent, outwards)))
