"""The near field of a tree: the remainders, summed directly between neighbours."""

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import run_ranges
from fastops.kernel_sums.space.splitting.remainders import NO_REMAINDER, Remainder, interval_number
from fastops.kernel_sums.space.tree.grid import DIRECTIONS
from fastops.kernel_sums.space.tree.sort_loops import GROUP
from fastops.kernel_sums.space.tree.tree import Tree

from . import near_loops as loops

# Groups in a task. Pairs within a task cost half, but there must be tasks for all threads.
_FEWEST, _MOST, _TASKS = 128, 2048, 24


class NearField:
    def __init__(self, tree: Tree, by_level: dict[int, Remainder]) -> None:
        remainders = [by_level.get(level, NO_REMAINDER) for level in range(tree.depth + 1)]
        self._tree, self._groups = tree, dict[bool, Array]()
        sizes = np.cumsum([0, *(table.coefficients.size for table in remainders)])
        coefficients = aligned_empty((sizes[-1],))
        np.concatenate([table.coefficients.ravel() for table in remainders], out=coefficients)
        layouts = [
            (
                start - 4 * interval_number(table.least, table.bits),
                table.coefficients[0].size,
                len(table.coefficients),
                table.bits,
            )
            for start, table in zip(sizes, remainders, strict=False)
        ]
        limits = np.array([(table.least, table.most) for table in remainders])
        shifts = DIRECTIONS * np.array(tree.grid.period)
        self._tables = loops.NearTables(coefficients, np.array(layouts), limits, shifts)
        self._is_blank = not limits[:, 1].any()

    def _groups_of(self, transposed: bool) -> Array:
        if transposed not in self._groups:
            ranges = self._tree.clouds[not transposed].ranges
            leaves = np.flatnonzero(self._tree.boxes.is_leaf & (ranges[:, 0] < ranges[:, 1]))
            leaves = leaves[ranges[leaves, 0].argsort()]
            counts = -((ranges[leaves, 0] - ranges[leaves, 1]) // GROUP)
            shifts = ranges[leaves, 0] - GROUP * (counts.cumsum() - counts)
            starts = GROUP * np.arange(counts.sum()) + shifts.repeat(counts)
            stops = np.append(starts[1:], ranges[leaves[-1], 1])
            self._groups[transposed] = np.column_stack([starts, stops, leaves.repeat(counts)])
        return self._groups[transposed]

    def add(self, charges: Floats, sums: Floats, transposed: bool, workers: int | None) -> None:
        if self._is_blank:
            return
        tree, groups = self._tree, self._groups_of(transposed)
        clouds = [cloud.arrays for cloud in tree.clouds]
        sources, targets = clouds[:: -1 if transposed else 1]
        rows, length = sums.shape[0] * sums.shape[1], loops.CAPACITY + loops.SCAN + LANES

        def work(start: int, stop: int) -> None:
            scratch = loops.NearScratch(
                np.empty((27 * (tree.depth + 1), 5), np.int64),
                np.empty(length, np.int32),
                aligned_empty((5 + len(charges), LANES)),
                aligned_empty((rows, LANES)),
                aligned_empty((rows, length)),
            )
            loops.add_near_field(
                tree.boxes,
                sources,
                targets,
                groups[start:stop],
                tree.is_symmetric,
                self._tables,
                scratch,
                np.empty((2, 4)),
                charges,
                sums,
            )

        tasks = max(-(-len(groups) // _MOST), min(len(groups) // _FEWEST, _TASKS), 1)
        if not tree.depth:  # Each group meets all sources, and Ctrl-C must get through.
            tasks = max(tasks, len(groups) * charges.shape[1] // 2**22)
        run_ranges(work, len(groups), -(-len(groups) // tasks), workers)
