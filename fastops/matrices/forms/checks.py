"""From a user's matrix to a `Hermitian`, which knows how far the matrix is from being one.

Whether that is too far depends on the operator and on `tol`: see `asymmetry`.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from approximants._core.runtime.checks import EPSILON, Array, check_numbers

from .hermitian import Dense, Explicit, Hermitian, Sparse, check_scale, compress, dense_rows
from .hermitian_loops import Rows
from .lanczos import Lanczos
from .matrix_free import MatrixFree

MAX_ENTRIES = 2 * 10**9  # Rows and entries are indexed in 32 bits.
_SMALL = 48  # Up to here, a compiled loop over a full matrix beats a call to BLAS.
_KEPT_SKEW = 4 * EPSILON  # relative; taking out less would add about as much rounding


def _narrowed(values: Array) -> Array:
    return values.real if values.dtype.kind == "c" and not values.imag.any() else values


def _check_square(name: str, matrix: Any) -> Any:
    """A `LinearOperator`, a sparse matrix or an array of numbers. It may be the caller's."""
    if not (isinstance(matrix, LinearOperator) or scipy.sparse.issparse(matrix)):
        matrix = check_numbers(name, matrix)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {matrix.shape}")
    if max(matrix.shape[0], getattr(matrix, "size", 0)) > MAX_ENTRIES:
        raise ValueError(f"{name} is too large: the limit is {MAX_ENTRIES} rows and entries")
    return matrix


def _sparse_rows(name: str, matrix: Any, keep: bool) -> Rows:
    if matrix.format == "coo" and matrix.dtype not in (np.float64, np.complex128):
        # Repeated entries must not be added up in a narrow type.
        matrix = scipy.sparse.coo_array(
            (check_numbers(name, matrix.data), matrix.coords), matrix.shape
        )
    matrix = matrix.tocsr(copy=keep)
    starts, columns = matrix.indptr, matrix.indices[: matrix.nnz]
    if (
        len(starts) != matrix.shape[0] + 1
        or starts[0] != 0
        or starts[-1] > min(len(columns), len(matrix.data))
        or (starts[1:] < starts[:-1]).any()
        or (len(columns) and not 0 <= columns.min() <= columns.max() < matrix.shape[0])
    ):
        raise ValueError(f"{name} has indices outside its shape {matrix.shape}; rebuild it")
    parts = check_numbers(name, matrix.data[: matrix.nnz]), columns, starts
    matrix = scipy.sparse.csr_array(parts, matrix.shape)  # It has no stale flags.
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return compress(matrix.indptr, matrix.indices, _narrowed(matrix.data))


def _check_entries(name: str, matrix: Explicit) -> None:
    if not np.isfinite(matrix.norm + matrix.skew):
        entries = matrix.compressed().tocoo()
        for p in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            raise ValueError(
                f"{name} must be finite, but {name}[{entries.row[p]}, {entries.col[p]}] is "
                f"{entries.data[p]}; remove or replace the NaN and infinite entries"
            )


def check_matrix(name: str, matrix: Any, *, keep: bool = False) -> Explicit | MatrixFree:
    """Any square matrix, as it is. It shares memory with the argument, unless one to `keep`."""
    matrix = _check_square(name, matrix)
    if isinstance(matrix, LinearOperator):
        return MatrixFree(name, matrix)
    with np.errstate(all="ignore"):
        if scipy.sparse.issparse(matrix):
            result: Explicit = Sparse(_sparse_rows(name, matrix, keep))
        elif len(matrix) <= _SMALL or np.count_nonzero(matrix) < matrix.size / 4:
            result = Sparse(dense_rows(_narrowed(matrix)))
        else:
            result = Dense(np.array(_narrowed(matrix), order="C", copy=keep or None))
        _check_entries(name, result)
    result.name = name
    return result


def _skew_norm(matrix: Dense, part: Dense) -> float:
    """Row sums overrate the norm of a full matrix of noise by the root of its size."""
    skew = (matrix.source - part.source) / matrix.skew
    lanczos = Lanczos(lambda x: ((x @ skew.T).conj() @ skew).conj(), matrix.size)
    return matrix.skew * lanczos.bounds(30)[1] ** 0.5


def hermitian_part(matrix: Explicit | MatrixFree) -> Hermitian:
    """The matrix itself if its asymmetry is a few roundings, or if its entries are not known."""
    if isinstance(matrix, MatrixFree):
        matrix.probe()
        return matrix
    if matrix.norm or not matrix.skew:
        check_scale(matrix.name, matrix.norm or float(np.abs(matrix.rows.values).max(initial=0)))
    if matrix.skew <= _KEPT_SKEW * matrix.norm:
        return matrix
    mean = (matrix.source + matrix.source.conj().T) / 2
    if isinstance(matrix, Dense):
        part: Explicit = Dense(np.ascontiguousarray(mean))
    else:
        mean.sum_duplicates()
        part = Sparse(compress(mean.indptr, mean.indices, mean.data))
    part.name, part.original = matrix.name, matrix
    part.omitted = matrix.skew + EPSILON * matrix.norm / 2
    if isinstance(matrix, Dense) and isinstance(part, Dense) and matrix.skew < matrix.norm / 100:
        part.omitted = min(part.omitted, _skew_norm(matrix, part))
    return part


def check_hermitian(name: str, matrix: Any, *, keep: bool = False) -> Hermitian:
    """The caller must hand the result's effect on its own to `check_asymmetry`."""
    return hermitian_part(check_matrix(name, matrix, keep=keep))
