"""The plan of `KernelSum` on sorted, chunked points, and the graph of its product."""

import operator
from typing import Any

import dask.array as da
import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array
from fastops.expansions.derivatives import derivative_later
from fastops.kernel_sums.line.blocks import BlockPlan, block_kernel, plan_blocks
from fastops.kernel_sums.line.plan import is_fitted, origins, plan_line
from fastops.kernel_sums.line.strip_kernel import StripKernel
from fastops.kernel_sums.plan import Kernel, KernelPlan, Points

from .layout import HALO, ChunkLayout, sorted_ends
from .tasks import as_chunked, as_points, blocks, check_chunk, compute, edges, in_tree, shared, task


class ChunkedPlan(KernelPlan):
    def __init__(
        self, kernel: Kernel, sources: Any, targets: Any, tol: float, workers: int | None
    ) -> None:
        y = as_points("sources", sources)
        x = y if targets is None or targets is sources else as_points("targets", targets)
        self._points, self.error_bound, self._workers = (y, x), tol, workers or 1
        self._directions: dict[bool, tuple[ChunkLayout, BlockPlan]] = {}
        ends = [np.empty((0, 2))] * 2
        if len(y) and len(x):
            ends[0] = sorted_ends("sources", y)
            ends[1] = ends[0] if x is y else sorted_ends("targets", x)
        y_ends, x_ends = (part.ravel()[:: max(part.size - 1, 1)] for part in ends)
        self._derivative = derivative_later(kernel, [y_ends, x_ends], tol)
        dtype = np.dtype(float)
        if not is_fitted(kernel):  # The extreme points show its type, and most refusals.
            dtype = plan_line(kernel, y_ends, x_ends, tol, None, 1).dtype
        super().__init__(dtype, (len(x), len(y)))
        if not all(self.shape):
            return
        source, target = origins(kernel, y_ends, x_ends)
        if offset := target - source:
            y, x = y.astype(float) - source, x.astype(float) - target
        self._sides = (y, ends[0] - source), (x, ends[1] - target)
        layout = ChunkLayout(*self._sides[0], *self._sides[1])
        self._kernel = block_kernel(kernel, layout.extremes, layout.sample, offset, tol)
        if isinstance(self._kernel, StripKernel) and self._kernel.is_complex:
            self.dtype = np.dtype(complex)
        self._plan_direction(False, layout)

    def _plan_direction(self, transposed: bool, layout: ChunkLayout) -> None:
        closest, tol = layout.closest_far(), self.error_bound
        plan = plan_blocks(self._kernel, layout.extremes, closest, transposed, tol, self._workers)
        self._directions[transposed] = layout, plan

    def approximant(self) -> ExpSum | None:
        return self._directions[False][1].approximant if self._directions else None

    def points(self) -> Points:
        return self._points

    def plan_gradient(self) -> "ChunkedPlan":
        return ChunkedPlan(self._derivative(), *self._points, self.error_bound, self._workers)

    def _product(self, columns: Array, transposed: bool) -> Array:
        return self.lazy_product(columns, transposed, False).compute()

    def lazy_product(self, x: Any, transposed: bool, conjugated: bool) -> Any:
        """A Dask array. The operand is read once before that is returned, for the states."""
        x, (rows, length) = as_chunked("the operand", x), self.shape[:: -1 if transposed else 1]
        if x.ndim not in (1, 2) or len(x) != length:
            raise ValueError(
                f"dimension mismatch: the operand has shape {x.shape}, but this product takes a "
                f"Dask array of shape ({length},) or ({length}, k)"
            )
        if not (x.size and rows):
            return da.zeros((rows, *x.shape[1:]), dtype=np.result_type(self.dtype, x.dtype))
        if transposed not in self._directions:
            self._plan_direction(True, ChunkLayout(*self._sides[1], *self._sides[0]))
        columns = (x[:, None] if x.ndim == 1 else x).astype(
            complex if x.dtype.kind == "c" else float
        )
        layout, plan = self._directions[transposed]
        dtype = np.result_type(self.dtype, columns.dtype)
        if conjugated and self.dtype.kind == "c":
            result = _graph(layout, plan, columns.conj(), dtype).conj()
        else:
            result = _graph(layout, plan, columns, dtype)
        return result[:, 0] if x.ndim == 1 else result


def _emit(plan: BlockPlan, sources: Array, values: Array, start: int) -> list[Array]:
    check_chunk("operand", values[:, 0] if values.shape[1] == 1 else values, start)
    return plan.emit(sources, values)


def _amplitudes(
    layout: ChunkLayout, plan: BlockPlan, states: list[list[Array]]
) -> list[list[Array]]:
    """What the far segments leave at each chunk of targets, for each field."""
    results = []
    for n, field in enumerate(plan.fields):
        own = [state[n] for state in states]
        if field.sign > 0:
            route = own, layout.ends[:, 1], layout.near[:, 0], layout.bounds[:, 0]
        else:
            route = (
                own[::-1],
                layout.ends[::-1, 0],
                len(own) - layout.near[:, 1],
                layout.bounds[:, 1],
            )
        with np.errstate(all="ignore"):
            results.append(field.carry(*route))
    return [[result[n] for result in results] for n in range(len(layout.bounds))]


def _graph(layout: ChunkLayout, plan: BlockPlan, columns: Any, dtype: Any) -> Any:
    sent, cuts = shared(plan), layout.cuts.tolist()
    points, values = blocks(layout.sources, layout.cuts), blocks(columns, layout.cuts)
    states = compute([task(_emit, sent, *part) for part in zip(points, values, cuts, strict=False)])
    starts, most = edges(layout.targets).tolist(), max(layout.sources.chunks[0]) + 2 * HALO
    amplitudes, parts = _amplitudes(layout, plan, states), []
    for n, targets in enumerate(blocks(layout.targets)):
        (first, stop), size = layout.near[n].tolist(), starts[n + 1] - starts[n]
        # Targets that lie among many chunks of sources meet a few of them at a time.
        step = stop - first if cuts[stop] - cuts[first] <= 2 * most else 2
        is_among_sources = layout.sources is layout.targets and step == stop - first
        skip = starts[n] - cuts[first] if is_among_sources else None
        groups = [slice(k, min(k + step, stop)) for k in range(first, stop, step)]
        near = [task(BlockPlan.near, sent, points[g], values[g], targets, skip) for g in groups]
        whole = task(BlockPlan.finish, sent, in_tree(operator.add, near), targets, amplitudes[n])
        parts.append(
            da.from_delayed(whole, (size, columns.shape[1]), dtype, np.empty((0, 0), dtype))
        )
    return da.concatenate(parts)
