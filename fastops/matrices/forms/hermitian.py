"""The interface of a Hermitian matrix, and its two forms with known entries: sparse and dense.

Here and in the folders above, *states* are the rows of a C-ordered array of float64 or complex128.
"""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import EPSILON, Array, Floats
from fastops.matrices import costs

from . import hermitian_loops as loops
from .hermitian_loops import Rows

MAX_SCALE = 1e130  # Squares of the entries, and of shifts far beyond them, must be safe.
ROUNDED = 1000 * EPSILON  # relative; the asymmetry that a product such as Q D Q^H can leave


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
