"""`expm_multiply`: SciPy's interface, with fast paths for Hermitian and skew-Hermitian input."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.linalg import LinearOperator

from approximants.numerics.checks import EPSILON, AccuracyError, Array, check_numbers

from .._sizes import check_fits
from .diffusion import diffuse
from .evolve import record
from .hermitian import Explicit, Hermitian, check_hermitian
from .options import Options, check_tol
from .pencil import Pencil
from .trajectory import Steady, Trajectory

_WORST_ERROR = 1e-3  # without a tol


def _is_supported(array: Any) -> bool:
    dtype = np.dtype(array.dtype)
    return dtype.kind in "biufc" and np.can_cast(dtype, complex)


def _hermitian(A: Any, factor: complex) -> Hermitian | None:
    """factor * A, if that is Hermitian. SciPy has the last word on any other argument."""
    is_matrix = isinstance(A, LinearOperator | np.ndarray) or scipy.sparse.issparse(A)
    if not (is_matrix and _is_supported(A)):
        return None
    try:
        if isinstance(A, LinearOperator):
            dtype = np.result_type(A.dtype, factor, float)

            def matvec(x: Array) -> Array:
                if x.dtype.kind == "c" and np.dtype(A.dtype).kind != "c":  # A may not take that.
                    return matvec(x.real.copy()) + 1j * matvec(x.imag.copy())
                return factor * A.matvec(x)

            return check_hermitian("A", LinearOperator(A.shape, matvec, dtype=dtype))
        with np.errstate(all="ignore"):
            H = check_hermitian("A", A * np.array(factor)[()])
    except ValueError:
        return None
    assert isinstance(H, Explicit)
    return H if H.skew <= 2 * EPSILON * H.norm else None  # More may be weak damping.


def _rotate(A: Any, columns: Array, times: Array, tol: float | None) -> Array | None:
    """The path for a skew-Hermitian A."""
    if (H := _hermitian(A, 1j)) is None or H.size != len(columns):
        return None

    def follow(rows: Array, distinct: Array) -> Trajectory:
        pencil = Pencil(H)
        if tol is not None:
            return Steady(pencil, rows, distinct, tol, Options())
        rounding = EPSILON * (1 + pencil.stiffness * float(np.abs(distinct).max()))
        return Steady(pencil, rows, distinct, min(rounding, 1e-8), Options(), is_strict=False)

    result, report = record(columns, times, follow, lambda states: states)
    if report.error_bound > (tol or _WORST_ERROR):
        raise AccuracyError(
            f"t * A is so large that rounding can leave an error of {report.error_bound:.1g}; "
            "scale it down, or pass a tol that allows for that"
        )
    return result


def _relax(A: Any, columns: Array, times: Array, tol: float | None) -> Array | None:
    """The path for a Hermitian A. The times of each sign set out from 0."""
    parts, order = [], np.lexsort((np.abs(times), times < 0))
    for sign, chosen in (1.0, order[times[order] >= 0]), (-1.0, order[times[order] < 0]):
        if not len(chosen):
            continue
        if (H := _hermitian(A, -sign)) is None or H.size != len(columns):
            return None
        try:
            part = diffuse(H, columns, sign * times[chosen], tol)
        except ValueError:
            if tol is not None:
                raise
            return None
        if part is None:
            return None
        parts.append(part)
    return np.concatenate(parts)[np.argsort(order)]


def _times(start: Any, stop: Any, num: Any, endpoint: Any) -> Array | None:
    if start is None and stop is None and num is None and endpoint is None:
        return np.ones(1)
    if start is None or stop is None:
        return None
    times = np.linspace(start, stop, 50 if num is None else num, endpoint is None or endpoint)
    is_plain = times.ndim == 1 and len(times) > 1 and times.dtype.kind == "f"
    return times.astype(float) if is_plain and np.isfinite(times).all() else None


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
    too. With a dense B, a skew-Hermitian A goes the way of `evolve`, and a Hermitian one of any
    sign that of `MatrixDecay`. All else goes to SciPy.

    Parameters
    ----------
    tol : float, optional
        On the fast paths, the error for each column b is at most `tol` times the larger norm of b
        and its result, or the call raises `AccuracyError`. Results are then in double precision.
        By default the error is a few roundings times ``1 + norm(t * A)``, like SciPy's. Above 1e-3
        a skew-Hermitian A is refused. A Hermitian one goes to SciPy if the result is too small
        beside that error, unless that norm is above 1e5.

    Examples
    --------
    >>> expm_multiply([[0, -1], [1, 0]], [1, 0], 0, np.pi / 3, num=2).round(3).tolist()
    [[1.0, 0.0], [0.5, 0.866]]
    """
    goal = None if tol is None else check_tol(tol)
    A = check_numbers("A", A) if isinstance(A, list | tuple) else A
    B = check_numbers("B", B) if isinstance(B, list | tuple) else B
    if isinstance(num, numbers.Integral):
        size = 32 * int(num) * math.prod(np.shape(B))
        check_fits(f"a result for num={num}", size, "ask for fewer times")
    times = _times(start, stop, num, endpoint)
    is_plain = type(B) is np.ndarray and B.ndim in (1, 2) and B.size and _is_supported(B)
    result = None
    if is_plain and times is not None and np.isfinite(B).all():
        columns = check_numbers("B", B).reshape(len(B), -1)
        result = _rotate(A, columns, times, goal)
        result = _relax(A, columns, times, goal) if result is None else result
    if result is None or times is None:
        return scipy.sparse.linalg.expm_multiply(A, B, start, stop, num, endpoint, traceA)
    result = result.reshape(-1, *B.shape)
    is_single = len(times) == 1
    dtype = np.result_type(A.dtype, B.dtype, np.float32 if is_single and tol is None else float)
    if np.dtype(A.dtype).kind in "biu" or isinstance(A, LinearOperator):  # as in SciPy
        dtype = np.result_type(dtype, float)
    result = (result if dtype.kind == "c" else result.real).astype(dtype, order="C", copy=False)
    return result[0] if is_single else result
