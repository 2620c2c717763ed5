"""QR factorisations of matrices with far more rows than columns, by LAPACK's recursive routine."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from approximants._core.runtime.checks import Array

_BLOCK = 32


def _reflect(columns: Array) -> tuple[Array, Array]:
    geqrt = get_lapack_funcs("geqrt", (columns,))
    return geqrt(min(_BLOCK, *columns.shape), columns, overwrite_a=True)[:2]


def triangle(columns: Array) -> Array:
    """R. The argument is used up."""
    return np.triu(_reflect(columns)[0][: columns.shape[1]])


def orthonormal(columns: Array) -> tuple[Array, Array]:
    """Q and R. The argument is used up."""
    reflectors, blocks = _reflect(columns)
    count = columns.shape[1]
    identity = np.eye(*columns.shape, dtype=columns.dtype, order="F")
    span = get_lapack_funcs("gemqrt", (columns,))(reflectors, blocks, identity, overwrite_c=True)[0]
    return span, np.triu(reflectors[:count])
