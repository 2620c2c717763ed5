"""Leaves: short runs of nodes, on each of which a slow exponential is a polynomial."""

from typing import NamedTuple

import numpy as np

from approximants._core.compiler.jit import jit
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats

from .nodes import Nodes


class Leaves(NamedTuple):
    """A leaf's centre is kept as left end plus radius. As one float it would be off by half a
    unit in the last place, which for timestamps is as much as the gaps between them."""

    starts: Array  # the first node of each leaf, and then the number of nodes
    lefts: Floats
    rights: Floats
    first_near: Array  # The leaves from here to `last_near` are too close for the sweep.
    last_near: Array


@jit
def _cut(x: Floats, count: int, size: int, separation: float, starts: Array) -> int:
    """Cut the nodes into leaves of up to `size`, and return their number.

    A leaf is shortened until its neighbourhood, `separation` radii to each side, holds no more
    than twice the nodes that it would on an even grid. That keeps the direct sums linear in the
    number of nodes, however they cluster. A single node always qualifies.
    """
    most = int(separation * size)
    leaves, start = 0, 0
    while start < count:
        stop = min(start + size, count)
        room = x[start] - x[start - most] if start >= most else np.inf
        while True:
            reach, last = separation * (x[stop - 1] - x[start]) / 2, stop - 1
            if reach <= room and (last + most >= count or reach <= x[last + most] - x[last]):
                break
            stop -= LANES if stop - start >= 2 * LANES else 1  # Whole vectors are cheapest.
        starts[leaves] = start
        leaves, start = leaves + 1, stop
    starts[leaves] = count
    return leaves


@jit
def _find_near(leaves: Leaves, separation: float, shortest: float) -> None:
    """Leaves are near if their gap is below `shortest`, or `separation` times either radius."""
    _, lefts, rights, first_near, last_near = leaves
    count, trailing = len(lefts), 0
    for i in range(count):
        reach = separation * (rights[i] - lefts[i]) / 2
        while trailing < i and lefts[i] - rights[trailing] >= shortest:
            trailing += 1
        j = trailing
        while j > 0 and lefts[i] - rights[j - 1] < reach:
            j -= 1
        first_near[i] = min(first_near[i], j)
        j = i
        while j + 1 < count and lefts[j + 1] - rights[i] < reach:
            j += 1
        first_near[j] = min(first_near[j], i)
    # A leaf that has entered the sweep cannot leave it, so the ranges must only move forward.
    for i in range(count - 2, -1, -1):
        first_near[i] = min(first_near[i], first_near[i + 1])
    j = 0
    for i in range(count):
        while j + 1 < count and first_near[j + 1] <= i:
            j += 1
        last_near[i] = j


def separated_leaves(nodes: Nodes, size: int, separation: float, shortest: float) -> Leaves:
    starts = np.empty(nodes.size + 1, np.int64)
    count = _cut(nodes.x, nodes.size, size, separation, starts)
    starts, own = starts[: count + 1].copy(), np.arange(count)
    leaves = Leaves(starts, nodes.x[starts[:-1]], nodes.x[starts[1:] - 1], own, own.copy())
    _find_near(leaves, separation, shortest)
    return leaves


def clearances(leaves: Leaves) -> Floats:
    """The gap from each leaf to the closest that is not near; infinite if there is none."""
    before = np.concatenate([[-np.inf], leaves.rights])[leaves.first_near]
    after = np.concatenate([leaves.lefts, [np.inf]])[leaves.last_near + 1]
    return np.minimum(leaves.lefts - before, after - leaves.rights)
