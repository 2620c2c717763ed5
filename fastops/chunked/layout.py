"""Which sources are near each chunk of targets: those among them, and a halo on each side."""

from typing import Any

import numpy as np

from approximants.numerics.checks import Array, Floats, check_points

from .tasks import blocks, check_chunk, compute, edges, in_tree, shared, task

HALO = 64  # points


def _unsorted(name: str, place: int, before: float, after: float) -> ValueError:
    return ValueError(
        f"{name} must be sorted when it is a Dask array, but {name}[{place}] is {before!r} and "
        f"{name}[{place + 1}] is {after!r}; sort the points and the operand alike, or compute them"
    )


def _ends(name: str, chunk: Array, start: int) -> tuple[float, float]:
    check_chunk(name, chunk, start)
    x = check_points(name, chunk, scan=False)
    for n in np.flatnonzero(x[1:] < x[:-1])[:1]:
        raise _unsorted(name, start + n, float(x[n]), float(x[n + 1]))
    return float(x[0]), float(x[-1])


def sorted_ends(name: str, points: Any) -> Floats:
    """The first and last point of each chunk."""
    starts = edges(points).tolist()
    ends = np.array(
        compute([task(_ends, name, *pair) for pair in zip(blocks(points), starts, strict=False)])
    )
    for n in np.flatnonzero(ends[1:, 0] < ends[:-1, 1])[:1]:
        raise _unsorted(name, starts[n + 1] - 1, float(ends[n, 1]), float(ends[n + 1, 0]))
    return ends


def _ranks(chunk: Array, bounds: Floats) -> Array:
    return np.array(
        [np.searchsorted(chunk, bounds[:, 0]), np.searchsorted(chunk, bounds[:, 1], "right")]
    )


def _first_and_last(chunk: Array) -> tuple[float, float]:
    return float(chunk[0]), float(chunk[-1])


class Layout:
    """The sources are cut into *segments*. Those in `near[n]` are summed directly for chunk n."""

    def __init__(
        self, sources: Any, source_ends: Floats, targets: Any, target_ends: Floats
    ) -> None:
        self.sources, self.targets, self.bounds = sources, targets, target_ends
        starts, bounds = edges(sources), shared(target_ends)
        (ranks,) = compute(
            [in_tree(np.add, [task(_ranks, part, bounds) for part in blocks(sources)])]
        )
        self.spans = np.clip(ranks.T + np.array([-HALO, HALO]), 0, len(sources))
        self.cuts = np.union1d(starts, self.spans)
        self.near = np.searchsorted(self.cuts, self.spans)
        self.ends = np.array(
            compute([task(_first_and_last, part) for part in blocks(sources, self.cuts)])
        )
        self.extremes = source_ends[[0, -1], [0, 1]], target_ends[[0, -1], [0, 1]]

    def closest(self) -> tuple[float, float] | None:
        """The source and the target of the closest pair that is far, if there is any."""
        (first, stop), (low, high) = self.near.T, self.bounds.T
        has_left, has_right = first > 0, stop < len(self.ends)
        sources = np.append(self.ends[first[has_left] - 1, 1], self.ends[stop[has_right], 0])
        targets = np.append(low[has_left], high[has_right])
        if not len(sources):
            return None
        n = int(np.abs(sources - targets).argmin())
        return float(sources[n]), float(targets[n])
