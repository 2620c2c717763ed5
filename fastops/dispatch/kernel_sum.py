"""`KernelSum`: its arguments, and the choice of a plan for its points."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants import ExpSum
from approximants._core.runtime.checks import (
    AccuracyError,
    Array,
    as_array,
    check_points,
    check_tol,
    is_chunked,
)
from approximants._core.runtime.threads import check_workers
from fastops import kernels
from fastops._shared.operator import Operator, _Transposed
from fastops._shared.reciprocal import check_positive_sum
from fastops.kernel_sums.line.plan import plan_line
from fastops.kernel_sums.plan import Kernel, KernelPlan
from fastops.kernels import _Pole


def _check_kernel(kernel: Any) -> None:
    if not callable(kernel) or any(kernel is getattr(kernels, name) for name in kernels.__all__):
        raise TypeError(
            "kernel must be a function of the difference or the distance, an ExpSum, or come from "
            f"a call such as kernels.cauchy() or kernels.gaussian(0.1), not {kernel!r:.60}"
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
    if not isinstance(kernel, _Pole):
        return approximant
    return check_positive_sum(approximant, str(kernel))


class _LazyOperator(Operator):
    """An operator that may keep a Dask operand lazy. So do its transpose and its adjoint."""

    # From the operand, and whether the matrix is transposed and conjugated, to a Dask array.
    _lazy_product: Callable[[Any, bool, bool], Any] | None = None
    error_bound: float

    def _apply(self, x: Any, adjoint: bool, as_vectors: bool) -> Array:
        if self._lazy_product and is_chunked(x):
            return self._lazy_product(x, adjoint, adjoint)
        return super()._apply(x, adjoint, as_vectors)

    def _adjoint(self) -> Operator:
        return _LazyTransposed(self, True) if self._lazy_product else super()._adjoint()

    def _transpose(self) -> Operator:
        return _LazyTransposed(self, False) if self._lazy_product else super()._transpose()


class _LazyTransposed(_LazyOperator, _Transposed):
    def __init__(self, operator: Any, conjugate: bool) -> None:
        super().__init__(operator, conjugate)
        self.error_bound, self.approximant = operator.error_bound, operator.approximant
        self._lazy_product = lambda x, transposed, conjugated: operator._lazy_product(
            x, not transposed, conjugated != conjugate
        )


class KernelSum(_LazyOperator):
    """The operator ``(K @ f)[i] = sum(kernel(targets[i] - sources[j]) * f[j] for j)``.

    In two and three dimensions, the kernel takes the distance in place of the difference.
    It is a `scipy.sparse.linalg.LinearOperator`. Planning sorts the points. A product then takes
    time and memory in proportion to their number, however they cluster.

    Parameters
    ----------
    kernel : one of fastops.kernels, ExpSum or callable
        The kernel, as a function of ``d = target - source``. An `~approximants.ExpSum` ``s``
        means ``s(abs(d))``, and may have up to 10000 terms. Any other callable takes an array of
        signed differences; see the Notes. Both may be complex. Where a kernel is singular, a
        pair at distance 0 adds nothing.
    sources : array_like, shape (n,), (n, 2) or (n, 3)
        Up to 2e9 real points, in any order and with or without ties. On the line, a Dask array may
        be longer, but must be sorted. ``K @ f`` is then a Dask array if ``f`` is one.
    targets : array_like, shape (m,), (m, 2) or (m, 3), optional
        The points at which the sums are taken. By default they are the sources.
    tol : float, optional
        The error in entry i of ``K @ f`` is at most:

        - ``tol * sum(abs(K[i] * f))`` for `kernels.cauchy` and `kernels.power`;
        - the same as for ``kernels.power(1)``, for `kernels.yukawa`;
        - ``tol * sum(maximum(1, abs(K[i])) * abs(f))`` for other singular kernels;
        - ``tol * max(abs(kernel)) * sum(abs(f))`` for bounded kernels.
    period : float or sequence of float, optional
        In two and three dimensions, the sides of a periodic box. The sums then run over all images
        of the sources. If that diverges, as for ``1 / r``, each charge has a uniform background of
        the opposite sign, so that the mean over the box is 0. ``tol`` refers to the nearest image,
        at no more than half the shortest side.
    approximant : ExpSum, optional
        On the line, a ready sum, as that of another `KernelSum`. Its error is measured anew. For
        `kernels.cauchy`, `kernels.power` and `kernels.yukawa`, pairs that are closer than the start
        of its interval are summed directly. It cannot be given with Dask arrays.
    workers : int, optional
        The number of threads. The default is ``OMP_NUM_THREADS`` if that is set, or else the
        number of cores that the process may use. With Dask arrays it is for each task, and the
        default is 1. The result does not depend on it.

    Attributes
    ----------
    approximant : ExpSum or None
        The sum that stands for the kernel at positive differences. For a periodic kernel, it is G
        in ``kernel(d) = G(d) +- G(period - d)``. With Dask arrays, it is the sum between chunks.
        It is None if a function is summed directly. It is None too if its weights would overflow
        float64, which does not affect products. It plays no part in two and three dimensions.
    error_bound : float
        The accuracy that is achieved. It is in the same terms as ``tol``, and no larger.

    Raises
    ------
    AccuracyError
        If a function cannot be fitted, or if ``tol`` is below the rounding floor. The floor is
        2.8e-14 for `kernels.cauchy`, and rises to 6.6e-14 for ``kernels.power(20)``. For an
        `~approximants.ExpSum` it is 2.8e-14, and more if its terms cancel or turn through many
        periods. For other kernels it is mostly below 1e-12. In two and three dimensions it is at
        least 1e-13.

    See Also
    --------
    CauchyMatrix : It needs no sorting, if all differences have one sign.

    Notes
    -----
    On the line, the kernel is replaced by a sum of exponentials, and each of those is applied by
    the recursion of Yarvin and Rokhlin. In two and three dimensions, it is split into a sum of
    plane waves for each level of an adaptive tree, and a remainder of short range.

    A callable needs no symmetry, but must be smooth at all differences in its range except 0.
    One that is not smooth is summed directly if there are at most ``4096**2`` pairs, and is
    refused if there are more. With more pairs, a spike that is narrower than 1e-6 of the range
    can go unseen. Write a one-sided kernel as ``np.where(d > 0, np.exp(-d), 0)``.

    References
    ----------
    G. Beylkin and L. Monzon, "On approximation of functions by exponential sums", Applied and
    Computational Harmonic Analysis 19 (2005), 17-48, section 5.3.

    S. Jiang and L. Greengard, "A dual-space multilevel kernel-splitting framework for discrete and
    continuous convolution", arXiv:2308.00292.

    Examples
    --------
    >>> import numpy as np
    >>> from fastops import KernelSum, kernels
    >>> K = KernelSum(kernels.cauchy(), [0, 1, 2])
    >>> (K @ [1, 1, 1]).tolist()
    [-1.5, 0.0, 1.5]

    A function of your own, at separate targets:

    >>> K = KernelSum(lambda d: 1 / (1 + d**2), [0, 1], [2, 3], tol=1e-8)
    >>> (K @ np.array([10, 0])).round(6).tolist()
    [2.0, 1.0]

    Coulomb's potential and its gradient in space:

    >>> K = KernelSum(kernels.power(1), [[0, 0, 0]], [[0, 3, 4]])
    >>> (K @ [10]).round(6).tolist(), K.gradient([10]).round(6).tolist()
    ([2.0], [[0.0, -0.24, -0.32]])
    """

    __module__ = "fastops"

    _plan: KernelPlan

    def __init__(
        self,
        kernel: Kernel,
        sources: ArrayLike,
        targets: ArrayLike | None = None,
        *,
        tol: float = 1e-10,
        period: ArrayLike | None = None,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        _check_kernel(kernel)
        tol, workers = check_tol(tol), check_workers(workers)
        points: dict[str, Any] = {"sources": sources}
        if targets is not None and targets is not sources:
            points["targets"] = targets
        arrays = {name: x if is_chunked(x) else as_array(name, x) for name, x in points.items()}
        self._period = given = None
        if any(x.shape[1:] not in ((), (1,)) for x in arrays.values()):
            self._plan_space(kernel, points, arrays, tol, period, approximant, workers)
        else:
            if period is not None:
                raise ValueError(
                    "period is for points of shape (n, 2) or (n, 3); on the line, pass a periodic "
                    "kernel such as kernels.cot(period)"
                )
            given = self._plan_line(
                kernel, sources, points.get("targets"), tol, approximant, workers
            )
        self._kernel, self._tol, self._given, self._workers = kernel, tol, given, workers
        self.error_bound = self._plan.error_bound
        super().__init__(self._plan.dtype, self._plan.shape)

    def _plan_line(
        self,
        kernel: Kernel,
        sources: Any,
        targets: Any,
        tol: float,
        approximant: object,
        workers: int | None,
    ) -> ExpSum | None:
        """Returns the caller's approximant."""
        has_chunks = is_chunked(sources) or is_chunked(targets)
        if has_chunks and approximant is not None and approximant is not kernel:
            raise ValueError(
                "approximant cannot serve chunked points, as each chunk needs its own; leave it out"
            )
        given = _check_approximant(kernel, approximant)
        if has_chunks:
            from fastops.distributed.kernel_sum import ChunkedPlan

            self._plan = chunked = ChunkedPlan(kernel, sources, targets, tol, workers)
            self._lazy_product = chunked.lazy_product
        else:
            y = check_points("sources", sources)
            x = None if targets is None else check_points("targets", targets)
            self._plan = plan_line(kernel, y, x, tol, given, workers)
        return given

    def _plan_space(
        self,
        kernel: Kernel,
        points: dict[str, Any],
        arrays: dict[str, Any],
        tol: float,
        period: object,
        approximant: object,
        workers: int | None,
    ) -> None:
        from fastops.kernel_sums.space import arguments, plan

        y, *x = arguments.check_clouds(points, arrays)
        arguments.check_radial(kernel)
        if approximant is not None and approximant is not kernel:
            raise ValueError("approximant is only for points on the line; leave it out")
        sides = None if period is None else arguments.check_period(period, y.shape[1])
        self._plan = plan.plan_space(kernel, y, x[0] if x else None, tol, sides, workers)
        self._period = None if sides is None else sides.tolist()

    @property
    def approximant(self) -> ExpSum | None:
        return self._approximant

    @functools.cached_property
    def _approximant(self) -> ExpSum | None:
        if isinstance(self._kernel, ExpSum):
            return self._kernel
        return self._plan.approximant() if self._given is None else self._given

    def gradient(self, f: ArrayLike) -> Any:
        """The gradient of the sum ``K @ f`` at each target.

        On the line, entry i is ``sum(slope(targets[i] - sources[j]) * f[j] for j)``, where
        ``slope`` is the derivative of the kernel. A pair at distance 0 adds nothing. The first
        call makes a plan, which later calls use.

        Parameters
        ----------
        f : array_like, shape (n,) or (n, k)
            Real or complex charges, in one column or many.

        Returns
        -------
        ndarray
            Of shape (m,) or (m, k) on the line, and (m, d) or (m, d, k) for points in d = 2 or 3
            dimensions. With Dask points, it is a Dask array if `f` is one.

        Raises
        ------
        AccuracyError
            If the operator's ``tol`` cannot be met for the gradient. The slope of a function comes
            from its values, so their noise counts about a hundred times as much.

        Notes
        -----
        Let ``S`` be the matrix of the slopes, and ``d`` that of the differences. The error in
        entry i is at most:

        - ``tol * sum(abs(S[i] * f))`` for `kernels.cauchy`, `kernels.power` and `kernels.log`;
        - the same as for ``kernels.power(1)``, for `kernels.yukawa`;
        - ``tol * max(max(abs(slope)), max(abs(kernel)) / span) * sum(abs(f))`` if the slope is
          bounded, where ``span`` is the extent of all the points;
        - ``tol * sum(maximum(abs(S[i]), w / abs(d[i])) * abs(f))`` otherwise. Here ``w`` is
          ``maximum(1, abs(K[i]))`` for a singular kernel, and ``max(abs(kernel))`` for a bounded
          one.

        Examples
        --------
        >>> from fastops import KernelSum, kernels
        >>> KernelSum(kernels.power(1), [0, 1, 2]).gradient([1, 1, 1]).tolist()
        [1.25, 0.0, -1.25]
        """
        matrix: Any = self._gradient_matrix()
        if self._lazy_product and is_chunked(f):
            sums = matrix.lazy_product(f, False, False)
        else:
            sums = matrix.matmat(f)
        if self.dtype.kind == "c" and sums.dtype.kind != "c":  # The slope may be real.
            sums = sums.astype(complex)
        if not (axes := self._plan.gradient_axes):
            return sums
        return np.reshape(sums, (*sums.shape[:-2], self.shape[0], *axes, *sums.shape[1:][-1:]))

    def _gradient_matrix(self) -> Operator:
        """Threads that race here all keep the first plan. A lock would not survive a fork."""
        if (matrix := self.__dict__.get("_gradient")) is None:
            try:
                matrix = self.__dict__.setdefault("_gradient", self._plan.plan_gradient())
            except AccuracyError as error:
                error.args = (f"for the gradient, {error}",)
                raise
        return matrix

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        build = functools.partial(
            KernelSum, tol=self._tol, approximant=self._given, workers=self._workers
        )
        if self._period is not None:
            build = functools.partial(build, period=self._period)
        return build, (self._kernel, *self._plan.points())

    def _product(self, columns: Array, transposed: bool) -> Array:
        return self._plan._product(columns, transposed)

    def __repr__(self) -> str:
        return (
            f"<{self.shape[0]}x{self.shape[1]} KernelSum of {self._kernel!r}, "
            f"error bound {self.error_bound:.1e}>"
        )
