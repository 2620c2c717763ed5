"""Nodes: the distinct values among the sources and the targets, in ascending order.

The sweeps see only nodes. Ties, separate targets and the transpose thus cost them no code: a
node without a source has no charge, and the sum at a node without a target is not read.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from approximants._core.compiler.machine import aligned_empty, read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import default_workers, run_ranges
from fastops.expansions.differences import Differences

from . import nodes_loops as loops

PADDING = 1024  # The loops may read and write up to a tile of strips past the last node.
_STEP = 2**17
_LONGEST_INSERTION = 64  # points, up to which insertion sorts a run


class PointSet(NamedTuple):
    """The sources or the targets. None stands for the identity."""

    size: int
    order: Array | None  # the caller's index of each point, in ascending order of the points
    nodes: Array | None  # and its node
    has_ties: bool

    def points_of(self, start: int, stop: int) -> tuple[int, int]:
        """The range of sorted points that lie on a range of nodes."""
        if self.nodes is None:
            return start, stop
        return loops.first_point(self.nodes, start), loops.first_point(self.nodes, stop)


class Nodes(NamedTuple):
    size: int
    x: Floats  # followed by `PADDING` copies of the last
    sources: PointSet
    targets: PointSet

    @property
    def span(self) -> float:
        return float(self.x[-1]) - float(self.x[0])

    def differences(self, is_sample: bool = False) -> Differences:
        indices: Any = self.sources.nodes, self.targets.nodes
        is_square = self.sources is self.targets
        return Differences(self.x[: self.size], None if is_square else indices, is_sample)

    def points(self) -> tuple[Floats, Floats | None]:
        """The sources and targets that these nodes were found for."""

        def restore(group: PointSet) -> Floats:
            points = np.empty(group.size)
            ascending = self.x[: self.size] if group.nodes is None else self.x[group.nodes]
            points[slice(None) if group.order is None else group.order] = ascending
            return points

        is_square = self.sources is self.targets
        return restore(self.sources), None if is_square else restore(self.targets)


def _sort_keys(keys: Array, workers: int) -> None:
    if workers == 1 or len(keys) < 2 * _STEP:
        keys.sort()
        return
    half = (len(keys) + 1) // 2
    keys.partition(half)
    run_ranges(lambda a, b: _sort_keys(keys[a:b], workers // 2), len(keys), half, 2)


def _sort_by_keys(points: Floats, x: Floats, workers: int | None) -> Array:
    """Sort integer keys that hold each point's index, which is four times as fast as argsort."""
    count, bits = len(points), points.view(np.int64)
    # The zeros differ in their bits, so an end that is zero must stand for the outer one.
    ends = np.array([points.min() or -0.0, points.max() or 0.0]).view(np.int64).tolist()
    lowest, highest = (end ^ ((end >> 63) & (2**63 - 1)) for end in ends)
    width = count.bit_length()
    shift = max((highest - lowest).bit_length() + width - 64, 0)
    keys, order = np.empty(count, np.uint64), np.empty(count, np.uint32)
    run_ranges(
        lambda *r: loops.pack_keys(bits, lowest, shift, width, keys, *r), count, _STEP, workers
    )
    _sort_keys(keys, workers or default_workers())
    run_ranges(
        lambda *r: loops.unpack_keys(keys, width, points, order, x, *r), count, _STEP, workers
    )
    if not loops.finish_sort(x, order, 3 * count):
        _sort_long_runs(keys >> np.uint64(width), x, order)
        loops.finish_sort(x, order, _LONGEST_INSERTION * count)
    return order


def _sort_long_runs(leading: Array, x: Floats, order: Array) -> None:
    """Sort each long run of points that share their leading bits."""
    cuts = np.flatnonzero(np.concatenate([[True], leading[1:] != leading[:-1], [True]]))
    for n in np.flatnonzero(np.diff(cuts) > _LONGEST_INSERTION):
        run = slice(cuts[n], cuts[n + 1])
        within = x[run].argsort()
        x[run], order[run] = x[run][within], order[run][within]


def _sort(points: Floats, x: Floats, workers: int | None) -> Array | None:
    """Write the sorted points into x, and return their order."""
    if all((part[:-1] <= part[1:]).all() for part in (points[:64], points)):
        x[:] = points
        return None
    if len(points) > _STEP // 8:
        return _sort_by_keys(points, x, workers)
    np.take(points, order := np.argsort(points), out=x, mode="clip")
    return order.astype(np.uint32)


def _has_ties(ascending: Array) -> bool:
    return bool((ascending[1:] == ascending[:-1]).any())


def find_nodes(sources: Floats, targets: Floats | None, workers: int | None) -> Nodes:
    points = read_only(sources if targets is None else np.concatenate([sources, targets]))
    count = size = len(points)
    x = aligned_empty((count + PADDING,))
    order, nodes = _sort(points, x[:count], workers), None
    if targets is not None or _has_ties(x[:count]):
        nodes = np.empty(count, np.uint32)
        size = loops.merge_ties(x, nodes)
    x = x[: size + PADDING]
    x[size:] = x[size - 1]
    if targets is None or nodes is None:
        group = PointSet(count, order, nodes, size < count)
        return Nodes(size, x, group, group)
    order = np.arange(count, dtype=np.uint32) if order is None else order
    is_source = order < len(sources)
    groups = []
    for members, offset in (is_source, 0), (~is_source, len(sources)):
        picks = np.flatnonzero(members)
        own = nodes[picks]
        groups.append(PointSet(len(own), order[picks] - np.uint32(offset), own, _has_ties(own)))
    return Nodes(size, x, *groups)


def new_rows(rows: int, nodes: int) -> Floats:
    """Aligned rows of values on some nodes. Only the padding is set, to zero."""
    # An odd number of cache lines keeps the rows from competing for the same sets of the cache.
    values = aligned_empty((rows, (-(-(nodes + PADDING) // LANES) | 1) * LANES))
    values[:, nodes:] = 0
    return values


def _batch(columns: range) -> tuple[int, ...]:
    return (columns.start,) if len(columns) == 1 else (columns.start, columns.stop)


def gather(
    nodes: Nodes, group: PointSet, values: Floats, columns: range, workers: int | None
) -> tuple[Floats, Floats]:
    """Columns of values as rows of charges on the nodes, and `largest_sizes` of these."""
    charges = new_rows(len(columns), nodes.size)
    sizes = np.empty((-(-nodes.size // _STEP), len(columns)))

    def work(start: int, stop: int) -> None:
        points = group.points_of(start, stop)
        if nodes.sources is not nodes.targets:
            charges[:, start:stop] = 0
        loops.gather(values, _batch(columns), group.order, group.nodes, charges, *points)
        if group.has_ties:
            loops.add_ties(values, columns.start, group.order, group.nodes, charges, *points)
        loops.largest_sizes(charges, start, stop, sizes[start // _STEP])

    run_ranges(work, nodes.size, _STEP, workers)
    return charges, sizes.max(axis=0)


def scatter(
    group: PointSet, sums: Floats, start: int, stop: int, out: Floats, columns: range
) -> bool:
    """Write the rows of sums at the nodes start:stop into columns. False if one overflowed."""
    points = group.points_of(start, stop)
    loops.scatter(sums, start, group.order, group.nodes, out, _batch(columns), *points)
    sizes = np.empty(len(sums))
    loops.largest_sizes(sums, 0, stop - start, sizes)
    return not math.isnan(sizes.max())
