"""Which sources are near each chunk of targets: those among them, and a halo on each side."""

from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats, check_points

from .tasks import blocks, check_chunk, compute, edges, in_tree, shared, task

HALO = 64  # points
# The points at whose distances a fit is checked: evenly spread ones, and a run of neighbours.
_SPREAD_SOURCES, _SPREAD_TARGETS, _RUN = 2**17, 2**15, 2**12


def _unsorted(name: str, place: int, before: float, after: float) -> ValueError:
    return ValueError(
        f"{name} must be sorted for use with Dask, but {name}[{place}] is {before!r} and "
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


def _closest_pairs(sources: Array, targets: Array) -> Floats:
    """As columns: the closest source and target that differ, and two that tie."""
    y, x = sources.astype(float, copy=False), targets.astype(float, copy=False)
    left, right = np.searchsorted(y, x), np.searchsorted(y, x, "right")
    pairs = [(x[n], x[n]) for n in np.flatnonzero(left < right)[:1]]
    for neighbours in y[np.maximum(left - 1, 0)], y[np.minimum(right, len(y) - 1)]:
        n = np.where(neighbours == x, np.inf, np.abs(neighbours - x)).argmin()
        pairs.append((neighbours[n], x[n]))
    return np.transpose(pairs)


class ChunkLayout:
    """The sources are cut into *segments* at `cuts`. Chunk n of the targets meets those in the
    range `near[n]` by a local plan, and the others through their states.

    `ends` has the first and the last point of each segment, and `bounds` those of each chunk.
    """

    def __init__(
        self, sources: Any, source_ends: Floats, targets: Any, target_ends: Floats
    ) -> None:
        self.sources, self.targets, self.bounds = sources, targets, target_ends
        starts, bounds = edges(sources), shared(target_ends)
        (ranks,) = compute(
            [in_tree(np.add, [task(_ranks, part, bounds) for part in blocks(sources)])]
        )
        spans = np.clip(ranks.T + np.array([-HALO, HALO]), 0, len(sources))
        self.cuts = np.union1d(starts, spans)
        self.near = np.searchsorted(self.cuts, spans)
        self.ends = np.array(
            compute([task(_first_and_last, part) for part in blocks(sources, self.cuts)])
        )
        self.extremes = source_ends[[0, -1], [0, 1]], target_ends[[0, -1], [0, 1]]

    def closest_far(self) -> float | None:
        """The least distance of a pair that is far, if there is any."""
        (first, stop), (low, high) = self.near.T, self.bounds.T
        has_left, has_right = first > 0, stop < len(self.ends)
        sources = np.append(self.ends[first[has_left] - 1, 1], self.ends[stop[has_right], 0])
        targets = np.append(low[has_left], high[has_right])
        return float(np.abs(sources - targets).min()) if len(sources) else None

    def sample(self) -> tuple[Floats, Floats | None]:
        """Sources and targets that hold the extremes, the closest pair, and a tie if there is one.

        Its run of neighbours shows the short distances, and the step of a grid.
        """
        sources, targets = blocks(self.sources, self.cuts), blocks(self.targets)
        pairs = [
            task(_closest_pairs, source, target)
            for target, (first, stop) in zip(targets, self.near.tolist(), strict=True)
            for source in sources[max(first - 1, 0) : stop + 1]
        ]
        spread = self.sources[:: len(self.sources) // _SPREAD_SOURCES + 1]
        *found, spread, run = compute([*pairs, spread, self.sources[:_RUN]])
        y, x = np.hstack([*found, self.extremes])
        if self.targets is self.sources:
            return np.concatenate([y, spread, run, x]), None
        others = [self.targets[:_RUN], self.targets[:: len(self.targets) // _SPREAD_TARGETS + 1]]
        return np.concatenate([y, spread, run]), np.concatenate([x, *compute(others)])
