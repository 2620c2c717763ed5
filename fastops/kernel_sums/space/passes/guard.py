"""The guard, which finds the entries of a product for which the tables do not prove `tol`.

The far field makes an error at a target even for the charge that sits on it, for which a singular
kernel allows none. And for a steep kernel, rounding on one level can exceed what `tol` allows a
distant pair. Both are harmless beside what the other charges allow, unless one charge dominates.
"""

import math

import numpy as np

from approximants._core.runtime.checks import AccuracyError, Array, Floats, round_up
from approximants._core.runtime.threads import run_weighted
from fastops.kernel_sums.space.splitting.budget import TOP, Splitting
from fastops.kernel_sums.space.splitting.levels import Level
from fastops.kernel_sums.space.splitting.remainders import Remainder
from fastops.kernel_sums.space.tree.tree import Tree

from . import guard_loops as loops

_HEADROOM = 1.15  # over the worst pair's error, so that few charges dominate


class Guard:
    """`error_bound` is what it proves of the far field, in the terms of tol."""

    def __init__(
        self,
        tree: Tree,
        splitting: Splitting,
        levels: list[Level],
        remainders: dict[int, Remainder],
        most: float,
    ) -> None:
        self._tree, profile, plateau = tree, splitting.profile, levels[0].piece.plateau
        numbers = range(TOP, tree.depth + 1)
        errors = np.array([*(level.error for level in levels), 0.0])
        errors += [remainders[n].excess if n in remainders else 0.0 for n in numbers]
        images = np.array([*map(splitting.images, numbers)])
        scales = np.maximum(splitting.scales[: len(errors)], plateau)
        own_scale, totals = max(profile.own_scale, plateau), np.cumsum(errors * images)
        worst = float((totals / scales).max())
        at_twins = float(totals[-1]) if len(tree.twins[0]) else 0.0
        self.is_idle = worst <= most and at_twins <= most * own_scale
        if self.is_idle:
            self.error_bound = max(worst, at_twins and at_twins / own_scale)
            return
        if own_scale == profile.scale(np.array(0.0)) and not profile.gap:  # No charges would pass.
            raise AccuracyError(
                f"tol={splitting.tol:g} is below the rounding floor of float64 for this kernel in "
                f"a tree of {tree.depth + 1} levels; the least is about {round_up(3 * worst):g}"
            )
        self.error_bound = min(max(_HEADROOM * worst, most / 4), most)
        finest = max(splitting.cutoff(tree.depth) / 2**12, profile.shortest)
        r = np.geomspace(finest, profile.span, int(16 * abs(math.log2(profile.span / finest))) + 2)
        self._tables = loops.GuardTables(
            errors / self.error_bound,
            scales,
            own_scale,
            r * r,
            np.maximum(profile.scale(r), plateau),
        )

    def doubtful(self, charges: Floats, transposed: bool, workers: int | None) -> Array:
        """The targets in doubt, in the tree's order."""
        boxes, (sources, targets) = self._tree.boxes, self._tree.clouds[:: -1 if transposed else 1]
        bounds, masses = np.empty((len(boxes.levels), 2)), np.zeros(len(boxes.levels))
        loops.weigh_boxes(boxes, sources.ranges, charges, self._tables, masses, bounds)
        leaves, twins = np.flatnonzero(boxes.is_leaf), self._tree.twins[transposed]
        is_doubtful = np.zeros(len(targets.order), np.uint8)
        facts = (
            boxes,
            sources.arrays,
            targets.arrays,
            twins,
            (charges, masses),
            self._tables,
            bounds,
        )

        def work(i: int, j: int) -> None:
            stack = np.empty(8 * (self._tree.depth + 1), np.int64)
            loops.find_doubtful(leaves[i:j], *facts, stack, is_doubtful)

        run_weighted(work, targets.counts(leaves), 2**15, workers)
        return np.flatnonzero(is_doubtful)
