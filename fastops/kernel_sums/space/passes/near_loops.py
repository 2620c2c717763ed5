"""The near field: each group of targets, in the lanes, meets the sources within its reach.

If the targets are the sources, a pair within one task is computed once and added to both ends.
"""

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
    list_lanes,
    load,
    piece_totals,
    piecewise,
    repeat,
    set_item,
    splat_pieces,
    store,
    where,
)
from approximants._core.runtime.checks import Array, Floats
from fastops.kernel_sums.space.tree.tree import Boxes

CAPACITY = 512  # sources that are listed before they are summed
SCAN = 4 * LANES  # sources that are tested at once; the next test must wait for the list
_BLOCK = PIECES * LANES


class NearTables(NamedTuple):
    """The remainder of each level as a function of the squared distance, for `piecewise`."""

    coefficients: Floats
    layouts: Array  # for each level: start, step, count and bits
    limits: Floats  # for each level: the squares that stand for 0 and for all beyond the reach
    shifts: Floats  # of the 27 periodic images


class NearScratch(NamedTuple):
    spans: Array  # the boxes near a leaf: (box, first point, stop, level, image)
    found: Array  # the sources near a group
    own: Floats  # the group's coordinates, lowest and highest corner, and charges
    totals: Floats  # the group's sums, for each column and component
    reactions: Floats  # the same for the sources that were found


@inline
def _squared_distances(own: Floats, xyz: Floats, found: Array, at: int) -> Vector:
    x = repeat(load(own, (0, 0), LANES), _BLOCK) - splat_pieces(xyz, (0, 0), found, at, _BLOCK)
    y = repeat(load(own, (1, 0), LANES), _BLOCK) - splat_pieces(xyz, (1, 0), found, at, _BLOCK)
    z = repeat(load(own, (2, 0), LANES), _BLOCK) - splat_pieces(xyz, (2, 0), found, at, _BLOCK)
    return fma(x, x, fma(y, y, z * z))


@inline
def _sum_found(
    xyz: Floats,
    charges: Floats,
    tables: NearTables,
    level: int,
    scratch: NearScratch,
    count: int,
    sums: Floats,
    group: tuple[int, int, int],
) -> None:
    """`group` is its first point, the one after its last, and the end of those that it acts on."""
    _, found, own, totals, reactions = scratch
    first, after, last = group
    components, is_mutual, layout = sums.shape[1], last > after, tables.layouts[level]
    start, step, fours, bits = layout[0], layout[1], layout[2], layout[3]
    least, most = tables.limits[level, 0], tables.limits[level, 1]
    for n in range(count, count + PIECES):
        set_item(found, n, xyz.shape[1] - 1)  # It has no charge.
    for row in range(len(totals)):
        store(totals, (row, 0), fill(lane_numbers(LANES), 0.0))
    for at in range(0, count, PIECES):
        squares = _squared_distances(own, xyz, found, at)
        squares = where(squares > least, squares, least)
        squares = where(squares < most, squares, most)
        values = piecewise(tables.coefficients, start, step, fours, bits, squares)
        for component in range(components):
            weights = values
            if components > 1:
                axis = component + 3 - components
                others = splat_pieces(xyz, (axis, 0), found, at, _BLOCK)
                weights = values * (repeat(load(own, (axis, 0), LANES), _BLOCK) - others)
            for column in range(len(charges)):
                row, others = column * components + component, load(own, (5 + column, 0), LANES)
                if is_mutual:
                    store(reactions, (row, at), piece_totals(weights * repeat(others, _BLOCK)))
                others = splat_pieces(charges, (column, 0), found, at, _BLOCK)
                total = fold_products(weights, others, load(totals, (row, 0), LANES))
                store(totals, (row, 0), total)
    for row in range(len(totals)):
        out = sums[row // components, row % components]
        for i in range(first, after):
            set_item(out, i, item(out, i) + item(totals, (row, i - first)))
        for n in range(count * is_mutual):
            i = item(found, n)
            if after <= i < last:
                set_item(out, i, item(out, i) + item(reactions, (row, n)))


@inline
def _are_within(bounds: Floats, box: int, own: Floats, square: float) -> bool:
    """Whether a box's points may be that close to the corners in `own`."""
    for axis in range(3):
        below = item(own, (3, axis)) - item(bounds, (box, 1, axis))
        gap = max(below, item(bounds, (box, 0, axis)) - item(own, (4, axis)), 0.0)
        square -= gap * gap
    return square > 0


@inline
def _place_corners(own: Floats, corners: Floats, shifts: Floats, image: int) -> None:
    for axis in range(3):
        set_item(own, (3, axis), item(corners, (0, axis)) - item(shifts, (image, axis)))
        set_item(own, (4, axis), item(corners, (1, axis)) - item(shifts, (image, axis)))


@inline
def _list_spans(
    boxes: Boxes,
    ranges: Array,
    bounds: Floats,
    corners: Floats,
    leaf: int,
    tables: NearTables,
    scratch: NearScratch,
) -> int:
    """The leaf's neighbours, and the leaves among those of its ancestors, within their reach."""
    count, box, spans = 0, leaf, scratch.spans
    while box >= 0:
        level, first = boxes.levels[box], count
        for direction in range(27):
            other = item(boxes.neighbours, (box, direction))
            if other < 0 or not (box == leaf or boxes.is_leaf[other]):
                continue
            image = item(boxes.images, (box, direction))
            _place_corners(scratch.own, corners, tables.shifts, image)
            if _are_within(bounds, other, scratch.own, tables.limits[level, 1]):
                n, count = count, count + 1
                while n > first and spans[n - 1, 4] > image:  # Those of one image share a list.
                    for field in range(5):
                        spans[n, field] = spans[n - 1, field]
                    n -= 1
                spans[n, 0], spans[n, 3], spans[n, 4] = other, level, image
                spans[n, 1], spans[n, 2] = ranges[other, 0], ranges[other, 1]
        box = item(boxes.parents, box)
    return count


@inline
def _gaps(xyz: Floats, axis: int, i: int, own: Floats) -> Vector:
    x = load(xyz, (axis, i), SCAN)
    low, high = item(own, (3, axis)), item(own, (4, axis))
    nearest = where(x > low, x, low)
    return x - where(nearest < high, nearest, high)


@jit
def add_near_field(
    boxes: Boxes,
    sources: tuple[Floats, Array, Floats],
    targets: tuple[Floats, Array, Floats],
    groups: Array,
    is_symmetric: bool,
    tables: NearTables,
    scratch: NearScratch,
    corners: Floats,
    charges: Floats,
    sums: Floats,
) -> None:
    """For consecutive groups, each (first point, stop, leaf). The clouds are (xyz, ranges, bounds).

    `sums` has the shape (columns, components, targets). More than one component means a gradient.
    """
    xyz, ranges, bounds = sources
    spans, found, own = scratch.spans, scratch.found, scratch.own
    task_start, task_stop = (groups[0, 0], groups[-1, 1]) if is_symmetric else (0, 0)
    leaf, span_count, sign = -1, 0, 1.0 if sums.shape[1] == 1 else -1.0
    for g in range(len(groups)):
        first, after = groups[g, 0], groups[g, 1]
        if groups[g, 2] != leaf:
            leaf = groups[g, 2]
            span_count = _list_spans(boxes, ranges, bounds, targets[2][leaf], leaf, tables, scratch)
        for axis in range(3):
            low = high = item(targets[0], (axis, first))
            for i in range(first + 1, after):
                x = item(targets[0], (axis, i))
                low, high = min(low, x), max(high, x)
            corners[0, axis], corners[1, axis] = low, high
        for column in range(len(charges) * is_symmetric):
            values = sign * load(charges, (column, first), LANES)
            store(own, (5 + column, 0), where(lane_numbers(LANES) < after - first, values, 0.0))
        done = first if is_symmetric else 0  # The task's points up to here have acted already.
        n = i = 0
        while n < span_count:
            level, image, count = spans[n, 3], spans[n, 4], 0
            reach = tables.limits[level, 1]
            _place_corners(own, corners, tables.shifts, image)
            for axis in range(3):
                store(
                    own,
                    (axis, 0),
                    load(targets[0], (axis, first), LANES) - tables.shifts[image, axis],
                )
            while n < span_count and spans[n, 3] == level and spans[n, 4] == image:
                i, stop = max(i, item(spans, (n, 1))), item(spans, (n, 2))
                i = done if task_start <= i < done else i
                if i < stop and _are_within(bounds, item(spans, (n, 0)), own, reach):
                    end = min(stop, task_start) if i < task_start else stop
                    while i < end and count < CAPACITY:
                        x, y, z = (
                            _gaps(xyz, 0, i, own),
                            _gaps(xyz, 1, i, own),
                            _gaps(xyz, 2, i, own),
                        )
                        is_near = fma(x, x, fma(y, y, z * z)) < reach
                        count, i = list_lanes(found, count, is_near, i, end), i + SCAN
                    i = min(i, end)
                    if count >= CAPACITY:
                        break
                    if i < stop:
                        continue
                n, i = n + 1, 0
            if count:
                _sum_found(
                    xyz, charges, tables, level, scratch, count, sums, (first, after, task_stop)
                )
