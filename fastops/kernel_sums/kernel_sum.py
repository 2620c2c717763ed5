"""`KernelSum`: the sum over all pairs of points on a line, in linear time."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from approximants import ExpSum
from approximants._core.runtime.checks import (
    Array,
    Floats,
    check_finite,
    check_points,
    check_tol,
    is_chunked,
)
from approximants._core.runtime.threads import check_workers
from fastops import kernels
from fastops._shared.operator import Operator
from fastops._shared.reciprocal import check_positive_sum
from fastops.kernels import _Periodic, _PowerLaw

from .line.direct import DirectSum, is_small
from .line.singular import SingularSweep, check_tolerance
from .line.sweeps.nodes import find_nodes
from .line.sweeps.sweep import Sweep

if TYPE_CHECKING:
    from fastops.expansions.expansion import Expansion

    from .line.dense import DenseSum

Kernel = Callable[[Any], Any]
# Real kernels, each marked if it is imaginary.
Parts = Sequence[tuple["Sweep | DirectSum | DenseSum", bool]]


def _check_kernel(kernel: Any) -> None:
    if not callable(kernel) or any(kernel is getattr(kernels, name) for name in kernels.__all__):
        raise TypeError(
            "kernel must be a function of the difference, an ExpSum, or come from a call such as "
            f"kernels.cauchy() or kernels.gaussian(0.1), not {kernel!r:.60}"
        )


def _check_approximant(kernel: Kernel, approximant: object) -> ExpSum | None:
    if approximant is None:
        return None
    if not isinstance(approximant, ExpSum):
        raise TypeError(f"approximant must be an ExpSum, not {approximant!r:.60}")
    if isinstance(kernel, ExpSum):
        if approximant is not kernel:
            raise ValueError("an ExpSum kernel is its own approximant; leave approximant out")
        return approximant
    approximant._refuse_polynomial("approximant")
    if not isinstance(kernel, _PowerLaw):
        return approximant
    return check_positive_sum(approximant, str(kernel))


def _check_operand(columns: Array) -> None:
    check_finite("operand", columns[:, 0] if columns.shape[1] == 1 else columns)


def add_parts(
    parts: Parts, columns: Array, layout: tuple[int, Any], transposed: bool, workers: int | None
) -> Array:
    """The product. `layout` has its rows, and the kernel's dtype."""
    values = columns.view(np.float64)  # A complex column is two real ones.
    dtype, result = np.result_type(layout[1], columns.dtype), None
    for plan, is_imaginary in parts:
        if (sums := plan.product(values, transposed, workers)) is None:
            _check_operand(columns)
            raise ValueError(
                "the sums overflow float64; scale down the operand, or rescale the points"
            )
        part = sums.view(columns.dtype) * 1j if is_imaginary else sums.view(columns.dtype)
        if result is None:
            result = part.astype(dtype, copy=False)
        else:
            result += part
    if result is None:
        _check_operand(columns)
        return np.zeros((layout[0], columns.shape[1]), dtype)
    return result


class KernelSum(Operator):
    """The operator ``(K @ f)[i] = sum(kernel(targets[i] - sources[j]) * f[j] for j)``.

    Planning sorts the points. A product then takes time and memory in proportion to their number,
    however they cluster, by the recursion of Yarvin and Rokhlin [1]_.

    Parameters
    ----------
    kernel : one of `kernels`, ExpSum or callable
        An `ExpSum` s, real or complex and of up to 10000 terms, means ``s(abs(d))``. A function
        takes an array of signed differences. It may be real or complex, and need have no symmetry.
        It must be smooth over the range of the differences, but for 0, unless there are at most
        4096**2 pairs: those are then summed directly. With more pairs, a spike that is narrower
        than 1e-6 of the range can go unseen. Write a one-sided kernel as
        ``np.where(d > 0, np.exp(-d), 0)``. Where a kernel is singular, a pair at distance 0 adds
        nothing.
    sources : array_like, shape (n,)
        Real points in any order, with or without ties; up to 2e9 of them. A Dask array must be
        sorted, and may be longer; ``K @ f`` is then a Dask array if f is one.
    targets : array_like, shape (m,), optional
        By default, the sources.
    tol : float, optional
        The error of entry i is at most ``tol * sum(abs(K[i] * f))`` for `cauchy` and `power`;
        ``tol * sum(maximum(1, abs(K[i])) * abs(f))`` for other singular kernels; and
        ``tol * max(abs(kernel)) * sum(abs(f))`` for bounded ones.
    approximant : ExpSum, optional
        A ready sum, such as that of another `KernelSum`. Its error is measured anew. For `cauchy`
        and `power`, pairs closer than its interval are summed directly.
    workers : int, optional
        The number of threads. By default `OMP_NUM_THREADS`, or else the cores that the process may
        use. The result does not depend on it.

    Attributes
    ----------
    approximant : ExpSum or None
        The sum that stands for the kernel at positive differences. For a periodic kernel, it is G
        in ``kernel(d) = G(d) +- G(period - d)``. None if float64 cannot hold it about one origin,
        or if a function is summed directly.
    error_bound : float
        What is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    AccuracyError
        If `tol` lies below the rounding floor. That is 2.8e-14 for `cauchy`, and rises to 6.6e-14
        for ``power(20)``. For an `ExpSum` it is 2.8e-14, and more if its terms cancel, or if
        exponent times distance is large where they still count. For other kernels it is mostly
        below 1e-12. Also if a function cannot be fitted.

    References
    ----------
    .. [1] G. Beylkin and L. Monzon, "On approximation of functions by exponential sums", Applied
       and Computational Harmonic Analysis 19 (2005), 17-48, section 5.3.

    Examples
    --------
    >>> from fastops import kernels
    >>> K = KernelSum(kernels.cauchy(), [0, 1, 2])
    >>> (K @ [1, 1, 1]).tolist()
    [-1.5, 0.0, 1.5]
    """

    __module__ = "fastops"

    error_bound: float
    _expansion: "Expansion | None" = None
    _parts: Parts
    _points: Callable[[], tuple[Floats, Floats | None]]

    def __new__(
        cls, kernel: Any = None, sources: Any = None, targets: Any = None, **options: Any
    ) -> "KernelSum":
        if is_chunked(sources) or is_chunked(targets):
            from fastops.distributed.kernel_sum import ChunkedKernelSum

            return super().__new__(ChunkedKernelSum)
        return super().__new__(cls)

    def __init__(
        self,
        kernel: Kernel,
        sources: ArrayLike,
        targets: ArrayLike | None = None,
        *,
        tol: float = 1e-10,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        _check_kernel(kernel)
        y = check_points("sources", sources)
        x = None if targets is None or targets is sources else check_points("targets", targets)
        tol = check_tol(tol)
        given = _check_approximant(kernel, approximant)
        self._kernel, self._tol, self._given = kernel, tol, given
        self._workers = check_workers(workers)
        shape, is_real = (len(y if x is None else x), len(y)), True
        if isinstance(kernel, _PowerLaw):
            self._plan_singular(kernel, y, x, shape)
        elif isinstance(kernel, ExpSum):
            self._plan_bounded(kernel, y, x, shape)
            is_real = kernel._is_real
        else:
            self._plan_fitted(kernel, y, x, shape)
            is_real = not (self._expansion and self._expansion.is_complex) and not any(
                is_imaginary for _, is_imaginary in self._parts
            )
        super().__init__(np.dtype(float if is_real else complex), shape)

    def _plan_singular(
        self, kernel: _PowerLaw, y: Floats, x: Floats | None, shape: tuple[int, int]
    ) -> None:
        check_tolerance(kernel, self._tol)
        plan: DirectSum | SingularSweep
        if 0 in shape or (self._given is None and is_small(*shape)):
            plan = DirectSum(kernel, y, x, self._tol)
            self._points = plan.points
        else:
            plan = SingularSweep(kernel, find_nodes(y, x, self._workers), self._tol, self._given)
            self._points = plan.nodes.points
        self._plan, self._parts, self.error_bound = plan, [(plan, False)], plan.error_bound

    def _plan_bounded(
        self, kernel: ExpSum, y: Floats, x: Floats | None, shape: tuple[int, int]
    ) -> None:
        from .line.bounded import (  # Each kernel imports only what it needs.
            gap_between,
            plan_bounded,
        )

        kernel._refuse_polynomial("kernel")
        if 0 in shape:
            return self._plan_nothing(y, x)
        nodes = find_nodes(y, x, self._workers)
        closest = 0.0 if x is None else gap_between(y, x)
        self._parts, self.error_bound = plan_bounded(kernel, nodes, closest, self._tol)
        self._points = nodes.points

    def _plan_nothing(self, y: Floats, x: Floats | None) -> None:
        points = y.copy(), None if x is None else x.copy()
        self._points, self._parts, self.error_bound = lambda: points, [], 0.0

    def _plan_dense(self, kernel: Kernel, y: Floats, x: Floats | None, diagonal: complex) -> None:
        from .line.dense import DENSE_ERROR, plan_dense

        self._plan_nothing(y, x)
        self._parts = plan_dense(kernel, y, y if x is None else x, diagonal)
        self.error_bound = DENSE_ERROR

    def _plan_fitted(
        self, kernel: Kernel, y: Floats, x: Floats | None, shape: tuple[int, int]
    ) -> None:
        from fastops.expansions.fitted import RoughKernelError, close_gap, expand_function
        from fastops.expansions.periodic import expand_periodic

        if 0 in shape:
            return self._plan_nothing(y, x)
        kept = None
        if isinstance(kernel, _Periodic):
            x = None if x is None else kernel._into_period(x)
            nodes = find_nodes(kernel._into_period(y), x, self._workers)
            expansion = expand_periodic(kernel, nodes, self._tol, self._given)
        else:
            sources, targets, offset = close_gap(y, x, kernel)
            nodes = find_nodes(sources, targets, self._workers)
            try:
                expansion = expand_function(kernel, nodes, offset, self._tol, self._given)
            except RoughKernelError as rough:
                return self._plan_dense(kernel, y, x, rough.diagonal)
            if offset and x is not None:
                kept = y.copy(), x.copy()
        self._parts, self.error_bound = expansion.plan(nodes, self._tol)
        self._expansion, self._points = expansion, (lambda: kept) if kept else nodes.points

    @property
    def approximant(self) -> ExpSum | None:
        if isinstance(self._kernel, ExpSum):
            return self._kernel
        if self._given is not None:
            return self._given
        if isinstance(self._kernel, _PowerLaw):
            return self._plan.approximant
        return self._expansion and self._expansion.approximant

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        options: dict[str, Any] = {
            "tol": self._tol,
            "approximant": self._given,
            "workers": self._workers,
        }
        return functools.partial(KernelSum, **options), (self._kernel, *self._points())

    def _product(self, columns: Array, transposed: bool) -> Array:
        layout = self.shape[transposed], self.dtype
        return add_parts(self._parts, columns, layout, transposed, self._workers)

    def __repr__(self) -> str:
        return (
            f"<{self.shape[0]}x{self.shape[1]} KernelSum of {self._kernel!r}, "
            f"error bound {self.error_bound:.1e}>"
        )
