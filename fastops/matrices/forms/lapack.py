"""Two of LAPACK's eigensolvers, called without the GIL, which SciPy's wrappers hold."""

import ctypes

import numpy as np
from scipy.linalg import cython_lapack

from approximants._core.runtime.checks import Array, Floats

# These prototypes are our own, since those of `ctypes.pythonapi` are shared with other libraries.
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _call(name: str, *arguments: object) -> bool:
    """Whether the routine succeeded. It takes each argument by reference."""
    info = np.zeros(1, np.intc)
    arrays = [np.array(a, np.intc) if isinstance(a, int) else np.asarray(a) for a in arguments]
    capsule = cython_lapack.__pyx_capi__[name]
    address = _capsule_pointer(capsule, _capsule_name(capsule))
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (len(arrays) + 1))(address)
    routine(*(array.ctypes.data for array in (*arrays, info)))
    return not info[0]


def _workspace(size: int, dtype: type = float) -> tuple[Array, int]:
    return np.empty(size, dtype), size


def tridiagonal_eigenpairs(diagonal: Floats, subdiagonal: Floats) -> tuple[Floats, Floats] | None:
    """None if the iteration fails."""
    n = len(diagonal)
    values, vectors = np.array(diagonal, float), np.empty((n, n), order="F")
    work = *_workspace(1 + 4 * n + n * n), *_workspace(3 + 5 * n, np.intc)
    is_done = _call("dstevd", b"V", n, values, np.append(subdiagonal, 0.0), vectors, n, *work)
    return (values, vectors) if is_done else None


def pencil_eigenpairs(matrix: Array, mass: Array) -> tuple[Floats, Array]:
    n, dtype = len(matrix), np.result_type(matrix, mass, float)
    values, (vectors, root) = np.empty(n), (np.array(a, dtype, order="F") for a in (matrix, mass))
    name, work = "dsygvd", [*_workspace(1 + 6 * n + 2 * n * n), *_workspace(3 + 5 * n, np.intc)]
    if dtype.kind == "c":
        name, work = "zhegvd", [*_workspace(n * (n + 66), complex), *work]
    if not _call(name, 1, b"V", b"L", n, vectors, n, root, n, values, *work):
        raise np.linalg.LinAlgError("the eigenvalues did not converge; choose another method")
    return values, vectors
