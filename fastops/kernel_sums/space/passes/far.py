"""The far field of a tree: up through the levels, across each of them, and down again.

Only boxes with children keep an expansion. It holds their moments first, and then their series.
"""

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import for_each_thread, run_weighted
from fastops.kernel_sums.space.splitting.budget import TOP, Splitting
from fastops.kernel_sums.space.splitting.levels import Level
from fastops.kernel_sums.space.tree.points import Cloud
from fastops.kernel_sums.space.tree.tree import Tree

from . import box_loops, series_loops
from .exchange import Exchange
from .top import TopLevel
from .transform_loops import BLOCK
from .transforms import TASK_COST, Ball, ball, cost, transfers, work_array

_POINT_BYTES = 180  # in the caller's arrays, the tree, the charges and the sums
_POINT_COST = 60  # of its polynomials, beside its expansion's vectors

Stored = tuple[Ball, Floats]  # the expansions of a level's boxes, in rows


def _series_scratch(own: Ball) -> series_loops.SeriesScratch:
    polynomials = aligned_empty((6, own.indices.max() + 1, BLOCK))
    return series_loops.SeriesScratch(polynomials, np.empty(LANES))


def _scales(tree: Tree, level: int) -> Floats:
    """What takes a box to [-1, 1] on each axis."""
    return np.array([2.0 ** (level + 1) / side if side else 0.0 for side in tree.grid.sides])


def _rows(tree: Tree) -> Array:
    """Each box's number among those on its level that have children, or -1."""
    is_parent = ~tree.boxes.is_leaf
    before = is_parent.cumsum() - is_parent
    return np.where(is_parent, before - before[tree.firsts[tree.boxes.levels]], -1)


class Parents:
    """The boxes with children on one level. Side 0 is the sources, and side 1 the targets."""

    def __init__(
        self, tree: Tree, clouds: tuple[Cloud, ...], rows: Array, number: int, level: Level
    ) -> None:
        first, stop = tree.firsts[number : number + 2]
        boxes, d = first + np.flatnonzero(rows[first:stop] >= 0), tree.grid.dimensions
        self.ball, self._child_ball = ball(level.order, d), ball(level.child_order, d)
        self.shape, self._scales = (len(boxes), self.ball.size), _scales(tree, number + 1)
        self._links, self._clouds = (tree.boxes.children, rows, tree.boxes.centres), clouds
        self._transfers = transfers(level.child_order, level.order, d)
        children = tree.boxes.children[boxes]
        is_leaf, each = (children >= 0) & (rows[children] < 0), len(self._child_ball.indices)
        self.boxes, self._costs = [], []  # on each side, of the boxes that hold a point
        for cloud in clouds:
            is_held = cloud.counts(boxes) > 0
            in_leaves = (cloud.counts(children) * is_leaf).sum(axis=1)[is_held]
            self.boxes.append(boxes[is_held])
            self._costs.append(in_leaves * (each + _POINT_COST) + cost(self._transfers[0]))

    def _scratch(self, side: int) -> box_loops.BoxScratch:
        stride = self._child_ball.size | LANES  # An odd number of lines spreads them in the cache.
        return box_loops.BoxScratch(
            work_array(self._transfers[side]),
            aligned_empty((LANES, stride), zeroed=True),
            np.arange(LANES, dtype=np.int32) * stride,
            _series_scratch(self._child_ball),
        )

    def transfer(
        self, side: int, values: Floats, own: Floats, below: Stored, workers: int | None
    ) -> None:
        """Up from the charges of the sources, or down to the sums of the targets."""
        lines, places = self._child_ball.lines, self._child_ball.places_in(below[0])
        children = box_loops.Children(lines, self._scales, places, below[1], self._transfers[side])
        loop, cloud = (box_loops.gather_moments, box_loops.scatter_series)[side], self._clouds[side]
        boxes, facts = self.boxes[side], (self._links, cloud.xyz, cloud.ranges, values, children)
        scratch = for_each_thread(lambda: self._scratch(side))

        def work(start: int, stop: int) -> None:
            loop(boxes[start:stop], *facts, scratch(), own)

        run_weighted(work, self._costs[side], TASK_COST, workers)


class FarField:
    """For one direction of the product."""

    def __init__(
        self, tree: Tree, splitting: Splitting, levels: list[Level], transposed: bool
    ) -> None:
        """The `levels` start with the top, and end above the deepest leaves."""
        self._tree, self._clouds = tree, tree.clouds[:: -1 if transposed else 1]
        self._rows, self._top = _rows(tree), None
        if (waves := levels[0].piece.waves) is not None:
            own = ball(levels[0].child_order, tree.grid.dimensions)
            self._top = TopLevel(tree.grid, tree.cells, own, waves, splitting.cutoff(TOP))
        self._parents, self._exchanges = list[Parents](), list[Exchange | None]()
        for number, level in enumerate(levels[1:]):
            if level.order:  # Above the first piece that counts, there is nothing to pass.
                self._parents.append(Parents(tree, self._clouds, self._rows, number, level))
                self._exchanges.append(self._exchange(level, splitting.cutoff(number)))
        self._sizes = [parents.shape[0] * parents.shape[1] for parents in self._parents]
        self._sizes.append(max((own.memory for own in self._exchanges if own), default=0))
        size = 8 * sum(self._sizes) + _POINT_BYTES * max(cloud.given for cloud in self._clouds)
        check_fits("the expansions of these points", size, "raise tol, or pass fewer points")

    def _exchange(self, level: Level, unit: float) -> Exchange | None:
        if level.piece.waves is None:
            return None
        targets = self._parents[-1].boxes[1]
        others = self._tree.boxes.neighbours[targets]
        rows = np.where(
            (others >= 0) & (self._clouds[0].counts(others) > 0), self._rows[others], -1
        )
        return Exchange(level.piece.waves, unit, level.order, self._rows[targets], rows)

    def _on_leaf_cells(
        self, side: int, values: Floats, stored: Stored, workers: int | None
    ) -> None:
        """As `Parents.transfer`, between the points of a cell and its own expansion."""
        (own, expansions), cloud, centres = stored, self._clouds[side], self._tree.boxes.centres
        cells, scales = np.flatnonzero(self._rows[: len(expansions)] < 0), _scales(self._tree, 0)
        loop = (series_loops.form_moments, series_loops.evaluate)[side]

        def work(start: int, stop: int) -> None:
            scratch = _series_scratch(own)
            for cell in cells[start:stop]:
                place = *cloud.ranges[cell], centres[cell], scales
                loop(cloud.xyz, values, *place, own.lines, scratch, expansions[cell])

        run_weighted(work, cloud.counts(cells) * len(own.indices), TASK_COST, workers)

    def _top_entries(self, top: TopLevel, side: int) -> tuple[Array, tuple[Array, Array]]:
        """The cells with children, and where the top level's expansions lie within theirs."""
        cells, own = self._parents[0].boxes[side], self._parents[0].ball
        places = (top.ball.places_in(own)[:, None] + np.arange(LANES)).ravel()
        return cells, (self._rows[cells, None], places)

    def _across(
        self, row: Floats, out: Floats, stored: list[Floats], waves: Floats, workers: int | None
    ) -> None:
        if top := self._top:
            moments = aligned_empty((len(self._tree.cells), top.ball.size), zeroed=True)
            self._on_leaf_cells(0, row, (top.ball, moments), workers)
            if stored:
                cells, entries = self._top_entries(top, 0)
                moments[cells] = stored[0][entries]
            series = top.apply(moments)
            self._on_leaf_cells(1, out, (top.ball, series), workers)
        for exchange, own in zip(self._exchanges, stored, strict=True):
            if exchange:
                exchange.run(own, waves, workers)
            else:
                own[:] = 0.0
        if top and stored:
            cells, entries = self._top_entries(top, 1)
            stored[0][entries] += series[cells]

    def add(self, charges: Floats, sums: Floats, workers: int | None) -> None:
        """For rows of charges, to sums of the shape (rows, components, targets)."""
        *parts, waves = np.split(aligned_empty((sum(self._sizes),)), np.cumsum(self._sizes)[:-1])
        stored = [part.reshape(own.shape) for part, own in zip(parts, self._parents, strict=True)]
        levels = [(own.ball, part) for own, part in zip(self._parents, stored, strict=True)]
        # No box has children below the last level, so what stands for their expansions is not read.
        steps = [*zip(self._parents, stored, levels[1:] + levels[-1:], strict=True)]
        for row, out in zip(charges, sums, strict=True):
            for parents, own, below in reversed(steps):
                parents.transfer(0, row, own, below, workers)
            with np.errstate(all="ignore"):  # An overflow shows in the sums.
                self._across(row, out, stored, waves, workers)
            for parents, own, below in steps:
                parents.transfer(1, out, own, below, workers)
