"""The Chebyshev recurrence, fused with the sparse product and the sum of its terms.

`vectors` holds the last two terms, each with `MARGIN` zeros at both ends. The new term overwrites
the older one. Every third step adds three terms to the result, so that it is seldom touched.

A step can take as little as microseconds, which is less than it takes to wake a thread. So the
threads stay inside one call, and share atomic counters. The first counts the blocks that are done.
The others hold the next step of each block. Any thread may take any block, so none waits for a
thread that is late.
"""

from typing import NamedTuple

from approximants._core.compiler.atomics import atomic_item, increment, increment_from
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import Vector, fma, item, load, store
from approximants._core.runtime.checks import Array, Floats
from fastops.matrices.forms.hermitian_loops import Rows, row_product

from .slices_loops import HEIGHT, Slices

MARGIN = HEIGHT
SPACING = 16  # of the counters, which must not share cache lines
_MAX_POLLS = 60_000  # of the counters, before a thread offers its core to the one that it awaits
_FINISHED, _WAITING = -1, -2


class Series(NamedTuple):
    coefficients: Array
    centre: float
    scale: float  # 2 / radius
    vectors: Array
    result: Array


class Team(NamedTuple):
    counters: Array
    edges: Array  # the first row of each block, and the end
    last: int  # the last step to take


@jit
def bessel(omega: float, values: Floats) -> None:
    """J_k(omega) up to a common factor, by Miller's recurrence from a negligible last one."""
    values[-1], values[-2] = 0.0, 1e-280
    for k in range(len(values) - 2, 0, -1):
        values[k - 1] = 2 * k / omega * values[k] - values[k + 1]
        if values[k - 1] > 1e200:
            for j in range(k - 1, len(values)):
                values[j] *= 1e-200


@inline
def _claim(team: Team, home: int) -> tuple[int, int]:
    """A block and its step. A thread keeps to its own block if it can, which its cache holds."""
    blocks = len(team.edges) - 1
    for _ in range(_MAX_POLLS // blocks):
        done = atomic_item(team.counters, 0) // blocks
        if done >= team.last:
            return _FINISHED, 0
        for j in range(blocks):
            block = (home + j) % blocks
            own = (block + 1) * SPACING
            if atomic_item(team.counters, own) == done and increment_from(team.counters, own, done):
                return block, done + 1
    return _WAITING, 0


@inline
def _accumulate(
    series: Series, k: int, i: int, old: Vector, last: Vector, new: Vector, sum: Vector
) -> None:
    c = series.coefficients
    sum = fma(new, item(c, k), fma(last, item(c, k - 1), fma(old, item(c, k - 2), sum)))
    store(series.result, i, sum)


@jit
def recur_by_slices(matrix: Slices, series: Series, team: Team, home: int) -> bool:
    """Take steps until the last is done, which is what it returns, or until the wait is long."""
    mode = flush_denormals()
    starts, entries, patterns, diagonal = matrix
    block, k = _claim(team, home)
    while block >= 0:
        current, other = series.vectors[(k + 1) % 2], series.vectors[k % 2]
        scale, is_third = series.scale / (1 + (k == 1)), k % 3 == 2
        p = item(starts, item(team.edges, block) // HEIGHT)
        for i in range(item(team.edges, block), item(team.edges, block + 1), HEIGHT):
            last, old = load(current, MARGIN + i, HEIGHT), load(other, MARGIN + i, HEIGHT)
            product = last * (load(diagonal, i, HEIGHT) - series.centre)
            end = item(starts, i // HEIGHT + 1)
            while p < end:
                neighbours = load(current, MARGIN + item(entries, 2 * p), HEIGHT)
                product = fma(neighbours, load(patterns, item(entries, 2 * p + 1), HEIGHT), product)
                p += 1
            new = fma(product, scale, -old)
            store(other, MARGIN + i, new)
            if is_third:
                _accumulate(series, k, i, old, last, new, load(series.result, i, HEIGHT))
        increment(team.counters, 0)
        block, k = _claim(team, home)
    restore_mode(mode)
    return block == _FINISHED


@jit
def recur_by_rows(matrix: Rows, series: Series, team: Team, home: int) -> bool:
    """The same for a matrix with no runs along its diagonals."""
    mode = flush_denormals()
    size = len(matrix.starts) - 1
    block, k = _claim(team, home)
    while block >= 0:
        current, other = series.vectors[(k + 1) % 2], series.vectors[k % 2]
        scale, is_third = series.scale / (1 + (k == 1)), k % 3 == 2
        for i in range(item(team.edges, block), min(item(team.edges, block + 1), size)):
            last, old = load(current, MARGIN + i, 1), load(other, MARGIN + i, 1)
            new = fma(
                fma(last, -series.centre, row_product(matrix, i, current, MARGIN)), scale, -old
            )
            store(other, MARGIN + i, new)
            if is_third:
                _accumulate(series, k, i, old, last, new, load(series.result, i, 1))
        increment(team.counters, 0)
        block, k = _claim(team, home)
    restore_mode(mode)
    return block == _FINISHED
