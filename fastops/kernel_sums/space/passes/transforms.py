"""The index sets of expansions, and the lists of tiles that transform one into another."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES, PIECES
from approximants._core.runtime.checks import Array, Floats
from fastops.kernel_sums.space.splitting.waves import Lattice, least_orders
from fastops.kernel_sums.space.tree.grid import Triple

from .transform_loops import LANE_BITS, ROWS, Transform

TASK_COST = 2**20  # multiply-adds of vectors, which take half a millisecond
_ZERO, _DUMP, _START = 0, 1, 2  # vectors of the work array


class Ball(NamedTuple):
    """The vectors of a Chebyshev expansion of some order."""

    indices: Array  # (a, b, c) of each
    numbers: Array  # the reverse: the number of the vector (a, b, c), or -1
    lines: Array  # as `form_moments` takes them

    @property
    def size(self) -> int:
        """In floats."""
        return len(self.indices) * LANES

    def places_in(self, larger: "Ball") -> Array:
        return larger.numbers[*self.indices.T] * LANES

    def degrees(self) -> Array:
        """Those of each float, of shape (size, 3)."""
        return (2 * self.indices[:, None] + LANE_BITS.T).reshape(-1, 3)


def work_array(*transforms: Transform) -> Floats:
    return aligned_empty((max(int(own.starts[2]) for own in transforms),), zeroed=True)


def cost(transform: Transform) -> int:
    """In multiply-adds of vectors."""
    return int(transform.tiles[:, 0] @ transform.tiles[:, 1]) * PIECES


def _numbered(indices: Array) -> Array:
    numbers = np.full(indices.max(axis=0, initial=0) + 1, -1)
    numbers[*indices.T] = np.arange(len(indices))
    return numbers


@functools.lru_cache(maxsize=128)
def ball(order: int, dimensions: int) -> Ball:
    count = order // 4 * 2 + 2
    is_held = least_orders((count if dimensions == 3 else 1, count, count)) <= order
    a, pair, c, odd = np.nonzero(is_held.reshape(len(is_held), -1, 2, count).swapaxes(2, 3))
    indices = np.column_stack([a, 2 * pair + odd, c])
    firsts = np.flatnonzero((c == 0) & (odd == 0))
    lengths = np.diff(firsts, append=len(a)) // 2
    lines = np.column_stack([a[firsts], 2 * pair[firsts], firsts * LANES, lengths])
    return Ball(indices, _numbered(indices), lines)


def _stage_tiles(source: Array, target: Array, axis: int) -> list[tuple[int, int, Array]]:
    """(inputs, outputs, indices) for lines along an axis. The arrays number vectors, or hold -1."""
    source, target = (np.moveaxis(a, axis, -1).reshape(-1, a.shape[axis]) for a in (source, target))
    inputs, outputs = (source >= 0).sum(axis=1), -(-(target >= 0).sum(axis=1) // ROWS) * ROWS
    lines = np.lexsort((inputs, outputs))[::-1]
    lines = lines[outputs[lines] > 0]
    extra = ((0, 1), (0, ROWS))  # a line for padding, and outputs for it
    source = np.pad(np.where(source < 0, _ZERO, source), extra, constant_values=_ZERO)
    target = np.pad(np.where(target < 0, _DUMP, target), extra, constant_values=_DUMP)
    inputs, outputs = np.append(inputs, 0), np.append(outputs, 0)
    tiles = []
    for own in np.append(lines, np.full(-len(lines) % PIECES, -1)).reshape(-1, PIECES):
        k, n = inputs[own].max(), outputs[own].max()
        tiles.append((k, n, np.hstack([source[own, :k], target[own, :n]]).T.ravel()))
    return tiles


def _transform(source: Array, target: Array, matrices: list[Floats | None]) -> Transform:
    """Between two sets of indices, in their order. Each set holds all indices below its own.

    A matrix has the shape (parities, outputs, inputs). None leaves the axis out.
    """
    axes = [axis for axis in (2, 1, 0) if matrices[axis] is not None]
    numbers, free = _numbered(source), _START + len(source) + PIECES
    planes = slice(None if 0 in axes else 1)
    numbers, wanted = np.where(numbers < 0, -1, numbers + _START)[planes], _numbered(target)[planes]
    tiles, indices, entries, first, entry = [], [], [], 0, 0
    for stage, axis in enumerate(axes):
        later = tuple(axes[stage + 1 :])
        is_fed = (numbers >= 0).any(axis=tuple(axes[: stage + 1]), keepdims=True)
        is_held = is_fed & (wanted >= 0).any(axis=later, keepdims=True)
        order = np.cumsum(is_held).reshape(is_held.shape) - 1 if later else wanted
        output, results = free, np.where(is_held, order + free, -1)
        matrix = np.asarray(matrices[axis])[LANE_BITS[axis]]
        matrix = matrix[:, : results.shape[axis], : numbers.shape[axis]]
        if 0 not in axes:  # The plane has no odd degrees in x.
            matrix = matrix * (LANE_BITS[0, :, None, None] == 0)
        matrix = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % ROWS), (0, 0)))
        step = matrix.shape[2] * ROWS * LANES
        for k, n, own in _stage_tiles(numbers, results, axis):
            tiles.append((k, n, first, entry, step))
            indices.append(own * LANES)
            first += len(own)
        entries.append(
            matrix.reshape(LANES, -1, ROWS, matrix.shape[2]).transpose(1, 3, 2, 0).ravel()
        )
        numbers, free, entry = results, free + int(is_held.sum()), entry + len(entries[-1])
    flat = np.concatenate(entries, out=aligned_empty((entry,)))
    starts = np.array([_START, output, output + len(target) + PIECES]) * LANES
    return Transform(np.array(tiles), np.concatenate(indices).astype(np.int32), flat, starts)


def _both_ways(
    source: Array, target: Array, matrices: list[Floats | None]
) -> tuple[Transform, Transform]:
    transposes = [None if m is None else m.swapaxes(1, 2) for m in matrices]
    return _transform(source, target, matrices), _transform(target, source, transposes)


@functools.lru_cache(maxsize=64)
def transfers(child_order: int, order: int, dimensions: int) -> tuple[Transform, Transform]:
    """From the children's butterflies to the parent's moments, and its transpose."""
    degrees, target = ball(child_order, dimensions).degrees(), ball(order, dimensions).indices
    count = max(2 * int(target.max()) + 2, int(degrees.max()) + 1)
    # Row i is the series of T_i((x + 1) / 2).
    rows = np.zeros((count, count))
    rows[0, 0], rows[1, :2] = 1.0, 0.5
    for i in range(2, count):
        product = chebyshev.chebmulx(rows[i - 1])[:count]
        rows[i] = rows[i - 1] - rows[i - 2]
        rows[i, : len(product)] += product
    matrix = np.stack([rows[0::2], rows[1::2]])
    return _both_ways(degrees, target, [matrix if dimensions == 3 else None, matrix, matrix])


def wave_series(k: Array, count: int) -> Floats:
    """The Chebyshev coefficients of exp(i k x), of shape (modes, count)."""
    n = np.arange(count)
    return special.jv(n, k[:, None]) * np.where(n, 2, 1) * np.array([1, 1j, -1, -1j])[n % 4]


@functools.lru_cache(maxsize=64)
def wave_transforms(order: int, periods: Triple, bandwidth: float) -> tuple[Transform, Transform]:
    """From moments to the waves of a `Lattice` whose periods are three sides, and its transpose."""
    source, lattice = ball(order, 3 if periods[0] else 2).indices, Lattice(periods, bandwidth)
    matrices: list[Floats | None] = []
    for k, period in zip(lattice.axes, periods, strict=True):
        series = wave_series(np.pi / 3 * np.arange(len(k)), 2 * int(source.max()) + 2)
        matrices.append(np.stack([series.real[:, 0::2], series.imag[:, 1::2]]) if period else None)
    return _both_ways(source, np.argwhere(lattice.is_kept), matrices)
