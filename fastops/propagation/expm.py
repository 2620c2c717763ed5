"""`expm_multiply`: SciPy's interface, with fast paths for Hermitian and skew-Hermitian input."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.linalg import LinearOperator

from approximants._core.runtime.checks import (
    EPSILON,
    AccuracyError,
    Array,
    Floats,
    check_finite,
    check_numbers,
    check_real,
    check_tol,
)
from approximants._core.runtime.memory import check_fits
from fastops.matrices.forms.checks import check_matrix, hermitian_part
from fastops.matrices.forms.hermitian import ROUNDED, Explicit, Hermitian, random_states
from fastops.matrices.forms.matrix_free import MatrixFree
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.options import Options
from fastops.matrices.workspace import Workspace

from .diffusion import diffuse
from .evolve import record
from .taylor import WORST_ERROR, exponentiate
from .trajectory import ConstantTrajectory, Trajectory

Matrix = Explicit | MatrixFree
_SHORT = 1e3  # a norm of t * A at which the Taylor series is worth a try


def _hermitian(A: Matrix, factor: complex, allowed: float) -> Hermitian | None:
    """factor * A, if its skew part is rounding or within `allowed`. More may be weak damping."""
    if isinstance(A, MatrixFree):
        H = A.times(factor)
        return H if H.skew <= allowed else None
    # Most matrices fail a test that needs no copy. For 1j, x^T A x must be imaginary.
    x = random_states(1, A.size) if factor.imag else None
    least = A.skew if x is None else abs((x * A.product(x)).sum().real) / (x * x).sum()
    if least > allowed + ROUNDED * A.norm:
        return None
    given = A if factor == 1 else check_matrix("A", factor * A.source)
    assert isinstance(given, Explicit)
    return hermitian_part(given) if given.skew <= max(allowed, 2 * EPSILON * given.norm) else None


def _rotate(H: Hermitian, columns: Array, times: Floats, tol: float | None) -> Array:
    """exp(-1j t H) @ columns."""

    def follow(rows: Array, distinct: Array) -> Trajectory:
        workspace = Workspace(Pencil(H), Options())
        if tol is not None:
            return ConstantTrajectory(workspace, rows, distinct, tol)
        rounding = EPSILON * (1 + workspace.pencil.stiffness * float(np.abs(distinct).max()))
        return ConstantTrajectory(workspace, rows, distinct, math.inf, goal=min(rounding, 1e-8))

    result, report = record(columns, times, follow, lambda states: states)
    if report.error_bound > (tol or WORST_ERROR):
        raise AccuracyError(
            f"t * A is so large that rounding can leave an error of {report.error_bound:.1g}; "
            "scale it down, or pass a tol that allows for that"
        )
    return result


def _sides(times: Floats) -> Iterator[tuple[float, Array]]:
    """Each sign and the places of its times, from 0 outwards. Marching back would lose digits."""
    order = np.argsort(np.abs(times), kind="stable")
    for sign, chosen in (1.0, order[times[order] >= 0]), (-1.0, order[times[order] < 0]):
        if len(chosen):
            yield sign, chosen


def _fast_path(
    A: Matrix, factor: complex, columns: Array, times: Floats, tol: float | None
) -> Array | None:
    """exp(-t factor A) @ columns for a real factor, and exp(t A) @ columns for 1j; or None."""
    if A.is_diagonal:
        return None
    H = None
    try:
        H = _hermitian(A, factor, (tol or 0.0) / 4 / max(float(np.abs(times).max()), 1e-300))
        if H is None:
            return None
        return _rotate(H, columns, times, tol) if factor.imag else diffuse(H, columns, times, tol)
    except ValueError:
        # The Taylor series has a higher floor, unless asymmetry or a growing mode is in the way.
        is_short = isinstance(A, Explicit) and A.norm * np.abs(times).max() <= _SHORT
        if H is None or H.omitted or (not factor.imag and (tol is None or is_short)):
            return None
        raise


def _dense_results(A: Matrix, columns: Array, times: Floats, tol: float | None) -> Array:
    if (turned := _fast_path(A, 1j, columns, times, tol)) is not None:
        return turned
    result = np.empty((len(times), *columns.shape), complex if A.is_complex else columns.dtype)
    for sign, chosen in _sides(times):
        part = _fast_path(A, -sign, columns, sign * times[chosen], tol)
        result[chosen] = exponentiate(A, columns, times[chosen], tol) if part is None else part
    return result


def _sparse_result(A: Matrix, B: Any, tol: float | None) -> Any:
    """A short step leaves B sparse, and B may be too large to hold otherwise."""
    columns = scipy.sparse.csr_array(B.reshape(B.shape[0], -1))
    columns.data = check_numbers("B", columns.data)
    check_finite("B.data", columns.data)
    result = exponentiate(A, columns, np.ones(1), tol)[0].reshape(B.shape)
    return type(B if B.format == "csc" else B.tocsr())(result)


def _times(start: Any, stop: Any, num: Any, endpoint: Any) -> Floats:
    if start is None or stop is None:
        raise TypeError("pass both start and stop, or none of start, stop, num and endpoint")
    if num is not None and not isinstance(num, numbers.Integral):
        raise TypeError(f"num must be an integer, not {num!r:.60}")
    ends = check_real("start", start), check_real("stop", stop)
    return np.linspace(*ends, 50 if num is None else int(num), endpoint is None or bool(endpoint))


def _as_operand(name: str, value: Any) -> Any:
    """Something with a shape and a dtype."""
    if hasattr(value, "to_scipy_sparse"):  # from the package `sparse`
        return value.to_scipy_sparse()
    if isinstance(value, LinearOperator) or scipy.sparse.issparse(value):
        return value
    is_typed = isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    return value if is_typed else check_numbers(name, value)


def _dtype(A: Any, matrix: Matrix, B: Any, may_be_single: bool) -> np.dtype:
    """SciPy's, unless the products of A are complex and its dtype is not."""
    may_be_single &= not isinstance(A, LinearOperator) and A.dtype.kind in "fc"
    may_be_single &= not isinstance(B, np.matrix) or isinstance(A, scipy.sparse.sparray)
    least = np.float32 if may_be_single else float
    return np.result_type(np.dtype(A.dtype), B.dtype, least, 1j if matrix.is_complex else 1)


def expm_multiply(
    A: Any,
    B: Any,
    start: Any = None,
    stop: Any = None,
    num: int | None = None,
    endpoint: bool | None = None,
    traceA: Any = None,
    *,
    tol: float | None = None,
) -> Any:
    """``expm(A) @ B``, or ``expm(t * A) @ B`` for t in ``linspace(start, stop, num, endpoint)``.

    It has the arguments, shapes and dtypes of `scipy.sparse.linalg.expm_multiply`, and takes lists
    too. A skew-Hermitian A uses the methods of `evolve`. A Hermitian A of any sign uses those of
    `MatrixDecay`. Any other takes steps of the Taylor series, in proportion to ``norm(t * A)``.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Any square matrix.
    B : array_like or sparse matrix, shape (n,) or (n, k)
        The vector or the columns to multiply.
    start, stop : float, optional
        The first and the last time, of any sign and in either order. Each time is reached from 0
        outwards.
    num : int, optional
        The number of times; by default 50.
    endpoint : bool, optional
        Whether `stop` is one of the times; by default it is.
    traceA : scalar, optional
        SciPy's argument. It has no effect here.
    tol : float, optional
        The error for a column b is at most ``tol * max(norm(b), norm(result))``, and the result is
        in double precision. Where a general A may amplify rounding, the error is an estimate from
        runs with other roundings. By default the only error is rounding, which grows with
        ``norm(t * A)``.

    Returns
    -------
    ndarray or sparse matrix
        With times, a row of the shape of B for each. Without times it has the shape of B, and is
        sparse if both A and B are.

    Raises
    ------
    AccuracyError
        If the error could exceed `tol`, or 1e-3 where there is no `tol`.

    Examples
    --------
    >>> import numpy as np
    >>> from fastops import expm_multiply
    >>> expm_multiply([[0, -1], [1, 0]], [1, 0], 0, np.pi / 3, num=2).round(3).tolist()
    [[1.0, 0.0], [0.5, 0.866]]
    """
    goal = None if tol is None else check_tol(tol)
    given, A, B = B, _as_operand("A", A), _as_operand("B", B)
    if isinstance(B, LinearOperator):
        raise TypeError("B must be an array or a sparse matrix, not a LinearOperator")
    if isinstance(num, numbers.Integral):
        size = 32 * int(num) * math.prod(B.shape)
        check_fits(f"a result for num={num}", size, "ask for fewer times")
    is_single = start is None and stop is None and num is None and endpoint is None
    times = np.ones(1) if is_single else _times(start, stop, num, endpoint)
    if B.ndim not in (1, 2) or A.shape != (B.shape[0],) * 2 or len(times) < 2 - is_single:
        # SciPy words these refusals, before any work, for programs that tell them by their text.
        scipy.sparse.linalg.expm_multiply(A, B, start, stop, num, endpoint, traceA=0.0)
        raise ValueError(f"A must be square with the rows of B, not {A.shape} beside {B.shape}")
    matrix = check_matrix("A", A)
    dtype = _dtype(A, matrix, B, is_single and tol is None)
    if is_single and scipy.sparse.issparse(A) and scipy.sparse.issparse(B):
        result = (_sparse_result(matrix, B, goal) if B.nnz else B).astype(dtype)
        return result if given is B else type(given).from_scipy_sparse(result)
    array = check_numbers("B", B.toarray() if scipy.sparse.issparse(B) else B)
    check_finite("B", array)
    result = np.zeros((len(times), *B.shape), dtype)
    if array.size:
        exact = _dense_results(
            matrix, np.ascontiguousarray(array).reshape(len(array), -1), times, goal
        )
        with np.errstate(all="ignore"):
            exact = (exact if dtype.kind == "c" else exact.real).reshape(result.shape)
            result = exact.astype(dtype, order="C", copy=False)
        if result.dtype != exact.dtype and not np.isfinite(result).all():
            raise ValueError(f"the result overflows {dtype}; pass B in double precision")
    if not is_single:
        return result
    is_matrix = isinstance(B, np.matrix) or scipy.sparse.isspmatrix(B)
    return result[0].view(np.matrix) if is_matrix else result[0]
