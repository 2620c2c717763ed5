"""The choice between a direct sum and a tree, and the second try for entries in doubt."""

import functools
import math
from dataclasses import replace
from typing import NoReturn

from approximants import AccuracyError
from approximants._core.runtime.checks import Floats, check_finite
from fastops.expansions.piecewise import Piecewise
from fastops.kernel_sums.plan import Kernel
from fastops.kernels import _into_period, _Logarithm, _Pole

from . import costs
from .distances import Extent, closest_pair, describe, within_limits
from .matrices import NearSum, TreeSum, direct_sum
from .splitting.budget import Splitting
from .splitting.profile import Profile
from .tree.grid import Grid, free_grid, periodic_grid
from .tree.points import PointSet
from .tree.tree import Tree

_DEPTH = 8  # levels that share tol, unless the tree proves deeper
_MOST_DIRECT_PAIRS = 1e11  # where the fast sum cannot meet tol


class SpacePlanner:
    """For one set of points, or for sources and targets."""

    def __init__(
        self, y: Floats, x: Floats | None, period: Floats | None, tol: float, workers: int | None
    ) -> None:
        self._period, self._tol, self._workers = period, tol, workers
        self._source: list[PointSet] | Tree = self._as_sets(y, x)
        self.extent = Extent.of(self._source, period)
        self._sizes = self._source[0].size, self._source[-1].size

    def _as_sets(self, y: Floats, x: Floats | None) -> list[PointSet]:
        named = {"sources": y} if x is None else {"sources": y, "targets": x}
        for name, points in named.items() if self._period is not None else ():
            check_finite(name, points)
            named[name] = _into_period(points, self._period)
        sets = [PointSet(name, points, self._workers) for name, points in named.items()]
        for own in () if self._is_small(sets[0].size, sets[-1].size) else sets:
            own.merge_ties()
        return sets

    def _is_small(self, sources: int, targets: int) -> bool:
        return self._period is None and costs.is_small(sources, targets)

    def release(self, tree: Tree) -> None:
        """Let go of the caller's arrays, which may change. The tree has the points too."""
        self._source = tree

    def _sets(self) -> list[PointSet]:
        source = self._source
        return self._as_sets(*source.points()) if isinstance(source, Tree) else source

    def describe(self, kernel: Kernel) -> Profile:
        return describe(kernel, self._sets(), self.extent, self._period, self._tol)

    def plan(self, profile: Profile, like: NearSum | None = None) -> list[NearSum]:
        """The real part, and the imaginary one if any. They may share the tree of `like`."""
        try:
            return self._plan(profile, like)
        except AccuracyError:  # A function's fault may lie beyond all distances that occur.
            is_wider = isinstance(profile.function, Piecewise) and profile.span > self.extent.span
            if not is_wider or self._period is not None:
                raise
        return self._plan(profile.up_to(self.extent.span), like)

    def _plan(self, profile: Profile, like: NearSum | None) -> list[NearSum]:
        if self._is_small(*self._sizes):
            return self.direct(profile, like.tree if like else None)
        parts = self._parts(profile)
        try:
            return self._fast(parts, True, like)
        except AccuracyError:
            if not profile.dies_beyond_gap(self._tol):
                raise
            if math.prod(self._sizes) > _MOST_DIRECT_PAIRS:
                raise AccuracyError(
                    f"kernel falls too fast beyond the gap of {profile.gap:.3g} between sources "
                    f"and targets, and the limit for a direct sum is {_MOST_DIRECT_PAIRS:g} pairs; "
                    "add a target among the sources, so that tol is relative to the peak at 0"
                ) from None
        return self.direct(profile)

    def _parts(self, profile: Profile) -> list[Profile]:
        def closest(limit: float) -> float:
            return closest_pair(self._sets(), self._period, limit)

        profile = within_limits(profile, self.extent, closest, self._tol)
        return [profile, replace(profile, is_imaginary=True)][: 1 + profile.is_complex]

    def direct(self, profile: Profile, tree: Tree | None = None) -> list[NearSum]:
        parts, tree = self._parts(profile), tree or self._one_cell()
        return [direct_sum(tree, part, self._tol) for part in parts]

    def _one_cell(self) -> Tree:
        grid = free_grid(self.extent.low, self.extent.span, 1)
        return Tree(self._sets(), grid, (), self._workers)

    def _splittings(self, parts: list[Profile], grid: Grid, is_relaxed: bool) -> list[Splitting]:
        """They leave out what need not be in them, so that moving points share their tables."""
        grid = grid._replace(corner=(0.0, 0.0, 0.0))
        if isinstance(parts[0].function, _Pole | _Logarithm) and not grid.is_periodic:
            parts = [parts[0].up_to(2 * math.hypot(*grid.sides))]
        return [Splitting(part, grid, self._tol, _DEPTH, is_relaxed) for part in parts]

    def _fast(self, parts: list[Profile], is_relaxed: bool, like: NearSum | None) -> list[NearSum]:
        splittings = self._splittings(parts, like.tree.grid, is_relaxed) if like else []
        if like and all(costs.suits(splitting, like.remainders) for splitting in splittings):
            tree = like.tree
        else:
            sets = self._sets()
            points = max(sets, key=lambda own: own.size).points
            grid = costs.choose_grid(points, self.extent, self._period, parts[0], self._tol)
            splittings = self._splittings(parts, grid, is_relaxed)
            tree = Tree(sets, grid, [*map(costs.CostRule, splittings)], self._workers)
        again = functools.partial(_plan_doubtful, self._period, self._workers)
        return [TreeSum(tree, splitting, again) for splitting in splittings]

    def doubtful(self, splitting: Splitting) -> NearSum:
        """For the targets that a guard doubts: with stricter tables if there are many."""
        (sources, targets), profile = self._sizes, splitting.profile
        gap = 2.0 ** math.floor(math.log2(self.extent.gap)) if self.extent.gap else 0.0
        # A wider gap leaves out the kernel's peak, and its rounding.
        if is_further := isinstance(profile.function, _Pole) and gap > profile.gap:
            profile = replace(profile, gap=gap, shortest=gap)
        if (splitting.is_relaxed or is_further) and not costs.is_small(sources // 8, targets // 8):
            return self._fast([profile], False, None)[0]
        if sources * targets > _MOST_DIRECT_PAIRS:
            _refuse_doubtful(splitting, self._sets()[0].points, self._sets()[-1].points)
        if self._period is None:
            return direct_sum(self._one_cell(), profile, self._tol)
        # Ewald's sum, with the largest cutoff.
        tree = Tree(self._sets(), periodic_grid(self._period, 1), (), self._workers)
        return TreeSum(tree, Splitting(profile, tree.grid, self._tol, 0, False), _refuse_doubtful)


def _plan_doubtful(
    period: Floats | None, workers: int | None, splitting: Splitting, y: Floats, x: Floats
) -> NearSum:
    return SpacePlanner(y, x, period, splitting.tol, workers).doubtful(splitting)


def _refuse_doubtful(splitting: Splitting, y: Floats, x: Floats) -> NoReturn:
    pairs, remedy = len(y) * len(x), "raise tol"
    if pairs > _MOST_DIRECT_PAIRS:
        remedy += f", or keep their {pairs:.1e} pairs under the limit of {_MOST_DIRECT_PAIRS:g}"
    raise AccuracyError(
        f"tol={splitting.tol:g} is below the rounding of the fast sum at {len(x)} targets, where "
        f"the kernel has fallen by many orders of magnitude; {remedy}"
    )
