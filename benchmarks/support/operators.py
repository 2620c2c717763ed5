"""The elliptic operators of the benchmarks for matrix functions and Kronecker sums."""

import functools

import numpy as np
import scipy.sparse


def _differences(conductivity: np.ndarray) -> scipy.sparse.csr_array:
    inner = -conductivity[1:-1]
    bands = [inner, conductivity[:-1] + conductivity[1:], inner]
    return scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")


def laplacian(*shape: int) -> scipy.sparse.csr_array:
    """Second differences with a unit spacing and zero boundary values."""
    lines = [_differences(np.ones(size + 1)) for size in shape[::-1]]
    return functools.reduce(scipy.sparse.kronsum, lines).tocsr()


def diffusion(size: int, slope: float = 1.0) -> scipy.sparse.csr_array:
    """-((1 + slope * x) u')' on (0, 1), which no sine transform diagonalises."""
    return _differences((1 + slope * (np.arange(size + 1) + 0.5) / (size + 1)) * (size + 1) ** 2)
