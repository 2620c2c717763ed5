"""The check of a mass matrix: it is definite, and this is how well conditioned."""

from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array

from . import costs
from .asymmetry import check_asymmetry
from .forms.checks import check_hermitian
from .forms.hermitian import Explicit
from .forms.lanczos import Lanczos
from .forms.pencil import Mass, Pencil
from .solvers.choice import choose_solver

MAX_CONDITION = 1e12


def check_mass(
    mass: Any,
    size: int,
    max_bytes: float,
    *,
    keep: bool = False,
    names: tuple[str, str] = ("mass", "H"),
) -> Mass | None:
    if mass is None:
        return None
    name, partner = names
    matrix = check_hermitian(name, mass, keep=keep)
    if not isinstance(matrix, Explicit):
        raise TypeError(f"{name} must be a dense or a sparse matrix, since it has to be factorised")
    if matrix.size != size:
        raise ValueError(f"{name} must have the {size} rows of {partner}, not {matrix.size}")
    if not size:
        return None
    diagonal = matrix.diagonal
    if matrix.asymmetry > matrix.norm / 2:  # Its Hermitian part would give a misleading refusal.
        check_asymmetry([(matrix, 1.0)])
    refusal = ValueError(
        f"{name} must be positive definite, and have a condition number below "
        f"{MAX_CONDITION:g} once scaled to a unit diagonal; remove dependent basis functions"
    )
    if diagonal.min() <= 0:
        raise refusal
    if not matrix.radii.any():
        return Mass(
            matrix, lambda states: states / diagonal, costs.diagonal_solve(size), 0, 1.0, 1.0
        )
    solver = choose_solver(Pencil(matrix), None)
    factors = solver.factorise(np.zeros(1), max_bytes) if solver.may_fit(max_bytes) else None
    if factors is None:
        raise ValueError(
            f"factorising {name} takes about {solver.factor_bytes:.3g} bytes; raise max_bytes"
        )
    if not factors.is_definite(0):
        raise refusal

    def solve(states: Array) -> Array:
        result = factors.solve(0, states)
        return result if matrix.is_complex or states.dtype.kind == "c" else result.real.copy()

    (least, most), root = matrix.discs(diagonal), np.sqrt(diagonal)
    if least < 0.1:
        least = max(least, 1 / Lanczos(lambda x: root * solve(root * x), size).bounds(40)[1])
    if most > 4:
        most = min(most, Lanczos(lambda x: matrix.product(x / root) / root, size).bounds(40)[1])
    if not most < MAX_CONDITION * least:
        raise refusal
    return Mass(matrix, solve, solver.solve_cost, factors.nbytes, least, most)
