"""Nodes: the distinct values among the sources and the targets, in ascending order.

The sweeps see only nodes. Ties, separate targets and the transpose thus cost them no code: a
node without a source has no charge, and the sum at a node without a target is not read.
"""

from typing import NamedTuple

import numpy as np

from approximants.numerics.checks import Array, Floats
from approximants.numerics.machine import aligned_empty
from approximants.numerics.threads import default_workers, run_ranges

from . import nodes_loops as loops

PADDING = 32  # A vector may be loaded at the last node.
_STEP = 2**16
_IDENTITY = np.empty(0, np.uint32)


class Side(NamedTuple):
    """The sources or the targets. An empty array stands for the identity."""

    size: int
    order: Array  # the caller's index of each point, in ascending order of the points
    nodes: Array  # and its node

    def points_of(self, start: int, stop: int) -> tuple[int, int]:
        """The range of sorted points that lie on a range of nodes."""
        if not len(self.nodes):
            return start, stop
        return loops.first_point(self.nodes, start), loops.first_point(self.nodes, stop)


class Nodes(NamedTuple):
    size: int
    x: Floats  # followed by `PADDING` copies of the last
    sources: Side
    targets: Side


def _sort_keys(keys: Array, workers: int) -> None:
    if workers == 1 or len(keys) < 2 * _STEP:
        keys.sort()
        return
    half = (len(keys) + 1) // 2
    keys.partition(half)
    run_ranges(lambda a, b: _sort_keys(keys[a:b], workers // 2), len(keys), half, 2)


def _sort_by_keys(points: Floats, x: Floats, workers: int | None) -> Array | None:
    """NumPy sorts integers four times as fast as it finds an order, so the index rides along."""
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
    return order if loops.finish_sort(x, order) else None


def _sort(points: Floats, x: Floats, workers: int | None) -> Array:
    """Write the sorted points into x, and return their order."""
    if all((part[:-1] <= part[1:]).all() for part in (points[:64], points)):
        x[:] = points
        return _IDENTITY
    order = _sort_by_keys(points, x, workers) if len(points) > _STEP // 4 else None
    if order is None:
        order = np.argsort(points)
        np.take(points, order, out=x, mode="clip")
    return order.astype(np.uint32, copy=False)


def find_nodes(sources: Floats, targets: Floats | None, workers: int | None) -> Nodes:
    points = np.ascontiguousarray(
        sources if targets is None else np.concatenate([sources, targets])
    )
    points = points.view()
    points.flags.writeable = False
    count = size = len(points)
    x = aligned_empty((count + PADDING,))
    order, nodes = _sort(points, x[:count], workers), _IDENTITY
    if targets is not None or (x[1:count] == x[: count - 1]).any():
        nodes = np.empty(count, np.uint32)
        size = loops.merge_ties(x, nodes)
    x[size:] = x[size - 1]
    if targets is None:
        side = Side(count, order, nodes)
        return Nodes(size, x[: size + PADDING], side, side)
    order = order if len(order) else np.arange(count, dtype=np.uint32)
    is_source = order < len(sources)
    picks = np.flatnonzero(is_source), np.flatnonzero(~is_source)
    return Nodes(
        size,
        x[: size + PADDING],
        Side(len(sources), order[picks[0]], nodes[picks[0]]),
        Side(len(targets), order[picks[1]] - np.uint32(len(sources)), nodes[picks[1]]),
    )


def gather(
    nodes: Nodes, side: Side, values: Floats, columns: range, workers: int | None
) -> tuple[Floats, Floats]:
    """Some columns of values as rows of charges on the nodes, and the largest size in each."""
    charges = aligned_empty((len(columns), (nodes.size + PADDING + 7) // 8 * 8))
    charges[:, nodes.size :] = 0
    extremes = np.empty((-(-nodes.size // _STEP), 2, len(columns)))

    def work(start: int, stop: int) -> None:
        part, points = charges[:, start:stop], side.points_of(start, stop)
        if len(side.nodes):
            part.fill(0)
        for row, column in zip(charges, columns, strict=True):
            loops.gather(values, column, side.order, side.nodes, row, *points)
        extremes[start // _STEP] = part.min(axis=1), part.max(axis=1)

    run_ranges(work, nodes.size, _STEP, workers)
    return charges, np.abs(extremes).max(axis=(0, 1))


def scatter(side: Side, sums: Floats, start: int, stop: int, out: Floats, columns: range) -> bool:
    """Write the rows of sums at the nodes start:stop into columns. False if one overflowed."""
    points = side.points_of(start, stop)
    return all(
        loops.scatter(row, start, side.order, side.nodes, out, column, *points)
        for row, column in zip(sums, columns, strict=True)
    )
