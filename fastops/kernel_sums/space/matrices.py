"""One real kernel, or its gradient, on a tree: the passes of a product, and its error."""

from collections.abc import Callable

import numpy as np

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import EPSILON, Array, Floats

from .passes.far import FarField
from .passes.guard import Guard
from .passes.near import NearField
from .splitting.budget import TOP, Splitting
from .splitting.levels import split_level
from .splitting.profile import Profile
from .splitting.remainders import Remainder, level_remainder, whole_kernel
from .tree.tree import Tree

_ROUNDING = 64 * EPSILON  # of the near field's sums, and of a distance to the steepest power
_COLUMNS = 8  # that share the kernel's values in the near field


class NearSum:
    """The remainders between the neighbours of a tree. With one cell, it is a direct sum."""

    def __init__(self, tree: Tree, remainders: dict[int, Remainder], profile: Profile) -> None:
        """There is a remainder for each level that has leaves."""
        self.tree, self.remainders, self._near = tree, remainders, NearField(tree, remainders)
        self.error_bound = (
            max(table.error for table in remainders.values()) + profile.worst_noise() + _ROUNDING
        )
        self._components = tree.grid.dimensions if profile.is_slope else 1
        self.shape = tree.clouds[1].given * self._components, tree.clouds[0].given

    def _add(self, charges: Floats, sums: Floats, transposed: bool, workers: int | None) -> None:
        self._near.add(charges, sums, transposed, workers)

    def product(self, values: Floats, transposed: bool, workers: int | None) -> Floats | None:
        sources, targets = self.tree.clouds[:: -1 if transposed else 1]
        result = np.empty((targets.given, self._components, count := values.shape[1]))
        for column in range(0, count, _COLUMNS):
            charges = sources.collect(values, column, min(_COLUMNS, count - column), workers)
            if not np.isfinite(charges).all():
                return None
            sums = np.zeros((len(charges), self._components, len(targets.order)))
            self._add(charges, sums, transposed, workers)
            if not targets.deliver(sums, result, column, workers):
                return None
        return result.reshape(-1, count)


def direct_sum(tree: Tree, profile: Profile, tol: float) -> NearSum:
    return NearSum(tree, {0: whole_kernel(profile, tol)}, profile)


class TreeSum(NearSum):
    def __init__(
        self,
        tree: Tree,
        splitting: Splitting,
        again: Callable[[Splitting, Floats, Floats], NearSum],
    ) -> None:
        """`again` plans some of the sources, for the targets that the guard doubts."""
        self._splitting = splitting = splitting.down_to(tree.depth)
        with_leaves = np.unique(tree.boxes.levels[tree.boxes.is_leaf]).tolist()
        tables = {level: level_remainder(splitting, level) for level in with_leaves}
        super().__init__(tree, tables, splitting.profile)
        self._levels = [split_level(splitting, n) for n in range(TOP, tree.depth)]
        self._again, self._far, tol = again, dict[bool, FarField](), splitting.tol
        self._far_field(False)  # It may refuse.
        self._guard = Guard(
            tree, splitting, self._levels, tables, max(tol - self.error_bound, tol / 4)
        )
        self.error_bound = min(self.error_bound + self._guard.error_bound, tol)

    def _far_field(self, transposed: bool) -> FarField:
        transposed = transposed and not self.tree.is_symmetric
        if transposed not in self._far:
            self._far[transposed] = FarField(self.tree, self._splitting, self._levels, transposed)
        return self._far[transposed]

    def _add(self, charges: Floats, sums: Floats, transposed: bool, workers: int | None) -> None:
        self._far_field(transposed).add(charges, sums, workers)
        self._near.add(charges, sums, transposed, workers)
        for row, out in () if self._guard.is_idle else zip(charges, sums, strict=True):
            if len(doubtful := self._guard.doubtful(row, transposed, workers)):
                out[:, doubtful] = self._sum_again(row, doubtful, transposed, workers)

    def _sum_again(
        self, charges: Floats, doubtful: Array, transposed: bool, workers: int | None
    ) -> Floats:
        sources, targets = self.tree.clouds[:: -1 if transposed else 1]
        charged, axes = np.flatnonzero(charges), slice(3 - self.tree.grid.dimensions, 3)
        y, x = sources.xyz[axes, charged].T, targets.xyz[axes, doubtful].T
        values = read_only(charges[charged, None])
        sums = self._again(self._splitting, y, x).product(values, False, workers)
        return np.array(np.nan) if sums is None else sums.reshape(len(doubtful), -1).T
