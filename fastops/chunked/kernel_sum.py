"""`KernelSum` on sorted, chunked points."""

import copy
import functools
import operator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from approximants import ExpSum
from approximants.hankel.terms import Terms, as_terms
from approximants.numerics.checks import Array, Floats, check_numbers

from ..convolution.fitted import expand_function
from ..convolution.kernel_sum import Kernel, KernelSum
from ..convolution.nodes import find_nodes
from ..convolution.periodic import expand_periodic
from ..convolution.singular import choose_approximant, rounding_floor
from ..kernels import _Periodic, _PowerLaw
from . import is_chunked
from .far_field import FarField
from .layout import HALO, Layout, sorted_ends
from .tasks import as_chunked, as_points, blocks, check_chunk, compute, edges, in_tree, shared, task


def _far_terms(
    kernel: Kernel, y: Floats, x: Floats, tol: float
) -> tuple[dict[int, Terms], ExpSum | None]:
    """For each sign of target - source. The points are the extremes, and the closest far pair."""
    span = max(x.max(), y.max()) - min(x.min(), y.min())
    if isinstance(kernel, _PowerLaw):
        closest = min(abs(x[1] - y[1]), span / 2)
        s = choose_approximant(
            kernel.alpha, closest, span, tol - rounding_floor(kernel.alpha), True
        )
        terms = Terms(s.exponents + 0j, s.weights + 0j, span, True)
        return {1: terms, -1: terms._replace(weights=kernel.parity * terms.weights)}, s
    if isinstance(kernel, ExpSum):
        return dict.fromkeys((1, -1), as_terms("kernel", kernel, 0.0, span)), kernel
    if not isinstance(kernel, _Periodic):
        expansion = expand_function(kernel, find_nodes(y, x, 1), 0.0, tol, None)
    elif span < kernel.period:
        shortest = min(abs(x[1] - y[1]), kernel.period - span, kernel.period / 4) / 2
        expansion = expand_periodic(kernel, find_nodes(np.array([0, shortest]), None, 1), tol, None)
    else:
        raise ValueError(
            f"chunked points must lie within one period of {kernel}, but they span {span:g}; "
            "reduce them, and then sort them"
        )
    return {1 - 2 * side: terms for side, terms in expansion.sides}, expansion.approximant


@dataclass(frozen=True)
class _Plan:
    """All that a task needs besides its points. The transpose swaps the kernel's sides."""

    kernel: Kernel
    tol: float
    workers: int
    is_transposed: bool
    fields: list[FarField]
    dtype: Any

    def emit(self, points: Array, values: Array, start: int) -> list[Array]:
        check_chunk("operand", values[:, 0] if values.shape[1] == 1 else values, start)
        columns = np.ascontiguousarray(check_numbers("operand", values)).view(float)
        return [field.emit(points.astype(float, copy=False), columns) for field in self.fields]

    def near(
        self, sources: list[Array], values: list[Array], targets: Array, skip: int | None
    ) -> Array:
        """With `skip`, the targets are the sources from there on."""
        y, columns = np.concatenate(sources), np.concatenate(values)
        pair = (
            (y, None) if skip is not None else (targets, y) if self.is_transposed else (y, targets)
        )
        local = KernelSum(self.kernel, *pair, tol=self.tol, workers=self.workers)
        sums = (local.T if self.is_transposed else local) @ columns
        return sums[skip or 0 :][: len(targets)].astype(
            np.result_type(self.dtype, sums.dtype), copy=False
        )

    def finish(self, near: Array, targets: Array, amplitudes: list[Array]) -> Array:
        result = near.copy()
        for field, states in zip(self.fields, amplitudes, strict=True):
            with np.errstate(all="ignore"):
                far = field.receive(targets.astype(float, copy=False), states)
                result += far if len(states) == near.shape[1] else far[:, ::2] + 1j * far[:, 1::2]
        if not np.isfinite(result).all():
            raise ValueError(
                "the sums overflow float64; scale down the operand, or rescale the points"
            )
        return result


class ChunkedKernelSum(KernelSum):
    """A product with a Dask array reads it once, for the states, and returns a lazy one."""

    def __init__(
        self,
        kernel: Kernel,
        sources: Any,
        targets: Any = None,
        *,
        tol: float = 1e-10,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        if approximant is not None and approximant is not kernel:
            raise ValueError(
                "approximant cannot serve chunked points, as each chunk needs its own; leave it out"
            )
        y = as_points("sources", sources)
        x = y if targets is None or targets is sources else as_points("targets", targets)
        self._arrays, self._is_flipped, self._is_conjugated = (y, x), False, False
        self._plans: dict[bool, tuple[Layout, _Plan, ExpSum | None]] = {}
        self._ends = [np.empty((0, 2))] * 2
        if len(y) and len(x):
            ends = sorted_ends("sources", y)
            self._ends = [ends, ends if x is y else sorted_ends("targets", x)]
        # The extremes alone show the kernel's type, and whether tol is above its floor.
        super().__init__(
            kernel,
            *(part.ravel()[:: max(part.size - 1, 1)] for part in self._ends),
            tol=tol,
            workers=workers,
        )
        self.shape, self.error_bound = (len(x), len(y)), self._tol
        if all(self.shape):
            self._planned(False)

    def _planned(self, transposed: bool) -> tuple[Layout, _Plan, ExpSum | None]:
        if transposed not in self._plans:
            order = slice(None, None, -1 if transposed else 1)
            (y, x), (y_ends, x_ends) = self._arrays[order], self._ends[order]
            layout, fields, approximant = Layout(y, y_ends, x, x_ends), [], None
            if (pair := layout.closest()) is not None:
                points = [
                    np.insert(ends, 1, point)
                    for ends, point in zip(layout.extremes, pair, strict=True)
                ]
                sides, approximant = _far_terms(
                    self._kernel, points[order][0], points[order][1], self._tol
                )
                whole = float(np.min(points)), float(np.max(points))
                signs = [(-sign if transposed else sign, terms) for sign, terms in sides.items()]
                fields = [
                    FarField(terms, sign, (whole[sign < 0], whole[sign > 0]))
                    for sign, terms in signs
                ]
            plan = _Plan(
                self._kernel, self._tol, self._workers or 1, transposed, fields, self.dtype
            )
            self._plans[transposed] = layout, plan, approximant
        return self._plans[transposed]

    @property
    def approximant(self) -> ExpSum | None:
        """The sum between chunks."""
        return self._plans[False][2] if self._plans else None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_flipped:
            return getattr, (self._view(self._is_conjugated), "H" if self._is_conjugated else "T")
        if self._is_conjugated:
            return getattr, (self._view(False), "T")
        return functools.partial(KernelSum, tol=self._tol, workers=self._workers), (
            self._kernel,
            *self._arrays,
        )

    def _view(self, conjugate: bool) -> "ChunkedKernelSum":
        view = object.__new__(ChunkedKernelSum)
        view.__dict__ = copy.copy(self.__dict__)
        view.shape, view._is_flipped = self.shape[::-1], not self._is_flipped
        view._is_conjugated = self._is_conjugated != conjugate
        return view

    def _transpose(self) -> "ChunkedKernelSum":
        return self._view(False)

    def _adjoint(self) -> "ChunkedKernelSum":
        return self._view(True)

    def _apply(self, x: Any, adjoint: bool, as_vectors: bool) -> Any:
        if not is_chunked(x):
            return super()._apply(x, adjoint, as_vectors)
        x, view = as_chunked("the operand", x), self._view(True) if adjoint else self
        if x.ndim not in (1, 2) or len(x) != view.shape[1]:
            raise ValueError(
                f"dimension mismatch: the operand has shape {x.shape}, but this product takes a "
                f"Dask array of shape ({view.shape[1]},) or ({view.shape[1]}, k)"
            )
        if not (x.size and view.shape[0]):
            return da.zeros(
                (view.shape[0], *x.shape[1:]), dtype=np.result_type(self.dtype, x.dtype)
            )
        return view._lazy(x[:, None], False)[:, 0] if x.ndim == 1 else view._lazy(x, False)

    def _product(self, columns: Array, transposed: bool) -> Array:
        return self._lazy(as_chunked("the operand", columns), transposed).compute()

    def _lazy(self, columns: Any, transposed: bool) -> Any:
        layout, plan, _ = self._planned(transposed != self._is_flipped)
        columns = columns.astype(complex if columns.dtype.kind == "c" else float)
        result = _graph(layout, plan, columns.conj() if self._is_conjugated else columns)
        return result.conj() if self._is_conjugated else result


def _amplitudes(
    layout: Layout, fields: list[FarField], states: list[list[Array]]
) -> list[list[Array]]:
    """For each chunk of targets and each field."""
    results = []
    for n, field in enumerate(fields):
        own, is_right = [state[n] for state in states][:: field.sign], field.sign > 0
        counts = layout.near[:, 0] if is_right else len(own) - layout.near[:, 1]
        with np.errstate(all="ignore"):
            results.append(
                field.carry(
                    own,
                    layout.ends[:: field.sign, int(is_right)],
                    counts,
                    layout.bounds[:, int(not is_right)],
                )
            )
    return [[result[n] for result in results] for n in range(len(layout.bounds))]


def _graph(layout: Layout, plan: _Plan, columns: Any) -> Any:
    own, cuts = shared(plan), layout.cuts.tolist()
    points, values = blocks(layout.sources, layout.cuts), blocks(columns, layout.cuts)
    states = compute(
        [task(_Plan.emit, own, *part) for part in zip(points, values, cuts, strict=False)]
    )
    starts, most = edges(layout.targets).tolist(), max(layout.sources.chunks[0]) + 2 * HALO
    dtype, parts = np.result_type(plan.dtype, columns.dtype), []
    for n, (targets, amplitudes) in enumerate(
        zip(blocks(layout.targets), _amplitudes(layout, plan.fields, states), strict=True)
    ):
        (first, stop), size = layout.near[n].tolist(), starts[n + 1] - starts[n]
        # Targets that lie among many chunks of sources meet a few of them at a time.
        step = stop - first if cuts[stop] - cuts[first] <= 2 * most else 2
        skip = (
            starts[n] - cuts[first]
            if layout.sources is layout.targets and step == stop - first
            else None
        )
        groups = [slice(k, min(k + step, stop)) for k in range(first, stop, step)]
        near = in_tree(
            operator.add,
            [task(_Plan.near, own, points[g], values[g], targets, skip) for g in groups],
        )
        whole = task(_Plan.finish, own, near, targets, amplitudes)
        parts.append(
            da.from_delayed(whole, (size, columns.shape[1]), dtype, np.empty((0, 0), dtype))
        )
    return da.concatenate(parts)
