"""One factor of a Kronecker sum, with its mass: its checks, and its eigenbasis."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.memory import check_fits
from fastops.matrices.eigenpairs import (
    MAX_DIAGONALISED,
    diagonalise,
    diagonalising_cost,
    eigenbasis_rounding,
)
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.hermitian import Dense, Explicit, Hermitian, Sparse, compress
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.lowest import Lowest
from fastops.matrices.mass import check_mass
from fastops.matrices.options import Options
from fastops.matrices.workspace import Workspace
from fastops.tensor.costs import ALWAYS_DIAGONALISED, KRYLOV_SOLVES
from fastops.tensor.repeats import map_distinct

_CLUSTER = 1e-7  # Eigenvalues that are closer, over the norm, are polished together.


class AxisEigenpairs(NamedTuple):
    values: Floats
    vectors: Array  # columns that are orthonormal in the mass; or for a diagonal pencil, a diagonal
    noise: Floats  # the rounding errors of the values and vectors, as an error of each value


def _polish(pencil: Pencil, values: Floats, vectors: Array) -> AxisEigenpairs:
    """One Newton step for all eigenpairs, after Ogita and Aishima (2018).

    The products are in double-double. Each pair then errs by a rounding of its own eigenvalue, not
    of the largest. Close eigenvalues are separated by diagonalising their block again.
    """

    def project(columns: Array) -> Array:
        block = pencil.matrix.accurate_product(np.ascontiguousarray(columns.T)) @ columns.conj()
        return block.T

    cuts = np.flatnonzero(np.diff(values) > _CLUSTER * reach((values[0], values[-1]))) + 1
    clusters = np.split(np.arange(len(values)), cuts)
    labels = np.searchsorted(cuts, np.arange(len(values)), "right")
    stiffness = project(vectors)
    # A column is as accurate as its eigenvalue is small, so each pair takes the better of two.
    ranks = np.argsort(np.argsort(np.abs(values)))
    stiffness = np.where(ranks[:, None] >= ranks, stiffness, stiffness.conj().T)
    mass = (pencil.weigh(np.ascontiguousarray(vectors.T)) @ vectors.conj()).T
    mass = (mass + mass.conj().T) / 2
    values = stiffness.diagonal().real / mass.diagonal().real
    is_close = labels[:, None] == labels
    change = (stiffness - mass * values) / np.where(is_close, 1.0, values - values[:, None])
    vectors = vectors + vectors @ np.where(is_close, (np.eye(len(values)) - mass) / 2, change)
    sizes = np.abs(values)
    for cluster in clusters:
        if len(cluster) > 1:
            values[cluster], rotation = np.linalg.eigh(project(vectors[:, cluster]))
            vectors[:, cluster], sizes[cluster] = (
                vectors[:, cluster] @ rotation,
                sizes[cluster].max(),
            )
    return AxisEigenpairs(values, vectors, eigenbasis_rounding(pencil) * pencil.sensitivity * sizes)


class Axis:
    """`count` axes of the grid share it. If it `is_large`, a Krylov basis is the cheaper."""

    def __init__(self, name: str, pencil: Pencil, options: Options) -> None:
        self.name, self.pencil, self.size, self.count = name, pencil, pencil.size, 0
        self.lowest = Lowest(name, Workspace(pencil, options))
        self._eigen: dict[bool, AxisEigenpairs] = {}
        self.is_diagonal = pencil.is_diagonal
        self.may_diagonalise = self.is_diagonal or self.size <= MAX_DIAGONALISED
        # The relative error of taking a vector into the eigenbasis and back.
        spread = 4 if self.is_diagonal else 10 + math.sqrt(self.size)
        self.transform_error = spread * EPSILON * pencil.sensitivity
        self.is_large = not self.may_diagonalise
        if isinstance(pencil.matrix, Dense) and self.is_large:
            raise ValueError(
                f"{name} is dense with {self.size} rows, and the limit is {MAX_DIAGONALISED}; "
                "pass a sparse matrix"
            )
        if self.may_diagonalise and not self.is_diagonal and self.size > ALWAYS_DIAGONALISED:
            solver = self.lowest.workspace.solver
            assert solver is not None
            solves = KRYLOV_SOLVES * (solver.factor_cost / 2 + solver.checked_cost)
            self.is_large = solves < diagonalising_cost(pencil)

    def eigen(self, is_polished: bool) -> AxisEigenpairs:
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
                self._eigen[False] = AxisEigenpairs(values, vectors, noise)
        return self._eigen[is_polished]


def _fingerprint(matrix: Hermitian) -> bytes:
    assert isinstance(matrix, Explicit)
    digest = hashlib.sha256(f"{matrix.size} {type(matrix)} {matrix.is_complex}".encode())
    for part in [matrix.source] if isinstance(matrix, Dense) else matrix.rows:
        digest.update(part.data)
    return digest.digest()


def check_matrices(name: str, matrices: Sequence[Any], may_skip: bool = False) -> list[Any]:
    """Checked copies. Matrices that are equal come out as one object."""
    by_content: dict[bytes, Explicit] = {}

    def check(n: int) -> Explicit | None:
        if may_skip and matrices[n] is None:
            return None
        checked = check_hermitian(f"{name}[{n}]", matrices[n], keep=True)
        if not isinstance(checked, Explicit):
            raise TypeError(
                f"{name}[{n}] must be a dense or a sparse matrix, since it has to be factorised"
            )
        return by_content.setdefault(_fingerprint(checked.given), checked)

    return map_distinct(check, matrices)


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

    def make(n: int) -> Axis:
        factor, mass, names = factors[n], masses[n], (f"masses[{n}]", f"factors[{n}]")
        checked = check_mass(
            mass and mass.given.source, factor.size, options.max_bytes, names=names
        )
        return Axis(names[1], Pencil(factor if sign > 0 else _negated(factor), checked), options)

    axes = map_distinct(make, factors, masses)
    for axis in axes:
        axis.count += 1
    return axes
