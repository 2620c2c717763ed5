"""`KernelSum` on sorted, chunked points."""

import copy
import functools
import operator
from typing import Any

import dask.array as da
import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats, is_chunked
from fastops.expansions.expansion import Expansion
from fastops.expansions.fitted import close_gap, expand_function
from fastops.kernel_sums.kernel_sum import Kernel, KernelSum
from fastops.kernel_sums.line.bounded import gap_between
from fastops.kernel_sums.line.sweeps.nodes import find_nodes
from fastops.kernels import _Periodic, _PowerLaw

from .far_field import FarField
from .kernel_plan import Plan, far_terms, sides_of
from .layout import HALO, Layout, sorted_ends
from .tasks import as_chunked, as_points, blocks, compute, edges, in_tree, shared, task

_RUN, _SPREAD = 2**12, 2**15  # points


def _sample(layout: Layout, is_square: bool) -> tuple[Floats, Floats | None]:
    """The sources and targets at whose distances a function is fitted and checked.

    A run of neighbours shows the short distances, and the step of a grid.
    """
    y, x = layout.telling_points()
    if is_square:
        points = np.concatenate([y, x, *compute([layout.sources[:_RUN]])])
        return points, None
    spread = layout.targets[:: len(layout.targets) // _SPREAD + 1]
    sources, *targets = compute([layout.sources[:_RUN], layout.targets[:_RUN], spread])
    return np.append(y, sources), np.concatenate([x, *targets])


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
        self._plans: dict[bool, tuple[Layout, Plan, ExpSum | None]] = {}
        ends = [np.empty((0, 2))] * 2
        if len(y) and len(x):
            ends[0] = sorted_ends("sources", y)
            ends[1] = ends[0] if x is y else sorted_ends("targets", x)
        extremes = [part.ravel()[:: max(part.size - 1, 1)] for part in ends]
        is_fitted = not isinstance(kernel, _PowerLaw | _Periodic | ExpSum)
        # For the others, the extremes show the kernel's type, and whether tol is above its floor.
        points = [np.empty(0)] * 2 if is_fitted else extremes
        super().__init__(kernel, *points, tol=tol, workers=workers)
        self.shape, self.error_bound, self._expansion = (len(x), len(y)), self._tol, None
        if not all(self.shape):
            return
        self._sides, offset = list(zip((y, x), ends, strict=True)), 0.0
        if is_fitted and (offset := close_gap(extremes[0], extremes[1], kernel)[2]):
            facing = extremes[0][int(offset > 0)], extremes[1][int(offset < 0)]
            self._sides = [
                (array.astype(float) - point, part - point)
                for (array, part), point in zip(self._sides, facing, strict=True)
            ]
        layout = Layout(*self._sides[0], *self._sides[1])
        if is_fitted:
            nodes = find_nodes(*_sample(layout, x is y), 1)
            fitted = expand_function(kernel, nodes, offset, self._tol, None, is_sample=True)
            self._expansion = fitted
            if fitted.is_complex or any(part[1] for part in fitted.plan(nodes, self._tol)[0]):
                self.dtype = np.dtype(complex)
        self._plan_direction(False, layout)

    def _plan_direction(self, transposed: bool, layout: Layout) -> None:
        kernel: Any = self._expansion or self._kernel
        whole = float(np.min(layout.extremes)), float(np.max(layout.extremes))
        span, closest = whole[1] - whole[0], layout.closest_far()
        if isinstance(kernel, Expansion):
            sides, approximant = sides_of(kernel)
        elif closest is None:
            sides, approximant = {}, None
        else:
            sides, approximant = far_terms(kernel, closest, span, self._tol)
        signs = [(-sign if transposed else sign, terms) for sign, terms in sides.items()]
        fields = [
            FarField(terms, sign, (whole[sign < 0], whole[sign > 0]))
            for sign, terms in (signs if closest is not None else ())
        ]
        apart, workers = gap_between(*layout.extremes), self._workers or 1
        plan = Plan(kernel, apart, span, self._tol, workers, transposed, fields, self.dtype)
        self._plans[transposed] = layout, plan, approximant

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
        if (is_transposed := transposed != self._is_flipped) not in self._plans:
            self._plan_direction(is_transposed, Layout(*self._sides[1], *self._sides[0]))
        layout, plan, _ = self._plans[is_transposed]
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


def _graph(layout: Layout, plan: Plan, columns: Any) -> Any:
    own, cuts = shared(plan), layout.cuts.tolist()
    points, values = blocks(layout.sources, layout.cuts), blocks(columns, layout.cuts)
    states = compute(
        [task(Plan.emit, own, *part) for part in zip(points, values, cuts, strict=False)]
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
            [task(Plan.near, own, points[g], values[g], targets, skip) for g in groups],
        )
        whole = task(Plan.finish, own, near, targets, amplitudes)
        parts.append(
            da.from_delayed(whole, (size, columns.shape[1]), dtype, np.empty((0, 0), dtype))
        )
    return da.concatenate(parts)
