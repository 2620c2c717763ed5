"""What the planner weighs: a direct sum, the size of the cells, and whether to split a box.

Times are in nanoseconds on one core with AVX-512. Only their ratios matter.
"""

import math

import numpy as np

from approximants._core.runtime.checks import AccuracyError, Array, Floats
from fastops.kernels import _Smooth

from .distances import Extent
from .passes.transforms import ball
from .splitting.budget import Splitting
from .splitting.levels import split_level
from .splitting.profile import Profile
from .splitting.remainders import Remainder, level_remainder
from .tree.grid import Grid, free_grid, periodic_grid

_DIRECT_PAIRS, _DIRECT_PER_POINT = 2000**2, 400  # the cost of a tree, in pairs
_LOOK = 0.12  # testing a pair of neighbours
_PAIR, _PAIR_FOUR = 0.35, 0.4  # summing it; and more for each four of its table's coefficients
_IN_REACH = {2: 0.45, 3: 0.3}  # the share of the pairs that pass the test, in 2-D and 3-D
_POINT, _POINT_TERM = 3.0, 0.4  # a source's or a target's move to a child; a vector of its series
_BOX = 2500.0  # a box that has children
_BOX_TERM, _MODE, _MODE_ORDER = 7.0, 20.0, 1.2  # its vectors times its order; a mode; times that
_LARGEST_LEAF = 8192  # sources plus targets, so that threads can share the work
# The best number of points within the cutoff, in 2-D and 3-D, is a + b * digits**2.
_NEIGHBOURS = {2: (60, 2.4), 3: (125, 9.5)}
MOST_CELLS = 1024
_PROBES, _RANKS = 40, (6, 32)  # points whose neighbours are counted, and which of those


def is_small(sources: int, targets: int) -> bool:
    """Whether a direct sum is quicker."""
    return sources * targets <= _DIRECT_PAIRS + _DIRECT_PER_POINT * (sources + targets)


def suits(splitting: Splitting, remainders: dict[int, Remainder]) -> bool:
    """Whether a tree that was made for these remainders serves another splitting too."""
    splitting = splitting.down_to(max(remainders))
    return all(level_remainder(splitting, n).most <= 2 * old.most for n, old in remainders.items())


class CostRule:
    """Splits a box if that saves more in its pairs and its points than its expansions cost."""

    def __init__(self, splitting: Splitting) -> None:
        self._splitting, self._dimensions = splitting, splitting.grid.dimensions

    def _near_cost(self, level: int) -> float:
        """For each pair of neighbours."""
        self._splitting = self._splitting.down_to(level)
        table, d = level_remainder(self._splitting, level), self._dimensions
        reach = math.sqrt(table.most) / math.ldexp(max(self._splitting.grid.sides), -level)
        pair = _PAIR + _PAIR_FOUR * len(table.coefficients)
        return _LOOK + _IN_REACH[d] * reach**d * pair if reach else 0.0

    def _size(self, order: int) -> int:
        return len(ball(order, self._dimensions).indices)

    def has_near_field(self, level: int) -> bool:
        return self._near_cost(level) > 0

    def is_split(self, level: int, points: Array, pairs: Floats) -> Array:
        d, near, is_large = self._dimensions, self._near_cost(level), points > _LARGEST_LEAF
        before = split_level(self._splitting, level - 1).child_order
        least = _BOX + (d - 1) * _BOX_TERM * self._size(before) * before
        if near and pairs.max() * near < least and not is_large.any():
            return is_large  # This spares the next level's tables.
        try:
            gains = pairs * (near - self._near_cost(level + 1) / 2**d)
        except AccuracyError:  # Few pairs are within reach then, so the near field takes them.
            if self._splitting.profile.dies_beyond_gap(self._splitting.tol):
                return np.zeros_like(is_large)
            raise
        own = split_level(self._splitting, level)
        gains += points * (
            _POINT_TERM * (self._size(before) - self._size(own.child_order)) - _POINT
        )
        cost = _BOX_TERM * self._size(own.order) * own.order
        if own.piece.waves is not None:
            cost += own.piece.waves.lattice.is_kept.sum() * (_MODE + _MODE_ORDER * own.order)
        return np.asarray((gains > _BOX + cost * (d - 1) / 2) | is_large)


def _leaf_radius(points: Floats, neighbours: float) -> float:
    """The distance within which a typical point has so many neighbours, or 0 if that is unknown.

    A sample gives two such distances, and so the dimension of the set that the points fill.
    """
    count = min(len(points), 1024 + 4 * math.isqrt(len(points)))
    if count <= 2 * _PROBES:
        return 0.0
    sample = points[np.random.default_rng(0).choice(len(points), count, replace=False)]
    squares = sum(np.subtract.outer(x[:_PROBES], x) ** 2 for x in sample.T.copy())
    few, many = _RANKS
    near, far = np.median(np.sort(np.partition(squares, many)[:, : many + 1])[:, _RANKS], axis=0)
    if not 0 < near < far:
        return 0.0
    dimension = round(2 * math.log(many / few) / math.log(far / near) + 0.2)  # Edges lower it.
    share = neighbours * count / len(points) / (few - 1 / 3)
    return math.sqrt(near) * share ** (1 / min(max(dimension, 1), points.shape[1]))


def _best_side(points: Floats, profile: Profile, tol: float) -> tuple[float, bool]:
    """The side that suits a typical leaf, or 0; and whether a smaller one is of no use."""
    if isinstance(profile.function, _Smooth) and profile.function.name == "gaussian":
        # If a level's cutoff is just beyond its reach, it needs no other level.
        return profile.function.arguments[0] * math.sqrt(math.log(50 / tol)), True
    constant, factor = _NEIGHBOURS[points.shape[1]]
    return _leaf_radius(points, constant + factor * math.log10(tol) ** 2), False


def _loss(grid: Grid, lengths: Floats, best: float, is_least: bool) -> float:
    """About the share of the time that is lost, for points that fill a box of these lengths."""
    sides = np.array(grid.sides[3 - grid.dimensions :])
    octaves = math.log2(sides.min() / best) if best else 0.0
    level = math.floor(octaves + 0.5 * (not is_least))
    misfit = octaves - level if is_least else 2 * (octaves - level) ** 2
    parents = lengths / np.ldexp(sides, 1 - min(max(level, 1), 60))  # on each axis
    overhang = float(np.log(np.ceil(parents * (1 - 1e-9)).clip(1) / parents.clip(1)).sum())
    loss = misfit + 0.35 * overhang + 3 * math.log2(sides.max() / sides.min())
    if grid.is_periodic:  # Cells cannot be joined, and too few are their own neighbours.
        loss += 2 * max(-octaves, 0) + math.prod(grid.shape) / 2000 + 0.3 * (grid.shape[2] < 3)
    return loss


def choose_grid(
    points: Floats, extent: Extent, period: Floats | None, profile: Profile, tol: float
) -> Grid:
    """One of a few, so that moving points share tables."""
    if period is None:
        lengths = extent.high - extent.low
        longest = float(lengths.max())
        sides = np.ldexp(np.arange(8, 16), math.frexp(longest)[1] - np.array([[5], [4]])).ravel()
        sides = sides[(0.501 * longest <= sides) & (sides <= 0.99 * longest)]
        grids = [free_grid(extent.low, side) for side in sides.tolist()]
    else:
        lengths, grids = period, [periodic_grid(period, least) for least in range(1, 8)]
        grids = [grid for grid in grids if math.prod(grid.shape) <= MOST_CELLS]
    best = _best_side(points, profile, tol)
    return min(grids, key=lambda grid: _loss(grid, lengths, *best))
