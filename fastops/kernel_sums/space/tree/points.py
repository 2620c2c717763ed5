"""A set of points: its bounds, its ties, and the order that a tree gives it."""

import functools
from typing import NamedTuple

import numpy as np

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import Array, Floats, check_finite
from approximants._core.runtime.threads import run_ranges

from . import point_loops as loops

_STEP = 2**15
NO_INDICES = np.empty(0, np.int32)


class PointSet:
    """The caller's points, of shape (n, 2) or (n, 3), while a plan is made."""

    def __init__(self, name: str, points: Floats, workers: int | None) -> None:
        self.points = points = read_only(points)
        self._workers = workers
        parts = np.empty((-(-len(points) // _STEP), 3, points.shape[1]))
        run_ranges(
            lambda start, stop: loops.find_bounds(points, start, stop, parts[start // _STEP]),
            len(points),
            _STEP,
            workers,
        )
        if np.isnan(parts).any():
            check_finite(name, points)
        self.low, self.high = parts[:, 0].min(axis=0), parts[:, 1].max(axis=0)
        self.least = float(parts[:, 2].min())  # of the coordinates' sizes, 0 aside
        self.size = len(points)  # with ties counted once, if they are merged
        self.earlier = NO_INDICES  # for each point, the one before it at the same place, or -1
        self.distinct = NO_INDICES  # the last point at each place
        self.is_merged, self._table = False, NO_INDICES

    def _match(self, known: "PointSet", is_adding: bool) -> Array:
        matches, bits = np.empty(len(self.points), np.int32), self.points.view(np.int64)
        hashes = np.empty(len(matches), np.int64)
        run_ranges(
            lambda i, j: loops.hash_points(bits, i, j, hashes), len(bits), _STEP, self._workers
        )
        count = loops.match_points(
            self.points, hashes, known.points, known._table, is_adding, matches
        )
        return matches if count else NO_INDICES

    def merge_ties(self) -> None:
        """`earlier` and `distinct` stay empty if no points tie."""
        self.is_merged, self._table = True, np.zeros(1 << (3 * self.size).bit_length(), np.int32)
        self.earlier = self._match(self, True)
        is_last = np.ones(len(self.earlier), bool)
        is_last[self.earlier[self.earlier >= 0]] = False
        self.distinct = np.flatnonzero(is_last).astype(np.int32)
        self.size = len(self.distinct) or self.size

    def matches_in(self, other: "PointSet") -> Array:
        """For each point, the last of the other's at its place, or -1. Empty if there are none."""
        return self._match(other, False)


class Cloud(NamedTuple):
    """The distinct points of a set, in the order of a tree."""

    xyz: Floats  # of shape (3, size + padding)
    order: Array  # the caller's index of each
    earlier: Array  # as in `PointSet`
    ranges: Array  # the first point of each box, and the one after its last
    bounds: Floats  # the lowest and the highest corner of each box's points, with a spare entry
    given: int  # the number of the caller's points

    @property
    def arrays(self) -> tuple[Floats, Array, Floats]:
        """What the loops over pairs need."""
        return self.xyz, self.ranges, self.bounds

    def counts(self, boxes: Array) -> Array:
        return self.ranges[boxes, 1] - self.ranges[boxes, 0]

    def collect(self, values: Floats, column: int, count: int, workers: int | None) -> Floats:
        """`count` columns of the caller's values, as padded rows in this order."""
        size, rows = len(self.order), np.empty((count, self.xyz.shape[1]))
        rows[:, size:] = 0.0
        work = functools.partial(loops.collect, values, column, self.order, self.earlier)
        run_ranges(lambda start, stop: work(start, stop, rows), size, _STEP, workers)
        return rows

    def deliver(self, sums: Floats, out: Floats, column: int, workers: int | None) -> bool:
        """From (columns, components, points) to the caller's order; whether all is finite."""
        work, checks = functools.partial(loops.deliver, sums, self.order, self.earlier), []
        run_ranges(
            lambda start, stop: checks.append(work(start, stop, out, column)),
            len(self.order),
            _STEP,
            workers,
        )
        return all(checks)

    def restored(self, dimensions: int) -> Floats:
        """The caller's points."""
        points = np.empty((self.given, dimensions, 1))
        self.deliver(self.xyz[None, 3 - dimensions :], points, 0, 1)
        return points[..., 0]
