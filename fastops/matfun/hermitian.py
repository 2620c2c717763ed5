"""Hermitian matrices in three forms, and the checks that make them from users' input.

Throughout this folder, *states* are the rows of a C-ordered array of float64 or complex128, and a
*cost* is a rough time in seconds. Costs only ever choose between methods. They do not depend on the
machine or on the number of threads, so neither do the results.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from approximants.numerics.checks import EPSILON, Array, Floats, check_finite, check_numbers
from approximants.numerics.machine import read_only

from . import hermitian_loops as loops
from .hermitian_loops import Rows

MAX_ENTRIES = 2 * 10**9  # Rows and entries are indexed in 32 bits.
MAX_SCALE = 1e130  # Squares of the entries, and of shifts far beyond them, must be safe.
_SKEW_LIMIT = 1000 * EPSILON  # relative; what a product such as Q D Q^H can leave
CALL_COST = 0.05  # the longest compiled call; Ctrl-C gets through between two
THREAD_COST = 2e-4  # the least work for which threads are woken
_SMALL = 48  # Up to here, a compiled loop over a full matrix beats a call to BLAS.


class NotHermitianError(ValueError):
    pass


def squared_norms(states: Array) -> Floats:
    """This avoids BLAS, whose threads would go on spinning in the way of ours."""
    flat = np.ascontiguousarray(states).view(np.float64)
    return np.einsum("ij,ij->i", flat, flat)


def times_matrix(states: Array, matrix: Array) -> Array:
    """states @ matrix, without making a real matrix complex."""
    if matrix.dtype.kind == "c" or states.dtype.kind != "c":
        return states @ matrix
    parts = np.concatenate([states.real, states.imag]) @ matrix
    return parts[: len(states)] + 1j * parts[len(states) :]


def random_states(count: int, size: int) -> Floats:
    """The same ones each time, from a generator of their own."""
    return np.random.default_rng(0x5EED).standard_normal((count, size))


class Hermitian:
    size: int
    is_complex: bool
    cost: float  # of the product with one state
    skew: float = 0.0  # a bound on the norm of the part that rounding has left non-Hermitian
    sum_rounding: float = 2.0  # what the sums of a product lose, in roundings of the norm
    source: Any  # what a pickle holds

    def product(self, states: Array) -> Array:
        raise NotImplementedError

    def accurate_product(self, states: Array) -> Array:
        """Where the entries are known, its error is relative to the result, not to the matrix."""
        return self.product(states)

    def dense(self) -> Array:
        return self.product(np.eye(self.size)).T


class Explicit(Hermitian):
    """A matrix whose entries are known."""

    diagonal: Floats
    radii: Floats  # of Gershgorin's discs
    rows: Rows
    longest_row: int

    @functools.cached_property
    def norm(self) -> float:
        return float((np.abs(self.diagonal) + self.radii).max(initial=0))

    def discs(self, weights: Floats | float = 1.0) -> tuple[float, float]:
        """Bounds on the eigenvalues, after each row is divided by its weight."""
        return (
            float(((self.diagonal - self.radii) / weights).min()),
            float(((self.diagonal + self.radii) / weights).max()),
        )

    def compressed(self) -> Any:
        return scipy.sparse.csr_array(self.rows[::-1], (self.size, self.size), copy=True)

    def accurate_product(self, states: Array) -> Array:
        starts, columns, values = self.rows
        parts = values.view(np.float64).reshape(len(values), 1 + self.is_complex)
        result = np.empty(states.shape, complex)
        for state, row in zip(states, result, strict=True):
            x = np.array([1, 1j][: 1 + self.is_complex], complex)[:, None] * state
            loops.accurate_product(starts, columns, parts, x.view(np.float64), row.view(np.float64))
        return result if self.is_complex or states.dtype.kind == "c" else result.real.copy()


class Sparse(Explicit):
    def __init__(self, rows: Rows) -> None:
        self.rows, self.size = rows, len(rows.starts) - 1
        self.is_complex = rows.values.dtype.kind == "c"
        self.cost = 3e-6 + 1.2e-9 * (1 + self.is_complex) * len(rows.values) + 2e-9 * self.size
        self.longest_row = int(np.diff(rows.starts).max(initial=0))
        self.sum_rounding = max(min(self.longest_row, loops.RUN) / 8, 1.0)
        self.diagonal, self.radii, skews = np.zeros((3, self.size))
        self.bandwidth = loops.inspect(rows, rows.starts.copy(), self.diagonal, self.radii, skews)
        self.skew = float(skews.max(initial=0)) / 2

    @property
    def source(self) -> Any:
        return self.compressed()

    def product(self, states: Array) -> Array:
        states = read_only(states.astype(complex, copy=False) if self.is_complex else states)
        result = np.empty(states.shape, states.dtype)
        loops.product(self.rows, states, result)
        return result

    def dense(self) -> Array:
        starts, columns, values = self.rows
        matrix = np.zeros((self.size, self.size), values.dtype)
        matrix[np.repeat(np.arange(self.size), np.diff(starts)), columns] = values
        return matrix


class Dense(Explicit):
    def __init__(self, matrix: Array) -> None:
        self.source, self.size, self.is_complex = matrix, len(matrix), matrix.dtype.kind == "c"
        self.cost, self.longest_row = 8e-6 + 6e-10 * matrix.size, len(matrix)
        self.sum_rounding = max(len(matrix) ** 0.5 / 2, len(matrix) / 64)  # BLAS sums in lanes.
        sizes = np.abs(matrix)
        np.fill_diagonal(sizes, 0)
        self.diagonal, self.radii = matrix.diagonal().real.copy(), sizes.sum(axis=1)
        skews = np.abs(matrix - matrix.conj().T)
        self.skew = min(float(skews.sum(axis=1).max()), float(np.linalg.norm(skews))) / 2

    @functools.cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        return _dense_rows(self.source)

    def product(self, states: Array) -> Array:
        return times_matrix(states, self.source.T)

    def dense(self) -> Array:
        return self.source


class MatrixFree(Hermitian):
    """It is only ever given flat vectors of its own dtype, which is all that many can take."""

    def __init__(self, name: str, operator: LinearOperator) -> None:
        self.source, self.size, self._name = operator, operator.shape[0], name
        self.is_complex = np.dtype(operator.dtype).kind == "c"
        self.cost = 2e-5 + 1.5e-8 * self.size

    def _vector_product(self, state: Array) -> Array:
        if state.dtype.kind == "c" and not self.is_complex:
            return self._vector_product(state.real) + 1j * self._vector_product(state.imag)
        result = self.source.matvec(state.astype(complex if self.is_complex else float))
        return check_numbers(f"{self._name} @ x", result).copy()

    def product(self, states: Array) -> Array:
        return np.array([self._vector_product(state) for state in states]).reshape(states.shape)


def compress(starts: Array, columns: Array, values: Array) -> Rows:
    indices = (read_only(part.astype(np.int32, copy=False)) for part in (starts, columns))
    return Rows(next(indices), next(indices), read_only(values))


def _dense_rows(matrix: Array) -> Rows:
    row, column = np.nonzero(matrix)
    return compress(np.searchsorted(row, np.arange(len(matrix) + 1)), column, matrix[row, column])


def _narrowed(values: Array) -> Array:
    return values.real if values.dtype.kind == "c" and not values.imag.any() else values


def check_square(name: str, matrix: Any) -> Any:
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
    if matrix.norm or not matrix.skew:
        check_scale(name, matrix.norm or float(np.abs(matrix.rows.values).max(initial=0)))
    if matrix.skew > _SKEW_LIMIT * matrix.norm:
        entries = matrix.compressed()
        gaps = abs(entries - entries.conj().T).tocoo()
        i, j = (int(index[gaps.data.argmax()]) for index in gaps.coords)
        mirror = "not real" if i == j else f"{name}[{j}, {i}] is {entries[j, i]}"
        raise NotHermitianError(
            f"{name} must be Hermitian, but {name}[{i}, {j}] is {entries[i, j]} and {mirror}; "
            "if that is only rounding, pass the mean of the matrix and its conjugate transpose, "
            "and otherwise use expm_multiply"
        )


def check_scale(name: str, norm: float) -> None:
    if norm and not 1 / MAX_SCALE <= norm <= MAX_SCALE:
        raise ValueError(
            f"the norm of {name} is {norm:.3g}, outside the limits {1 / MAX_SCALE:g} to "
            f"{MAX_SCALE:g}; change the units"
        )


def _probe(name: str, matrix: MatrixFree) -> None:
    """x^H H y - (H x)^H y is a random number as large as the skew part's Frobenius norm."""
    x = (
        random_states(3, 2 * matrix.size).view(complex)
        if matrix.is_complex
        else random_states(3, matrix.size)
    )
    images = matrix.product(x)
    check_finite(f"({name} @ x)", images[0])
    check_scale(name, float(np.abs(images).max(initial=0)))
    overlaps = (x.conj()[:, None] * images).sum(axis=2)
    skew = float(np.abs(overlaps - overlaps.conj().T).max())
    if not skew <= _SKEW_LIMIT * np.sqrt(squared_norms(images).max()) / 10:
        raise NotHermitianError(
            f"{name} must be Hermitian, but x^H ({name} y) and ({name} x)^H y differ by {skew:.3g} "
            "for random x and y; make it linear and compute in float64, or use expm_multiply"
        )


def check_hermitian(name: str, matrix: Any, *, keep: bool = False) -> Hermitian:
    """The result shares memory with the argument, unless it is one to `keep`."""
    matrix = check_square(name, matrix)
    if isinstance(matrix, LinearOperator):
        free = MatrixFree(name, matrix)
        if free.size:
            _probe(name, free)
        return free
    with np.errstate(all="ignore"):
        if scipy.sparse.issparse(matrix):
            result: Explicit = Sparse(_sparse_rows(name, matrix, keep))
        elif len(matrix) <= _SMALL or np.count_nonzero(matrix) < matrix.size / 4:
            result = Sparse(_dense_rows(_narrowed(matrix)))
        else:
            result = Dense(np.array(_narrowed(matrix), order="C", copy=keep or None))
        _check_entries(name, result)
    return result
