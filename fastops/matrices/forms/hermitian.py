"""Hermitian matrices in three forms: sparse, dense and matrix-free.

Here and in the folders above, *states* are the rows of a C-ordered array of float64 or complex128.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import EPSILON, Array, Floats, check_numbers
from fastops.matrices import costs

from . import hermitian_loops as loops
from .hermitian_loops import Rows

MAX_SCALE = 1e130  # Squares of the entries, and of shifts far beyond them, must be safe.
ROUNDED = 1000 * EPSILON  # relative; the asymmetry that a product such as Q D Q^H can leave
_NONLINEAR = 1e-3  # relative; more than single precision or an inner solve leaves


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
    """A matrix that is taken for Hermitian. `asymmetry` says how far from true that is."""

    name: str = "H"  # the argument that it came from
    size: int
    is_complex: bool
    cost: float  # of the product with one state
    skew: float = 0.0  # a bound on the norm of its own skew-Hermitian part
    omitted: float = 0.0  # a bound on its distance from `given`
    is_diagonal: bool = False
    is_rounded: bool = True  # whether its skew part looks like rounding
    sum_rounding: float = 2.0  # what the sums of a product lose, in roundings of the norm
    source: Any  # an array, a sparse matrix or a LinearOperator
    original: "Hermitian | None" = None  # the matrix of which this is the Hermitian part

    @property
    def given(self) -> "Hermitian":
        """The user's matrix. A pickle holds its `source`."""
        return self.original or self

    @property
    def asymmetry(self) -> float:
        return self.skew + self.omitted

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

    def _set_skews(self, skews: Floats) -> None:
        """From the row sums of |H - H^H|."""
        self.skew = float(skews.max(initial=0)) / 2
        if self.skew:
            noise = ROUNDED * (np.abs(self.diagonal) + self.radii)
            noise += 4 * EPSILON * self.norm * (self.radii > 0)
            self.is_rounded = bool((skews <= 2 * noise).all())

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
        self.cost = costs.sparse_product(self.size, len(rows.values), self.is_complex)
        self.longest_row = int(np.diff(rows.starts).max(initial=0))
        self.sum_rounding = max(min(self.longest_row, loops.RUN) / 8, 1.0)
        self.diagonal, self.radii, skews = np.zeros((3, self.size))
        self.bandwidth = loops.inspect(rows, rows.starts.copy(), self.diagonal, self.radii, skews)
        self.is_diagonal = not self.radii.any()
        self._set_skews(skews)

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
        self.cost, self.longest_row = costs.dense_product(self.size), len(matrix)
        self.sum_rounding = max(len(matrix) ** 0.5 / 2, len(matrix) / 64)  # BLAS sums in lanes.
        sizes = np.abs(matrix)
        np.fill_diagonal(sizes, 0)
        self.diagonal, self.radii = matrix.diagonal().real.copy(), sizes.sum(axis=1)
        skews = np.abs(matrix - matrix.conj().T)
        self._set_skews(skews.sum(axis=1))
        if self.skew > 1 / MAX_SCALE:  # Below that, the squares could underflow.
            self.skew = min(self.skew, float(np.linalg.norm(skews)) / 2)

    @functools.cached_property
    def rows(self) -> Rows:  # type: ignore[override]
        return dense_rows(self.source)

    def product(self, states: Array) -> Array:
        return times_matrix(states, self.source.T)

    def dense(self) -> Array:
        return self.source


class MatrixFree(Hermitian):
    """It is only ever given flat vectors of its own dtype, which is all that many can take.

    That dtype may be None, or real while the products are not. So they decide what `is_complex`.
    """

    def __init__(self, name: str, operator: LinearOperator) -> None:
        self.source, self.size, self.name = operator, operator.shape[0], name
        self.cost = costs.operator_product(self.size)
        self._takes_complex = np.dtype(operator.dtype).kind == "c"
        self.is_complex, self._splits = True, not self._takes_complex
        if self._takes_complex:
            self._check_linearity()
        else:
            images = self.product(random_states(3, self.size))
            # A real operator that works by FFT leaves imaginary parts of a few roundings.
            noise = 8 * EPSILON * np.abs(images.real).max(initial=0)
            self.is_complex = bool(np.abs(images.imag).max(initial=0) > noise)

    def _check_linearity(self) -> None:
        """One that ignores imaginary parts, as -1j times a real one may, is given them apart."""
        x = random_states(1, self.size)[0]
        plain, turned = self._vector_product(x), self._vector_product(1j * x)
        with np.errstate(all="ignore"):
            size, left, flaw = np.abs([plain, turned, turned - 1j * plain]).max(axis=1, initial=0)
        self._splits = bool(left < _NONLINEAR * size)
        if flaw > _NONLINEAR * size and not self._splits:
            raise ValueError(
                f"{self.name} is not linear: its product with 1j * x is not 1j times that with x; "
                "take no real part or conjugate of the vector in its matvec"
            )

    def _vector_product(self, state: Array) -> Array:
        if state.dtype.kind == "c" and self._splits:
            return self._vector_product(state.real) + 1j * self._vector_product(state.imag)
        result = self.source.matvec(state.astype(complex if self._takes_complex else float))
        result = check_numbers(f"{self.name} @ x", result)
        return result.astype(complex) if self.is_complex else result.real.copy()

    def product(self, states: Array) -> Array:
        return np.array([self._vector_product(state) for state in states]).reshape(states.shape)


def compress(starts: Array, columns: Array, values: Array) -> Rows:
    indices = (read_only(part.astype(np.int32, copy=False)) for part in (starts, columns))
    return Rows(next(indices), next(indices), read_only(values))


def dense_rows(matrix: Array) -> Rows:
    row, column = np.nonzero(matrix)
    return compress(np.searchsorted(row, np.arange(len(matrix) + 1)), column, matrix[row, column])


def check_scale(name: str, norm: float) -> None:
    if norm and not 1 / MAX_SCALE <= norm <= MAX_SCALE:
        raise ValueError(
            f"the norm of {name} is {norm:.3g}, outside the limits {1 / MAX_SCALE:g} to "
            f"{MAX_SCALE:g}; change the units"
        )
