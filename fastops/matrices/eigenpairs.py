"""All eigenpairs of a pencil, with their cost and their rounding."""

import operator

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.threads import run_interruptibly

from . import costs
from .forms.hermitian import Explicit, Sparse
from .forms.lapack import pencil_eigenpairs, tridiagonal_eigenpairs
from .forms.pencil import Pencil

MAX_DIAGONALISED = 10_000
_QUICK = 1000  # rows that are diagonalised before anyone would press Ctrl-C


def diagonalising_cost(pencil: Pencil) -> float:
    if pencil.is_diagonal:
        return 0.0
    reading = 0.0 if isinstance(pencil.matrix, Explicit) else pencil.size * pencil.matrix.cost
    return reading + costs.eigenpairs(pencil.size, pencil.is_complex, pencil.mass is not None)


def eigenbasis_rounding(pencil: Pencil) -> float:
    """The computed eigenpairs act as those of a pencil with this relative error."""
    if pencil.is_diagonal:
        return EPSILON
    return (6 + pencil.size**0.25) * EPSILON * pencil.sensitivity


def diagonalise(pencil: Pencil) -> tuple[Floats, Array | None]:
    """The eigenvalues, and columns that are orthonormal in the mass; None for a diagonal pencil."""
    matrix, mass = pencil.matrix, pencil.mass
    if pencil.is_diagonal:
        assert isinstance(matrix, Explicit)
        return matrix.diagonal / pencil.weights, None
    run = run_interruptibly if pencil.size > _QUICK else operator.call
    if mass is not None:
        return run(pencil_eigenpairs, matrix.dense(), mass.matrix.dense())
    if isinstance(matrix, Sparse) and matrix.bandwidth == 1 and not matrix.is_complex:
        subdiagonal = matrix.compressed().diagonal(-1)  # This way is 2 to 3 times as fast.
        if pairs := run(tridiagonal_eigenpairs, matrix.diagonal, subdiagonal):
            return pairs
    return run(np.linalg.eigh, matrix.dense())
