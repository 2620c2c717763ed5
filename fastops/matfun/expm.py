"""`expm_multiply`: SciPy's interface, with a fast path for skew-Hermitian matrices."""

from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.linalg import LinearOperator

from approximants.numerics.checks import EPSILON, AccuracyError, Array, check_numbers

from .evolve import record
from .hermitian import Explicit, Hermitian, check_hermitian
from .options import Options, check_tol
from .pencil import Pencil
from .trajectory import Steady, Trajectory

_WORST_ERROR = 1e-3  # without a tol


def _is_supported(array: Any) -> bool:
    dtype = np.dtype(array.dtype)
    return dtype.kind in "biufc" and np.can_cast(dtype, complex)


def _hamiltonian(A: Any) -> Hermitian | None:
    """iA, if that is Hermitian. SciPy has the last word on any other argument."""
    is_matrix = isinstance(A, LinearOperator | np.ndarray) or scipy.sparse.issparse(A)
    if not (is_matrix and _is_supported(A)):
        return None
    try:
        if isinstance(A, LinearOperator):
            # A real operator may not take complex vectors.
            def matvec(x: Array) -> Array:
                if np.dtype(A.dtype).kind == "c":
                    return 1j * A.matvec(x)
                return 1j * A.matvec(x.real.copy()) - A.matvec(x.imag.copy())

            return check_hermitian("A", LinearOperator(A.shape, matvec, dtype=complex))
        with np.errstate(all="ignore"):
            H = check_hermitian("A", A * np.complex128(1j))
    except ValueError:
        return None
    assert isinstance(H, Explicit)
    return H if H.skew <= 2 * EPSILON * H.norm else None  # More may be weak damping.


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
    too. A skew-Hermitian A with a dense B goes the way of `evolve`, and all else goes to SciPy.

    Parameters
    ----------
    tol : float, optional
        On the fast path, the error is at most ``tol * norm(b)`` for each column b, or the call
        raises `AccuracyError`. Results are then in double precision. By default the error is a few
        roundings times ``1 + norm(t * A)``, like SciPy's, and is refused only above 1e-3.

    Examples
    --------
    >>> expm_multiply([[0, -1], [1, 0]], [1, 0], 0, np.pi / 3, num=2).round(3).tolist()
    [[1.0, 0.0], [0.5, 0.866]]
    """
    goal = None if tol is None else check_tol(tol)
    A = check_numbers("A", A) if isinstance(A, list | tuple) else A
    B = check_numbers("B", B) if isinstance(B, list | tuple) else B
    times = _times(start, stop, num, endpoint)
    is_plain = type(B) is np.ndarray and B.ndim in (1, 2) and B.size and _is_supported(B)
    H = _hamiltonian(A) if is_plain and times is not None and np.isfinite(B).all() else None
    if H is None or times is None or H.size != len(B):
        return scipy.sparse.linalg.expm_multiply(A, B, start, stop, num, endpoint, traceA)

    def follow(rows: Array, distinct: Array) -> Trajectory:
        pencil = Pencil(H)
        if goal is not None:
            return Steady(pencil, rows, distinct, goal, Options())
        rounding = EPSILON * (1 + pencil.stiffness * float(np.abs(distinct).max()))
        return Steady(pencil, rows, distinct, min(rounding, 1e-8), Options(), is_strict=False)

    columns = check_numbers("B", B).reshape(len(B), -1)
    result, report = record(columns, times, follow, lambda states: states)
    if report.error_bound > (goal or _WORST_ERROR):
        raise AccuracyError(
            f"t * A is so large that rounding can leave an error of {report.error_bound:.1g}; "
            "scale it down, or pass a tol that allows for that"
        )
    result = result.reshape(-1, *B.shape)
    is_single = len(times) == 1
    dtype = np.result_type(A.dtype, B.dtype, np.float32 if is_single and tol is None else float)
    if np.dtype(A.dtype).kind in "biu" or isinstance(A, LinearOperator):  # as in SciPy
        dtype = np.result_type(dtype, float)
    result = (result if dtype.kind == "c" else result.real).astype(dtype, order="C", copy=False)
    return result[0] if is_single else result
