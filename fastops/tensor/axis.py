"""One factor of a Kronecker sum, with its mass: where its spectrum lies, and its exponentials."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.memory import check_fits
from fastops.matrices.eigenpairs import (
    MAX_DIAGONALISED,
    diagonalise,
    diagonalising_cost,
    eigenbasis_rounding,
)
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.hermitian import (
    Dense,
    Explicit,
    Hermitian,
    Sparse,
    compress,
    times_matrix,
)
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.lowest import Lowest
from fastops.matrices.mass import check_mass
from fastops.matrices.options import Options
from fastops.matrices.workspace import Workspace

from .krylov import Krylov

_ALWAYS_DIAGONALISED = 1500
_KRYLOV_SOLVES = 300  # with their refinement, for a few vectors
_CLUSTER = 1e-7  # Eigenvalues that are closer, over the norm, are polished together.


class Eigen(NamedTuple):
    values: Floats
    vectors: Array  # columns that are orthonormal in the mass; or for a diagonal pencil, a diagonal
    noise: Floats  # by how much rounding has moved each value, in effect


def turn(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, where a flat matrix is a diagonal."""
    return rows * matrix if matrix.ndim == 1 else times_matrix(rows, matrix)


def _polish(pencil: Pencil, values: Floats, vectors: Array) -> Eigen:
    """One Newton step for all eigenpairs, after Ogita and Aishima (2018).

    With products in double-double, it leaves each pair wrong by a rounding of its own eigenvalue,
    not of the largest. Close eigenvalues are separated by diagonalising their block again.
    """

    def project(columns: Array) -> Array:
        block = pencil.matrix.accurate_product(np.ascontiguousarray(columns.T)) @ columns.conj()
        return block.T

    cuts = np.flatnonzero(np.diff(values) > _CLUSTER * reach((values[0], values[-1]))) + 1
    clusters = np.split(np.arange(len(values)), cuts)
    labels = np.searchsorted(cuts, np.arange(len(values)), "right")
    stiff = project(vectors)
    # A column is as accurate as its eigenvalue is small, so each pair takes the better of two.
    ranks = np.argsort(np.argsort(np.abs(values)))
    stiff = np.where(ranks[:, None] >= ranks, stiff, stiff.conj().T)
    heavy = (pencil.weigh(np.ascontiguousarray(vectors.T)) @ vectors.conj()).T
    heavy = (heavy + heavy.conj().T) / 2
    values = stiff.diagonal().real / heavy.diagonal().real
    is_close = labels[:, None] == labels
    change = (stiff - heavy * values) / np.where(is_close, 1.0, values - values[:, None])
    vectors = vectors + vectors @ np.where(is_close, (np.eye(len(values)) - heavy) / 2, change)
    sizes = np.abs(values)
    for cluster in clusters:
        if len(cluster) > 1:
            values[cluster], rotation = np.linalg.eigh(project(vectors[:, cluster]))
            vectors[:, cluster], sizes[cluster] = (
                vectors[:, cluster] @ rotation,
                sizes[cluster].max(),
            )
    return Eigen(values, vectors, eigenbasis_rounding(pencil) * pencil.sensitivity * sizes)


class Axis:
    """`count` axes of the grid share it. `krylov` is set later, if it `is_large`."""

    krylov: Krylov

    def __init__(self, name: str, pencil: Pencil, options: Options) -> None:
        self.name, self.pencil, self.size, self.count = name, pencil, pencil.size, 0
        self.lowest, self._eigen = Lowest(name, Workspace(pencil, options)), dict[bool, Eigen]()
        self.is_diagonal = pencil.is_diagonal
        self.may_diagonalise = self.is_diagonal or self.size <= MAX_DIAGONALISED
        # The relative error of taking a vector into the eigenbasis and back.
        spread = 4 if self.is_diagonal else 10 + math.sqrt(self.size)
        self.turning = spread * EPSILON * pencil.sensitivity
        self.is_large = not self.may_diagonalise
        if isinstance(pencil.matrix, Dense) and self.is_large:
            raise ValueError(
                f"{name} is dense with {self.size} rows, and the limit is {MAX_DIAGONALISED}; "
                "pass a sparse matrix"
            )
        if self.may_diagonalise and not self.is_diagonal and self.size > _ALWAYS_DIAGONALISED:
            solver = self.lowest.workspace.solver
            assert solver is not None
            solves = _KRYLOV_SOLVES * (solver.factor_cost / 2 + solver.checked_cost)
            self.is_large = solves < diagonalising_cost(pencil)

    def eigen(self, is_polished: bool) -> Eigen:
        """Threads that ask at once may each compute it, with one result."""
        is_polished &= not self.is_diagonal
        if is_polished not in self._eigen:
            pencil = self.pencil
            if not self.is_diagonal:
                size = (12 if is_polished else 4) * 8 * (1 + pencil.is_complex) * self.size**2
                check_fits(f"diagonalising {self.name}", size, "pass a LowRank, or raise tol")
            if is_polished:
                self._eigen[True] = _polish(pencil, *self.eigen(False)[:2])
            else:
                values, vectors = diagonalise(pencil)
                sizes = np.abs(values)
                if vectors is None:
                    vectors = np.ones(self.size) / np.sqrt(pencil.weights)
                    noise = EPSILON * sizes * (pencil.mass is not None)
                else:
                    noise = np.full(self.size, eigenbasis_rounding(pencil) * sizes.max())
                self._eigen[False] = Eigen(values, vectors, noise)
        return self._eigen[is_polished]

    def decays(
        self, rates: Floats, lower: float, rows: Array, is_polished: bool
    ) -> tuple[Array, Array, Floats]:
        """exp(-rate * (inv(M) A - lower)) inv(M) row, for all rates and rows.

        Returns coordinates [rate, row, :] in a basis that is orthonormal in the mass; the matrix
        that turns them into rows; and for each rate the error, over the norm of the row.
        """
        if not self.is_large:
            values, vectors, _ = self.eigen(is_polished)
            # Decays that no longer count are set to 0, as denormal numbers would slow BLAS down.
            exponents = np.outer(rates, lower - values)
            decays = np.where(exponents > -300, np.exp(np.maximum(exponents, -300)), 0.0)
            coordinates = decays[:, None] * turn(rows.conj(), vectors).conj()
            return coordinates, vectors.T, np.full(len(rates), self.turning)
        pencil = self.pencil
        results = self.krylov.apply(pencil.unweigh(rows)).reshape(-1, self.size)
        basis, triangle = scipy.linalg.qr(
            results.T, overwrite_a=True, mode="economic", check_finite=False
        )
        if pencil.mass is not None:
            gram = pencil.weigh(np.ascontiguousarray(basis.T)) @ basis.conj()
            root = scipy.linalg.cholesky(gram.T)
            basis, triangle = basis @ np.linalg.inv(root), root @ triangle
        errors = self.krylov.errors + 16 * EPSILON * math.sqrt(pencil.condition)
        return triangle.T.reshape(len(rates), len(rows), -1), basis.T, errors


def _check_matrix(name: str, matrix: Any) -> Explicit:
    checked = check_hermitian(name, matrix, keep=True)
    if not isinstance(checked, Explicit):
        raise TypeError(f"{name} must be a dense or a sparse matrix, since it has to be factorised")
    return checked


def _fingerprint(matrix: Hermitian) -> bytes:
    assert isinstance(matrix, Explicit)
    digest = hashlib.sha256(f"{matrix.size} {type(matrix)} {matrix.is_complex}".encode())
    for part in [matrix.source] if isinstance(matrix, Dense) else matrix.rows:
        digest.update(part.data)
    return digest.digest()


def check_matrices(name: str, matrices: Sequence[Any], may_skip: bool = False) -> list[Any]:
    """Checked copies. Matrices that are equal come out as one object."""
    by_identity: dict[int, Explicit | None] = {id(None): None} if may_skip else {}
    by_content: dict[bytes, Explicit] = {}
    for index, matrix in enumerate(matrices):
        if id(matrix) not in by_identity:
            checked = _check_matrix(f"{name}[{index}]", matrix)
            by_identity[id(matrix)] = by_content.setdefault(_fingerprint(checked.given), checked)
    return [by_identity[id(matrix)] for matrix in matrices]


def _negated(matrix: Explicit) -> Explicit:
    if isinstance(matrix, Dense):
        result: Explicit = Dense(-matrix.source)
    else:
        result = Sparse(compress(matrix.rows.starts, matrix.rows.columns, -matrix.rows.values))
    result.name, result.original, result.omitted = matrix.name, matrix.given, matrix.omitted
    return result


def make_axes(
    factors: list[Explicit], masses: list[Explicit | None], sign: float, options: Options
) -> list[Axis]:
    """Of `sign` times the factors. Repeated ones come out as one object."""
    keys = [(id(factor), id(mass)) for factor, mass in zip(factors, masses, strict=True)]
    axes: dict[tuple[int, int], Axis] = {}
    for index, (key, factor, mass) in enumerate(zip(keys, factors, masses, strict=True)):
        if key not in axes:
            names = f"masses[{index}]", f"factors[{index}]"
            heavy = check_mass(
                mass and mass.given.source, factor.size, options.max_bytes, names=names
            )
            pencil = Pencil(factor if sign > 0 else _negated(factor), heavy)
            axes[key] = Axis(names[1], pencil, options)
        axes[key].count += 1
    return [axes[key] for key in keys]
