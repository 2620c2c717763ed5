"""The plan for a function that no sum fits, on so few pairs that their matrix can be kept."""

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.memory import check_fits
from approximants._core.sampling.probes import BLOCK
from approximants.fitting.function import checked
from fastops.kernel_sums.plan import Kernel, LocalPlan, kept_points

_RUN = 128  # terms that are added in any order; their sums are added pairwise
DENSE_ERROR = (_RUN + 24) * EPSILON / 2


def _pairwise_product(matrix: Floats, values: Floats) -> Floats:
    if len(values) <= _RUN:
        return matrix @ values
    half = len(values) // 2
    sums = _pairwise_product(matrix[:, :half], values[:half])
    sums += _pairwise_product(matrix[:, half:], values[half:])
    return sums


class DenseSum:
    def __init__(self, matrix: Floats) -> None:
        self._matrix = np.ascontiguousarray(matrix)

    def product(self, values: Floats, transposed: bool, workers: int | None) -> Floats | None:
        with np.errstate(all="ignore"):
            sums = _pairwise_product(self._matrix.T if transposed else self._matrix, values)
        return sums if np.isfinite(values).all() and np.isfinite(sums).all() else None


def plan_dense(kernel: Kernel, y: Floats, x: Floats | None, diagonal: complex) -> LocalPlan:
    """`diagonal` is the kernel's value at 0."""
    points = kept_points(y, x)
    sources, targets = y, y if x is None else x
    size = len(targets) * len(sources)
    check_fits("the matrix of a kernel that is not smooth", 32 * size, "pass fewer points")
    function = checked("kernel", kernel)
    entries: Array = np.subtract.outer(targets, sources).ravel()
    for start in range(0, size, BLOCK):
        d = entries[start : start + BLOCK].real
        is_apart = d != 0
        values = function(d[is_apart]) if is_apart.any() else d[:0]
        if np.iscomplexobj(values) or diagonal.imag:
            entries = entries.astype(complex, copy=False)
        block = entries[start : start + BLOCK]
        block[:], block[is_apart] = diagonal if diagonal.imag else diagonal.real, values
    shape = len(targets), len(sources)
    parts = [(DenseSum(entries.real.reshape(shape)), False)]
    if is_complex := np.iscomplexobj(entries):
        parts.append((DenseSum(entries.imag.reshape(shape)), True))
    return LocalPlan(parts, shape, DENSE_ERROR, 1, points, is_complex=is_complex)
