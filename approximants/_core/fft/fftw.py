"""Transforms by FFTW, between weights that are the powers of a root of i.

A long one is split into columns and rows that fit the cache (the four-step method), which threads
share.

These stay beside the tree because they take about half its time in single precision just past a
power of two. FFTW's own real transform, with no weights, loses most of that gain. Planning a long
transform whole takes seconds where the split takes a tenth of one.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.runtime.checks import Array
from approximants._core.runtime.threads import run_ranges

from . import fftw_loops as loops
from .base import Pool, Transforms, floats
from .fftw_plans import plan

_LONGEST_WHOLE = 2**15  # Beyond this length, a transform is split.
_BLOCK = 2**14  # entries; a block and its transform stay in the second-level cache
_TASK = 2**17
_LEAST_SHARED = 2**19  # On a shorter transform, threads lose more in handing over than they gain.
_ROWS = 16, 20, 25, 32, 64, 128  # FFTW has straight-line code for these lengths.


def _fast_length(least: int) -> int:
    """FFTW's quick plans are much better for these than for lengths with more odd factors."""
    return min(odd << max(-(-least // odd) - 1, 1).bit_length() for odd in (1, 3, 5))


def _fast_shape(least: int) -> tuple[int, int]:
    shapes = [(rows, _fast_length(-(-least // rows))) for rows in _ROWS]
    # A row slows down as it outgrows the first-level cache.
    return min(shapes, key=lambda shape: math.prod(shape) * max(math.log2(shape[1]) - 4, 7))


def _roots(numerators: Array, denominator: int) -> Array:
    """exp(2 pi i n / d), with the whole turns taken out exactly."""
    return np.exp(
        (2j * math.pi / denominator)
        * ((numerators + denominator // 2) % denominator - denominator // 2)
    )


class _PlannedBlock:
    """Two arrays of one thread, and the transforms between them."""

    def __init__(self, shape: tuple[int, int], axis: int, dtype: np.dtype, effort: str) -> None:
        self.data, self.spectrum = aligned_empty(shape, dtype), aligned_empty(shape, dtype)
        self.forward = plan(self.data, self.spectrum, axis, True, effort)
        self.backward = plan(self.spectrum, self.data, axis, False, effort)
        self.floats, self.spectrum_floats = floats(self.data), floats(self.spectrum)


class _WeightedTransforms(Transforms):
    def __init__(self, symbol: Array, effort: str, workers: int | None) -> None:
        super().__init__(symbol, workers)
        self._dtype, self._effort = np.result_type(symbol, np.complex64), effort
        self._unpack = loops.unpack_real if self._is_real else loops.unpack_complex

    def _blocks(self, rows: int, width: int, axis: int) -> Pool:
        return Pool(
            functools.partial(_PlannedBlock, (rows, width), axis, self._dtype, self._effort)
        )


class _WholeTransforms(_WeightedTransforms):
    def __init__(self, symbol: Array, effort: str, workers: int | None) -> None:
        super().__init__(symbol, effort, workers)
        self._size = size = _fast_length(self._least)
        self._weights = floats(_roots(np.arange(size), 4 * size).astype(self._dtype))[None]
        self._batch = max(_BLOCK // size // 2, 1)
        self._task = self._batch * max(_TASK // 2 // (self._batch * size), 1)
        self._single, self._batched = self._blocks(1, size, 1), self._blocks(self._batch, size, 1)
        self._layout = 0, 0, 1, size
        block = self._single.take()
        loops.pack(self._symbol, False, self._layout, self._weights, block.floats)
        block.forward()
        self._spectrum = block.spectrum_floats / size
        self._single.append(block)
        del self._symbol

    def _run(self, x: Array, is_reversed: bool, y: Array, workers: int | None) -> bool:
        if 1 < len(x) < self._batch:  # There are plans only for one row and for a full batch.
            return all(self._run(x[k, None], is_reversed, y[k, None], 1) for k in range(len(x)))
        pool = self._single if len(x) == 1 else self._batched
        block = pool.take()
        loops.pack(x, is_reversed, self._layout, self._weights, block.floats)
        block.forward()
        loops.multiply(block.spectrum_floats, self._spectrum)
        block.backward()
        layout = 1 - x.shape[1], 0, 1, self._size
        is_finite = self._unpack(block.floats, layout, self._weights, self._scale, y)
        pool.append(block)
        return is_finite


class _SplitTransforms(_WeightedTransforms):
    def __init__(self, symbol: Array, effort: str, workers: int | None) -> None:
        super().__init__(symbol, effort, workers)
        rows, columns = _fast_shape(self._least)
        # A block of columns has this width, and a block of rows this height.
        self._width = width = math.gcd(columns, 1 << (_BLOCK // rows).bit_length() - 1)
        self._height = max(h for h in range(1, max(_BLOCK // columns, 1) + 1) if rows % h == 0)
        self._workers = workers if rows * columns >= _LEAST_SHARED else 1
        self._shape, size = (rows, columns), rows * columns
        k = np.arange(rows)[:, None]
        self._weights = floats(np.repeat(_roots(k, 4 * rows).astype(self._dtype), width, axis=1))
        # They hold the rest of the weights too. Products of two roots spare most of the sines.
        coarse, fine = (
            _roots((1 - 4 * k) * j, 4 * size)
            for j in (np.arange(0, columns, width), np.arange(width))
        )
        self._twiddles = aligned_empty(self._shape, self._dtype)
        np.multiply(
            coarse[:, :, None],
            fine[:, None],
            out=self._twiddles.reshape(rows, -1, width),
            casting="same_kind",
        )
        self._pools = self._blocks(rows, width, 0), self._blocks(self._height, columns, 1)
        # The padding keeps the rows of a block of columns apart in the cache.
        self._grids = Pool(functools.partial(aligned_empty, (rows, columns + 8), self._dtype))
        self._spectrum = aligned_empty(self._shape, self._dtype)
        self._run(self._symbol, False, None, self._workers)
        del self._symbol

    def _each_block(
        self, axis: int, work: Callable[[_PlannedBlock, slice], None], workers: int | None
    ) -> None:
        """For the blocks that are transformed along this axis: 0 for columns, and 1 for rows."""
        pool, step = self._pools[axis], (self._width, self._height)[axis]

        def run(start: int, stop: int) -> None:
            block = pool.take()
            for first in range(start, stop, step):
                work(block, slice(first, first + step))
            pool.append(block)

        entries = min(_TASK, math.prod(self._shape) // 4)  # of one task
        blocks = max(entries // self._shape[axis] // step, 1)
        run_ranges(run, self._shape[1 - axis], blocks * step, workers)

    def _run(self, x: Array, is_reversed: bool, y: Array | None, workers: int | None) -> bool:
        """With no y, it stops at the spectrum, and keeps that."""
        (rows, columns), grid, outcomes = self._shape, self._grids.take(), []

        def enter(block: _PlannedBlock, part: slice) -> None:
            layout = part.start, columns, 0, rows * columns
            loops.pack(x, is_reversed, layout, self._weights, block.floats)
            block.forward()
            grid[:, part] = block.spectrum

        def convolve(block: _PlannedBlock, part: slice) -> None:
            values, twiddles = floats(grid[part]), floats(self._twiddles[part])
            loops.twiddle(values, twiddles, False, block.floats)
            block.forward()
            if y is None:
                np.multiply(block.spectrum, 1 / (rows * columns), out=self._spectrum[part])
                return
            loops.multiply(block.spectrum_floats, floats(self._spectrum[part]))
            block.backward()
            loops.twiddle(block.floats, twiddles, True, values)

        def leave(block: _PlannedBlock, part: slice) -> None:
            block.spectrum[:] = grid[:, part]
            block.backward()
            layout = part.start + 1 - x.shape[1], columns, 0, rows * columns
            outcomes.append(self._unpack(block.floats, layout, self._weights, self._scale, y))

        self._each_block(0, enter, workers)
        self._each_block(1, convolve, workers)
        if y is not None:
            self._each_block(0, leave, workers)
        self._grids.append(grid)
        return all(outcomes)


def fftw_transforms(symbol: Array, effort: str, workers: int | None) -> Transforms:
    is_short = len(symbol) <= _LONGEST_WHOLE * (1 + (symbol.dtype.kind != "c"))
    return (_WholeTransforms if is_short else _SplitTransforms)(symbol, effort, workers)
