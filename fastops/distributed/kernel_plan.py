"""What each task of a chunked kernel sum is sent, and what it does with its points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import Array, Floats, check_numbers
from approximants.fitting.hankel.anchored_sum import AnchoredSum, as_terms
from fastops.expansions.expansion import Expansion
from fastops.expansions.periodic import expand_periodic
from fastops.kernel_sums.kernel_sum import Kernel, KernelSum, add_parts
from fastops.kernel_sums.line.bounded import plan_bounded
from fastops.kernel_sums.line.singular import choose_approximant, rounding_floor
from fastops.kernel_sums.line.sweeps.nodes import find_nodes
from fastops.kernels import _Periodic, _PowerLaw

from .far_field import FarField
from .tasks import check_chunk

Sides = dict[int, AnchoredSum]  # for each sign of target - source


def sides_of(expansion: Expansion) -> tuple[Sides, ExpSum | None]:
    return {1 - 2 * side: terms for side, terms in expansion.sides}, expansion.approximant


def far_terms(
    kernel: _PowerLaw | _Periodic | ExpSum, closest: float, span: float, tol: float
) -> tuple[Sides, ExpSum | None]:
    """For the kernels that each chunk plans on its own, from the closest pair that is far."""
    if isinstance(kernel, _PowerLaw):
        goal = tol - rounding_floor(kernel.alpha)
        s = choose_approximant(kernel.alpha, min(closest, span / 2), span, goal, True)
        terms = AnchoredSum(s.exponents + 0j, s.weights + 0j, span, True)
        return {1: terms, -1: terms._replace(weights=kernel.parity * terms.weights)}, s
    if isinstance(kernel, ExpSum):
        return dict.fromkeys((1, -1), as_terms("kernel", kernel, 0.0, span)), kernel
    if span >= kernel.period:
        raise ValueError(
            f"chunked points must lie within one period of {kernel}, but they span {span:g}; "
            "reduce them, and then sort them"
        )
    shortest = min(closest, kernel.period - span, kernel.period / 4) / 2
    nodes = find_nodes(np.array([0, shortest]), None, 1)
    return sides_of(expand_periodic(kernel, nodes, tol, None))


@dataclass(frozen=True)
class Plan:
    """The transpose swaps the kernel's sides. A fitted kernel comes as one expansion for all.

    Its `tol`, and that of an `ExpSum`, is relative to the peak over all distances.
    """

    kernel: Kernel | Expansion
    apart: float  # the gap between all sources and all targets
    span: float
    tol: float
    workers: int
    is_transposed: bool
    fields: list[FarField]
    dtype: Any

    def emit(self, points: Array, values: Array, start: int) -> list[Array]:
        check_chunk("operand", values[:, 0] if values.shape[1] == 1 else values, start)
        columns = np.ascontiguousarray(check_numbers("operand", values)).view(float)
        return [field.emit(points.astype(float, copy=False), columns) for field in self.fields]

    def _local(self, y: Floats, x: Floats | None, columns: Array, rows: int) -> Array:
        if not isinstance(kernel := self.kernel, Expansion | ExpSum):
            local = KernelSum(kernel, y, x, tol=self.tol, workers=self.workers)
            return (local.T if self.is_transposed else local) @ columns
        nodes = find_nodes(y, x, self.workers)
        if isinstance(kernel, ExpSum):
            parts = plan_bounded(kernel, nodes, self.apart, self.tol, self.span)[0]
        else:
            gap = kernel.gap + (self.span - float(nodes.x[-1] - nodes.x[0]))
            parts = kernel._replace(gap=gap).plan(nodes, self.tol)[0]
        return add_parts(
            parts, read_only(columns), (rows, self.dtype), self.is_transposed, self.workers
        )

    def near(
        self, sources: list[Array], values: list[Array], targets: Array, skip: int | None
    ) -> Array:
        """With `skip`, the targets are the sources from there on."""
        y, columns = np.concatenate(sources, dtype=float), np.concatenate(values)
        if skip is None:
            pair = (y, targets.astype(float, copy=False))[:: -1 if self.is_transposed else 1]
            sums = self._local(pair[0], pair[1], columns, len(targets))
        else:
            sums = self._local(y, None, columns, len(y))[skip:][: len(targets)]
        return sums.astype(np.result_type(self.dtype, sums.dtype), copy=False)

    def finish(self, near: Array, targets: Array, amplitudes: list[Array]) -> Array:
        result = near.copy()
        for field, states in zip(self.fields, amplitudes, strict=True):
            with np.errstate(all="ignore"):
                field.receive(targets.astype(float, copy=False), states, result)
        if not np.isfinite(result).all():
            raise ValueError(
                "the sums overflow float64; scale down the operand, or rescale the points"
            )
        return result
