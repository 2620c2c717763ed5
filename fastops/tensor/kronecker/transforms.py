"""A matrix along each axis of a full array, in few passes. A flat matrix is a diagonal."""

import math

import numpy as np

from approximants._core.runtime.checks import Array
from approximants._core.runtime.threads import run_ranges
from fastops.tensor.costs import BLAS_ROWS, CACHE_BLOCK


def left_product(matrix: Array, block: Array, out: Array | None = None) -> Array:
    if matrix.ndim == 1:
        return np.multiply(matrix[:, None], block, out=out, order="C")
    return np.matmul(matrix, block, out=out)


def _transform_slabs(
    source: Array, target: Array, matrices: list[Array], workers: int | None
) -> None:
    """Along the last axes together, on slabs that stay in cache.

    For axes of 16 points, that is twice as fast as `_transform_axis` on each.
    """
    size = math.prod(map(len, matrices))
    slabs, results = source.reshape(-1, size), target.reshape(-1, size)

    def work(start: int, stop: int) -> None:
        block, result = slabs[start:stop], results[start:stop]
        if len(matrices) == 1 and matrices[0].ndim == 2:
            np.matmul(block, matrices[0].T, out=result)
            return
        # Each product brings the last axis to the front, until the slabs' own index is last.
        for n, matrix in enumerate(reversed(matrices), 1):
            is_final = n == len(matrices) and len(result) == 1
            out = result.reshape(len(matrix), -1) if is_final else None
            block = left_product(matrix, block.reshape(-1, len(matrix)).T, out)
        if not is_final:
            result[...] = block.reshape(size, -1).T

    step = (
        max(CACHE_BLOCK // size, BLAS_ROWS)
        if len(matrices) == 1
        else max(CACHE_BLOCK // 4 // size, 1)
    )
    run_ranges(work, len(slabs), step, workers)


def _transform_axis(values: Array, matrix: Array, workers: int | None) -> None:
    """In place, along the middle one of three axes."""
    width = max(CACHE_BLOCK // len(matrix), BLAS_ROWS)
    parts = -(-values.shape[2] // width)

    def work(start: int, stop: int) -> None:
        for task in range(start, stop):
            block = values[task // parts, :, task % parts * width :][:, :width]
            block[...] = left_product(matrix, block)

    step = max(CACHE_BLOCK // (len(matrix) * min(width, values.shape[2])), 1)
    run_ranges(work, len(values) * parts, step, workers)


def transform(source: Array, target: Array, matrices: list[Array], workers: int | None) -> None:
    """Along as many of the last axes as there are matrices. The target may be the source."""
    count = 1
    while count < len(matrices) and math.prod(map(len, matrices[-count - 1 :])) <= CACHE_BLOCK:
        count += 1
    _transform_slabs(source, target, matrices[-count:], workers)
    for n, matrix in enumerate(matrices[:-count]):
        values = target.reshape(-1, len(matrix), math.prod(map(len, matrices[n + 1 :])))
        _transform_axis(values, matrix, workers)
