"""The adaptive tree: a box is split while that saves time."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from approximants._core.compiler.machine import aligned_empty, read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import run_ranges, run_weighted

from . import sort_loops as loops
from .grid import Grid
from .points import NO_INDICES, Cloud, PointSet

MAX_DEPTH = 400  # 2**-400 is 4e-121
_STEP = 2**14  # points in a task
_SIDES = 1.0 - 2 * (np.arange(8)[:, None] >> [2, 1, 0] & 1)  # of the centre, for each octant


class Boxes(NamedTuple):
    """All boxes that hold a point, level by level. -1 stands for no box."""

    levels: Array
    parents: Array
    children: Array  # by octant
    is_leaf: Array
    neighbours: Array  # 27 on the same level
    images: Array  # which of the 27 periodic images each neighbour is in
    centres: Floats  # as in `Grid`


class SplitRule(Protocol):
    def is_split(self, level: int, points: Array, pairs: Floats) -> Array:
        """For boxes with so many sources plus targets, in so many pairs with their neighbours."""

    def has_near_field(self, level: int) -> bool: ...


class _Sorter:
    """One set of points on its way down the tree."""

    def __init__(self, points: PointSet, grid: Grid, workers: int | None) -> None:
        self._points, self._workers = points, workers
        given = read_only(points.points[points.distinct]) if len(points.distinct) else points.points
        self._rows, self._keys = aligned_empty((2, len(given), 4)), np.zeros(len(given), np.int32)
        step, keys, cells = 4 * _STEP, self._keys, (grid.edges(), np.array(grid.shape))
        counts = np.zeros((-(-len(given) // step), math.prod(grid.shape)), np.int64)

        def locate(i: int, j: int) -> None:
            own = np.zeros_like(counts[0])  # Threads must not share its cache lines.
            loops.locate_cells(given[i:j], *cells, keys[i:j], own)
            counts[i // step] = own

        def fill(i: int, j: int) -> None:
            loops.fill_cells(given[i:j], i, keys[i:j], starts[i // step].copy(), self._rows[0])

        run_ranges(locate, len(given), step, workers)
        starts = counts.T.cumsum().reshape(-1, len(counts)).T - counts
        run_ranges(fill, len(given), step, workers)
        self.cells = np.column_stack([starts[0], starts[-1] + counts[-1]])
        self.ranges: list[Array] = []  # for each level

    def split(self, boxes: Array, centres: Floats) -> Array:
        """The ranges of all octants of these boxes of the last level."""
        ranges, half = self.ranges[-1][boxes], (len(self.ranges) - 1) % 2
        rows, ends = self._rows, np.zeros((len(boxes), 8), np.int64)

        def work(i: int, j: int) -> None:
            own, other = rows[half], rows[1 - half]
            loops.split_boxes(own, other, ranges[i:j], centres[i:j], self._keys, ends[i:j])

        run_weighted(work, np.diff(ranges), _STEP, self._workers)
        return np.stack([np.column_stack([ranges[:, 0], ends[:, :-1]]), ends], 2).reshape(-1, 2)

    def finish(self, boxes: Boxes, is_grouped: Array) -> Cloud:
        ranges, size = np.concatenate(self.ranges), self._points.size
        own = np.flatnonzero(boxes.is_leaf & (ranges[:, 0] < ranges[:, 1]))
        levels = boxes.levels[own]
        leaves = np.column_stack([own, ranges[own], levels, is_grouped[levels]])
        xyz, order = aligned_empty((3, size + -size % LANES + 5 * LANES)), np.empty(size, np.int32)
        bounds = np.empty((len(ranges), 2, 4))
        bounds[:, 0], bounds[:, 1] = np.inf, -np.inf

        def work(i: int, j: int) -> None:
            scratch = np.empty((3, loops.BUCKETS), np.int64), np.empty(8)
            loops.finish_leaves(self._rows, leaves[i:j], self._keys, *scratch, xyz, order, bounds)

        run_weighted(work, leaves[:, 2] - leaves[:, 1], _STEP, self._workers)
        del self._rows, self._keys
        xyz[:, size:] = xyz[:, size - 1, None]
        order = self._points.distinct[order] if len(self._points.distinct) else order
        loops.bound_parents(boxes.parents, bounds)
        return Cloud(xyz, order, self._points.earlier, ranges, bounds, len(self._points.points))


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _moved(centres: Floats, steps: Floats) -> Floats:
    high, low = _two_sum(centres[:, 0], steps)
    return np.stack(_two_sum(high, low + centres[:, 1]), axis=1)


def _twins(sets: list[PointSet], clouds: list[Cloud]) -> tuple[Array, Array]:
    """The source at each target, and the target at each source, or -1. Empty if there are none."""
    if len(sets) == 1:
        return (np.arange(len(clouds[0].order), dtype=np.int32),) * 2
    if not len(matches := sets[1].matches_in(sets[0])):
        return NO_INDICES, NO_INDICES
    places, reverse = (
        np.full(n, -1, np.int32) for n in (len(sets[0].points) + 1, len(clouds[0].order) + 1)
    )
    places[clouds[0].order] = np.arange(len(clouds[0].order))
    twins = places[matches[clouds[1].order]]
    reverse[twins] = np.arange(len(twins))
    return twins, reverse[:-1]


class Tree:
    """The sources and the targets share the boxes. `clouds` holds them in that order."""

    def __init__(
        self, sets: list[PointSet], grid: Grid, rules: Sequence[SplitRule], workers: int | None
    ) -> None:
        """One set is both the sources and the targets. Without `rules`, the cells stay leaves."""
        self.grid, self._workers = grid, workers
        sorters = [_Sorter(points, grid, workers) for points in sets]
        self.cells = np.flatnonzero(sum(np.diff(sorter.cells)[:, 0] for sorter in sorters))
        for sorter in sorters:
            sorter.ranges.append(sorter.cells[self.cells])
        self.boxes = boxes = self._descend(sorters, rules)
        self.depth = int(boxes.levels[-1])
        self.firsts = boxes.levels.searchsorted(np.arange(self.depth + 2))  # box of each level
        is_grouped = [any(rule.has_near_field(n) for rule in rules) for n in range(self.depth + 1)]
        clouds = [sorter.finish(boxes, np.array(is_grouped)) for sorter in sorters]
        self.clouds, self.is_symmetric = (clouds[0], clouds[-1]), len(sets) == 1
        self.twins = _twins(sets, clouds) if sets[0].is_merged else (NO_INDICES, NO_INDICES)

    def points(self) -> tuple[Floats, Floats | None]:
        """The sources and the targets, in the caller's order."""
        y = self.clouds[0].restored(self.grid.dimensions)
        return y, None if self.is_symmetric else self.clouds[1].restored(self.grid.dimensions)

    def _descend(self, sorters: list[_Sorter], rules: Sequence[SplitRule]) -> Boxes:
        near, images = self.grid.neighbours(self.cells)
        centres, parents = self.grid.centres(self.cells), np.full(len(self.cells), -1)
        first, levels = 0, []
        for level in range(MAX_DEPTH + 1):
            is_split, after = np.zeros(len(near), bool), first + len(near)
            if rules and level < MAX_DEPTH:
                counts = [np.append(np.diff(sorter.ranges[-1]), 0) for sorter in sorters]
                around = [count.take(near).sum(axis=1, dtype=float) for count in counts]
                sources, targets = counts[0][:-1], counts[-1][:-1]
                pairs = sources * around[-1] + targets * around[0]
                for rule in rules:
                    is_split |= rule.is_split(
                        level, sources + targets, pairs / (1 + (len(sorters) == 1) * 2.5)
                    )
            split, children = np.flatnonzero(is_split), np.full((len(near), 8), -1, np.int32)
            octants = [sorter.split(split, centres[split]) for sorter in sorters]
            kept = np.flatnonzero(sum(np.diff(ranges)[:, 0] for ranges in octants))
            born = np.column_stack([split[kept >> 3], kept & 7])
            children[born[:, 0], born[:, 1]] = np.arange(len(born))
            levels.append(
                Boxes(
                    np.full(len(near), level, np.int32),
                    parents.astype(np.int32),
                    np.where(children < 0, -1, children + after),
                    ~is_split,
                    np.where(near < 0, -1, near + first),
                    images,
                    centres,
                )
            )
            if not len(born):
                break
            for sorter, ranges in zip(sorters, octants, strict=True):
                sorter.ranges.append(ranges[kept])
            steps = _SIDES[born[:, 1]] * np.ldexp(self.grid.sides, -level - 2)
            centres, parents = _moved(centres[born[:, 0]], steps), first + born[:, 0]
            near, images = self._neighbours(near, images, children, born)
            first = after
        return Boxes(*map(np.concatenate, zip(*levels, strict=True)))

    def _neighbours(self, *arrays: Array) -> tuple[Array, Array]:
        *outer, born = arrays
        near, images = np.empty((len(born), 27), np.int32), np.empty((len(born), 27), np.uint8)
        run_ranges(
            lambda i, j: loops.find_neighbours(*outer, born[i:j], near[i:j], images[i:j]),
            len(born),
            _STEP // 4,
            self._workers,
        )
        return near, images
