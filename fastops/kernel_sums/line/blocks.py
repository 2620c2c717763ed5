"""A kernel sum in blocks: the near sources by a local plan, and the far ones through states.

A Dask graph sends one `BlockPlan` to all its tasks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats, check_numbers, check_points
from approximants.fitting.hankel.anchored_sum import AnchoredSum
from fastops.expansions.derivatives import SumSlope
from fastops.expansions.differences import Differences, facing_ends
from fastops.expansions.expansion import Sides
from fastops.expansions.periodic import expand_periodic
from fastops.expansions.screened import screened_sum
from fastops.kernel_sums.plan import OVERFLOW, Kernel, Points
from fastops.kernels import _Periodic, _Pole

from .plan import expand_fitted, plan_line
from .power_law import rounding_floor
from .strip_kernel import StripKernel, from_exp_sum, from_expansion
from .sweeps.far_field import FarField
from .sweeps.nodes import find_nodes

# A `tol` that is relative to the kernel's peak needs one sum for all blocks. For the other
# kernels, each block finds a sum for its own distances.
BlockKernel = StripKernel | _Pole | _Periodic


def block_kernel(
    kernel: Kernel,
    extremes: tuple[Floats, Floats],
    sample: Callable[[], Points],
    offset: float,
    tol: float,
) -> BlockKernel:
    """`extremes` has the least and the largest source, and target.

    A function is fitted, at `offset` plus the differences of the points in the `sample`.
    """
    if isinstance(kernel, _Pole | _Periodic):
        return kernel
    if isinstance(kernel, ExpSum | SumSlope):
        return from_exp_sum(kernel, facing_ends(*extremes), float(np.ptp(extremes)), tol)
    nodes = find_nodes(*sample(), 1)
    expansion = expand_fitted(kernel, nodes.differences(is_sample=True), offset, tol, None)
    return from_expansion(expansion, nodes.span, tol)


def _far_sums(
    kernel: BlockKernel, closest: float | None, span: float, tol: float
) -> tuple[Sides, ExpSum | None]:
    if isinstance(kernel, StripKernel):
        return {} if closest is None else kernel.sides, kernel.approximant
    if closest is None:
        return {}, None
    if isinstance(kernel, _Pole):
        goal = tol - rounding_floor(kernel.alpha) - kernel.drift
        s = screened_sum(kernel, min(closest, span / 2), span, goal, True)
        terms = AnchoredSum(s.exponents + 0j, s.weights * kernel.factor + 0j, span, True)
        return {1: terms, -1: terms._replace(weights=kernel.parity * terms.weights)}, s
    if span >= kernel.period:
        raise ValueError(
            f"chunked points must lie within one period of {kernel}, but they span {span:g}; "
            "reduce them, and then sort them"
        )
    shortest = min(closest, kernel.period - span, kernel.period / 4) / 2
    expansion = expand_periodic(kernel, Differences(np.array([0, shortest])), tol, None)
    return expansion.sides, expansion.approximant


@dataclass(frozen=True)
class BlockPlan:
    """For the matrix or for its transpose. Sources are the points that hold the operand."""

    kernel: BlockKernel
    is_transposed: bool
    tol: float
    workers: int
    fields: list[FarField]
    approximant: ExpSum | None  # the sum between far points

    def emit(self, sources: Array, values: Array) -> list[Array]:
        """The states of some sources, for each field."""
        columns = np.ascontiguousarray(check_numbers("operand", values)).view(float)
        return [field.emit(sources.astype(float, copy=False), columns) for field in self.fields]

    def near(
        self, sources: list[Array], values: list[Array], targets: Array, skip: int | None
    ) -> Array:
        """The sums over adjacent runs of sources. With `skip`, the targets are those from there."""
        y = check_points("sources", np.concatenate(sources, dtype=float))
        x = check_points("targets", targets) if skip is None else None
        y, x = (x, y) if self.is_transposed and x is not None else (y, x)
        if isinstance(self.kernel, StripKernel):
            plan = self.kernel.plan(find_nodes(y, x, self.workers), self.workers)
        else:
            plan = plan_line(self.kernel, y, x, self.tol, None, self.workers)
        sums = (plan.T if self.is_transposed else plan) @ np.concatenate(values)
        return sums[skip:][: len(targets)]

    def finish(self, near: Array, targets: Array, amplitudes: list[Array]) -> Array:
        """The near sums plus those of each field."""
        result = near.copy()
        for field, states in zip(self.fields, amplitudes, strict=True):
            with np.errstate(all="ignore"):
                field.receive(targets.astype(float, copy=False), states, result)
        if not np.isfinite(result).all():
            raise ValueError(OVERFLOW)
        return result


def plan_blocks(
    kernel: BlockKernel,
    extremes: tuple[Floats, Floats],
    closest: float | None,
    transposed: bool,
    tol: float,
    workers: int,
) -> BlockPlan:
    """`closest` is the least distance of a pair that is far, if there is one."""
    ends = float(np.min(extremes)), float(np.max(extremes))
    sides, approximant = _far_sums(kernel, closest, ends[1] - ends[0], tol)
    fields = [FarField(terms, -sign if transposed else sign, ends) for sign, terms in sides.items()]
    return BlockPlan(kernel, transposed, tol, workers, fields, approximant)
