"""`CauchyMatrix` and `denominator_sum`."""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants import ExpSum
from approximants._core.runtime.checks import (
    Array,
    Floats,
    check_finite,
    check_numbers,
    check_points,
    check_tol,
    is_chunked,
)
from approximants._core.runtime.immutable import frozen
from approximants._core.runtime.threads import check_workers, run_ranges
from fastops._shared.operator import Operator
from fastops._shared.reciprocal import check_positive_sum

from .plan import TASK, Denominators

MAX_INDICES = 10_000
_GROUP = 8  # columns that fill a cache line


def _check_options(
    tol: float, approximant: ExpSum | None, workers: int | None
) -> tuple[float, ExpSum | None, int | None]:
    given = None if approximant is None else check_positive_sum(approximant)
    return check_tol(tol), given, check_workers(workers)


class CauchyMatrix(Operator):
    """The matrix with the entries ``1 / (x[i] + y[j])``, all of one sign.

    A product takes time in proportion to the numbers of rows and columns. For entries of both
    signs, see `KernelSum` with `kernels.cauchy`.

    Parameters
    ----------
    x : array_like, shape (m,)
    y : array_like, shape (n,), optional
        Real numbers in any order and of either sign. By default y is x.
    tol : float, optional
        Entry i of ``C @ f`` is in error by at most ``tol * sum(abs(C[i] * f))``.
    approximant : ExpSum, optional
        A ready sum for 1/x whose interval holds the sizes of all denominators. Its error is
        measured anew.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    approximant : ExpSum or None
        None if the matrix is empty.
    error_bound : float
        What is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    ValueError
        If the denominators reach or cross zero, or differ by more than a factor of 1e16.
    AccuracyError
        If `tol` is below the rounding floor of 4.6e-14.

    Examples
    --------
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
        self._tol, self._given, self._workers = _check_options(tol, approximant, workers)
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


def _check_list(name: str, values: Any) -> list[Any]:
    try:
        count = len(values)
    except TypeError:
        raise TypeError(
            f"{name} must be a list with an array for each index, not {values!r:.60}"
        ) from None
    if not 1 <= count <= MAX_INDICES:
        raise ValueError(f"{name} must list from 1 to {MAX_INDICES} arrays, not {count}")
    if any(np.isscalar(entry) for entry in values):
        raise ValueError(f"{name} must list an array for each index; for one index, pass [{name}]")
    return list(values)


def _check_lists(vectors: Any, energies: Any) -> tuple[list[Any], list[Any]]:
    vectors, energies = _check_list("vectors", vectors), _check_list("energies", energies)
    if len(vectors) != len(energies):
        raise ValueError(
            f"vectors and energies must each list an array for every index, not {len(vectors)} "
            f"and {len(energies)} arrays"
        )
    return vectors, energies


def _check_indices(vectors: Any, energies: Any) -> tuple[dict[str, Array], dict[str, Floats]]:
    named_vectors, named_energies = {}, {}
    for i, (vector, levels) in enumerate(zip(vectors, energies, strict=True)):
        v = named_vectors[f"vectors[{i}]"] = check_numbers(f"vectors[{i}]", vector)
        e = named_energies[f"energies[{i}]"] = check_points(f"energies[{i}]", levels, scan=False)
        if v.shape != e.shape:
            raise ValueError(
                f"vectors[{i}] must have the shape {e.shape} of energies[{i}], not {v.shape}"
            )
    return named_vectors, named_energies


def denominator_sum(
    vectors: Collection[ArrayLike],
    energies: Collection[ArrayLike],
    *,
    tol: float = 1e-10,
    approximant: ExpSum | None = None,
    workers: int | None = None,
) -> Any:
    """The sum of ``v1[i] * v2[j] * ... / (e1[i] + e2[j] + ...)`` over all indices.

    It takes time in proportion to the sum of the lengths, not their product.

    Parameters
    ----------
    vectors : list of array_like
        v1, v2, ...: one for each index, real or complex, and not conjugated. Any of them, and of
        the energies, may be Dask arrays.
    energies : list of array_like
        e1, e2, ...: real, and as long as their vectors. They may have either sign, but all
        denominators must have the same one.
    tol : float, optional
        The error is at most `tol` times the sum of the terms' sizes.
    approximant, workers : optional
        As for `CauchyMatrix`.

    Returns
    -------
    float or complex

    Raises
    ------
    ValueError
        If the denominators reach or cross zero, or differ by more than a factor of 1e16.
    AccuracyError
        If `tol` is below the rounding floor: 3.7e-14 for one index, and 1e-14 more for each other.

    Examples
    --------
    >>> round(denominator_sum([[1, 1], [6]], [[3, 4], [-1]]), 8)  # 6 / 2 + 6 / 3
    5.0
    """
    vectors, energies = _check_lists(vectors, energies)
    tol, given, workers = _check_options(tol, approximant, workers)
    if any(map(is_chunked, vectors + energies)):
        from fastops.distributed.denominators import chunked_sum

        return chunked_sum(vectors, energies, tol, given, workers)
    values, levels = _check_indices(vectors, energies)
    result: Any = 0j if any(v.dtype.kind == "c" for v in values.values()) else 0.0
    is_empty = not all(map(len, values.values()))
    if not is_empty:
        plan = Denominators(levels, tol, given, workers)
        pairs = enumerate(zip(levels.values(), values.values(), strict=True))
        with np.errstate(all="ignore"):
            result = plan.contract(plan.factor(index, *pair, workers) for index, pair in pairs)
    if is_empty or not np.isfinite(result):  # A bad entry would have spoilt the result.
        for name, vector in (values | levels).items():
            check_finite(name, vector)
        if not is_empty:
            raise ValueError("the sum overflows float64; rescale the vectors")
    return result
