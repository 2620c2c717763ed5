"""Bounds on the error of each entry, and on what `tol` allows it, for the charges at hand."""

from typing import NamedTuple

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import item, set_item
from approximants._core.runtime.checks import Array, Floats
from fastops.kernel_sums.space.tree.tree import Boxes

_OPENING = 3.0  # A box is opened unless its squared distances are within this factor.


class GuardTables(NamedTuple):
    """The first two have an entry for each level, from the top down."""

    errors: Floats  # for a unit charge among the neighbours, over the bound that is to be proved
    scales: Floats  # the least `Profile.scale` of a neighbour
    own_scale: float  # that of a source at the target's place
    squares: Floats  # ascending squares of distances
    square_scales: Floats  # the scales there


@jit
def weigh_boxes(
    boxes: Boxes,
    ranges: Array,
    charges: Floats,
    tables: GuardTables,
    masses: Floats,
    bounds: Floats,
) -> None:
    """For each box, from the levels down to it: the most error, and the least that is allowed.

    A mass is a sum of the sizes of charges. `masses` starts as zeros.
    """
    total = 0.0
    for box in range(len(ranges) - 1, -1, -1):
        mass = masses[box]
        if boxes.is_leaf[box]:
            for i in range(ranges[box, 0], ranges[box, 1]):
                mass += abs(item(charges, i))
        masses[box] = mass
        if boxes.parents[box] >= 0:
            masses[boxes.parents[box]] += mass
        else:
            total += mass
    for box in range(len(ranges)):
        parent, level, around = boxes.parents[box], boxes.levels[box], 0.0
        for direction in range(27):
            other = item(boxes.neighbours, (box, direction))
            around += item(masses, other) if other >= 0 else 0.0
        error, allowed = tables.errors[0] * total, tables.scales[0] * total
        if parent >= 0:
            error, allowed = bounds[parent, 0], bounds[parent, 1]
        bounds[box, 0] = error + tables.errors[level + 1] * around
        bounds[box, 1] = allowed + (tables.scales[level + 1] - tables.scales[level]) * around


@inline
def _scale_at(square: float, tables: GuardTables) -> float:
    n, size = 0, len(tables.squares)
    while size > 1:
        half = size >> 1
        n, size = n + half * (square > item(tables.squares, n + half - 1)), size - half
    return item(tables.square_scales, n)


@inline
def _is_allowed(
    error: float,
    point: tuple[float, float, float],
    home: int,
    boxes: Boxes,
    sources: tuple[Floats, Array, Floats],
    weights: tuple[Floats, Floats],
    tables: GuardTables,
    stack: Array,
) -> bool:
    """Add up what the sources allow, from its `home` cell on. A distant box counts as one."""
    (xyz, ranges, corners), (charges, masses) = sources, weights
    depth, cell = 1, 0
    stack[0] = home
    while True:
        if depth:
            depth -= 1
            box = item(stack, depth)
        elif cell < len(masses) and item(boxes.parents, cell) < 0:
            box, cell = cell, cell + 1
            if box == home:
                continue
        else:
            return False
        if not item(masses, box):
            continue
        nearest = farthest = 0.0
        for axis in range(3):
            below, above = point[axis] - corners[box, 0, axis], corners[box, 1, axis] - point[axis]
            nearest += min(below, above, 0.0) ** 2
            farthest += max(below, above) ** 2
        if 0 < farthest < _OPENING * nearest:
            error -= _scale_at(farthest, tables) * item(masses, box)
        elif boxes.is_leaf[box]:
            for i in range(ranges[box, 0], ranges[box, 1]):
                square = 0.0
                for axis in range(3):
                    square += (point[axis] - item(xyz, (axis, i))) ** 2
                error -= _scale_at(square, tables) * abs(item(charges, i)) if square else 0.0
                if error <= 0:
                    break
        else:
            own = 0
            for axis in range(3):
                own = 2 * own + (point[axis] < boxes.centres[box, 0, axis])
            for octant in range(7, -1, -1):
                child = item(boxes.children, (box, octant ^ own))
                set_item(stack, depth, child)
                depth += child >= 0
        if error <= 0:
            return True


@jit
def find_doubtful(
    leaves: Array,
    boxes: Boxes,
    sources: tuple[Floats, Array, Floats],
    targets: tuple[Floats, Array, Floats],
    twins: Array,
    weights: tuple[Floats, Floats],
    tables: GuardTables,
    bounds: Floats,
    stack: Array,
    is_doubtful: Array,
) -> None:
    """`twins` has the source at each target, or -1. It is empty if there is none at any.

    The clouds are (xyz, ranges, bounds), and `weights` are the charges and the boxes' masses.
    """
    xyz, ranges, _ = targets
    for leaf in leaves:
        scale, home = tables.scales[boxes.levels[leaf] + 1], leaf
        while boxes.parents[home] >= 0:
            home = item(boxes.parents, home)
        for i in range(ranges[leaf, 0], ranges[leaf, 1]):
            twin = item(twins, i) if len(twins) else -1
            own = abs(item(weights[0], twin)) if twin >= 0 else 0.0
            error = bounds[leaf, 0] - tables.own_scale * own
            if error > max(bounds[leaf, 1] - scale * own, 0.0):
                point = item(xyz, (0, i)), item(xyz, (1, i)), item(xyz, (2, i))
                is_met = _is_allowed(error, point, home, boxes, sources, weights, tables, stack)
                set_item(is_doubtful, i, not is_met)
