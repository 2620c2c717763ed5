"""`CauchyMatrix`: the reciprocals of the denominators of two indices, as an operator."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants import ExpSum
from approximants._core.runtime.checks import Array, check_finite, check_points
from approximants._core.runtime.immutable import frozen
from approximants._core.runtime.threads import run_ranges
from fastops._shared.operator import Operator

from .plan import TASK, Denominators, check_options

_GROUP = 8  # columns that fill a cache line


class CauchyMatrix(Operator):
    """The matrix with the entries ``1 / (x[i] + y[j])``, all of one sign.

    It is a `scipy.sparse.linalg.LinearOperator`. A product takes time in proportion to ``m + n``,
    since an exponential sum for 1/x separates i from j.

    Parameters
    ----------
    x : array_like, shape (m,)
        A real number for each row, in any order and of either sign.
    y : array_like, shape (n,), optional
        A real number for each column. By default it is ``x``.
    tol : float, optional
        The error in entry i of ``C @ f`` is at most ``tol * sum(abs(C[i] * f))``.
    approximant : ExpSum, optional
        A ready sum for 1/x, whose interval holds the absolute values of all denominators. Its
        error is measured anew.
    workers : int, optional
        The number of threads, as for `KernelSum`. The result does not depend on it.

    Attributes
    ----------
    approximant : ExpSum or None
        The sum for 1/x. An empty matrix needs none.
    error_bound : float
        The accuracy that is achieved. It is in the same terms as ``tol``, and no larger.

    Raises
    ------
    ValueError
        If the denominators reach or cross zero, or differ by more than a factor of 1e16.
    AccuracyError
        If ``tol`` is below the rounding floor of 4.6e-14.

    See Also
    --------
    KernelSum : With `kernels.cauchy`, it allows entries of both signs.
    denominator_sum : The sum over any number of indices.

    Examples
    --------
    >>> from fastops import CauchyMatrix
    >>> hilbert = CauchyMatrix([1, 2, 3], [0, 1, 2])
    >>> (hilbert @ [6, 0, 0]).round(8)
    array([6., 3., 2.])
    """

    __module__ = "fastops"

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        *,
        tol: float = 1e-10,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        self._x = frozen(check_points("x", x))
        self._y = self._x if y is None else frozen(check_points("y", y))
        self._tol, self._given, self._workers = check_options(tol, approximant, workers)
        super().__init__(np.float64, (len(self._x), len(self._y)))
        self.approximant, self.error_bound = self._given, 0.0
        if all(self.shape):
            self._plan = Denominators(
                {"x": self._x, "y": self._y}, self._tol, self._given, self._workers
            )
            self.approximant, self.error_bound = self._plan.approximant, self._plan.error_bound

    def __repr__(self) -> str:
        return (
            f"<{self.shape[0]}x{self.shape[1]} CauchyMatrix, {len(self.approximant or ())} terms, "
            f"error bound {self.error_bound:.1e}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        build = functools.partial(
            CauchyMatrix, tol=self._tol, approximant=self._given, workers=self._workers
        )
        return build, (self._x, self._y)

    def _product(self, columns: Array, transposed: bool) -> Array:
        plan, target, failures = self._plan, int(transposed), []
        energies = self._x, self._y
        values = columns.view(np.float64)  # A complex column is two real ones.
        result = np.empty((self.shape[target], values.shape[1]))
        # The threads share out either the groups of columns, or the rows of each.
        is_wide = values.shape[1] > _GROUP * max(1, max(self.shape) / TASK)
        outer, inner = (self._workers, 1) if is_wide else (1, self._workers)

        def work(start: int, stop: int) -> None:
            sums = plan.gather(1 - target, energies[1 - target], values[:, start:stop], inner)
            with np.errstate(all="ignore"):
                weights = sums * plan.weights / plan.unit
            if not plan.spread(target, energies[target], weights, result[:, start:stop], inner):
                failures.append(start)

        run_ranges(work, values.shape[1], _GROUP, outer)
        if failures:
            check_finite("operand", columns[:, 0] if columns.shape[1] == 1 else columns)
            raise ValueError("the product overflows float64; rescale the operand")
        return result.view(columns.dtype)
