"""The plan for a function that nothing fits, on so few pairs that their matrix can be kept."""

import functools
from typing import NoReturn

import numpy as np

from approximants import AccuracyError
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.memory import check_fits
from approximants._core.sampling.probes import BLOCK
from approximants.fitting.function import checked

from .plan import Kernel, LocalPlan, kept_points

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


def pair_differences(x: Floats, y: Floats) -> Floats:
    """Signed on the line, and else the distances."""
    parts = map(np.subtract.outer, x.reshape(len(x), -1).T, y.reshape(len(y), -1).T)
    return np.asarray(functools.reduce(np.hypot, parts))


def _refuse_gradient() -> NoReturn:
    raise AccuracyError(
        "no tol can be reached, because the kernel is summed directly: it has a kink, a jump, "
        "noise or narrow features away from 0; pass its derivative as the kernel of another "
        "KernelSum"
    )


def plan_dense(kernel: Kernel, y: Floats, x: Floats | None, diagonal: complex) -> LocalPlan:
    """`diagonal` is the kernel's value at 0."""
    points = kept_points(y, x)
    sources, targets = y, y if x is None else x
    size = len(targets) * len(sources)
    check_fits("the matrix of a kernel that is not smooth", 32 * size, "pass fewer points")
    function = checked("kernel", kernel)
    entries: Array = pair_differences(targets, sources).ravel()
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
    plan = LocalPlan(parts, shape, DENSE_ERROR, 1, points, is_complex=is_complex)
    plan.plan_gradient = _refuse_gradient
    return plan
