"""Gauss rules for discrete measures, which shorten the smooth tail of a sum."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from approximants._core.runtime.checks import Floats


def gauss_rule(points: Floats, masses: Floats, count: int) -> tuple[Floats, Floats]:
    """By Lanczos' iteration with full orthogonalisation."""
    is_kept = masses > 1e-18 * masses.max(initial=0)
    points, masses = points[is_kept], masses[is_kept]
    if len(points) <= count:
        return points, masses
    basis = np.sqrt(masses / masses.sum())[None]
    while len(basis) < count:
        vector = points * basis[-1]
        for _ in range(2):
            vector -= basis.T @ (basis @ vector)
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    matrix = (basis * points) @ basis.T
    nodes, vectors = eigh_tridiagonal(matrix.diagonal(), matrix.diagonal(1))
    return nodes, masses.sum() * vectors[0] ** 2
