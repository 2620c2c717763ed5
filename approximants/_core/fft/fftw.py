"""Transforms by FFTW, between weights that are the powers of a root of i.

A long one is split into columns and rows that fit the cache (the four-step method), which threads
share.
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


class _Block:
    """Two arrays of one thread, and the transforms between them."""

    def __init__(self, shape: tuple[int, int], axis: int, dtype: np.dtype, effort: str) -> None:
        self.data, self.spectrum = aligned_empty(shape, dtype), aligned_empty(shape, dtype)
        self.forward = plan(self.data, self.spectrum, axis, True, effort)
        self.backward = plan(self.spectrum, self.data, axis, False, effort)
        self.floats, self.spectrum_floats = floats(self.data), floats(self.spectrum)


class _Transforms(Transforms):
    def __init__(self, symbol: Array, effort: str, workers: int | None) -> None:
        super().__init__(symbol, workers)
        self._dtype, self._effort = np.result_type(symbol, np.complex64), effort
        self._unpack = loops.unpack_real if self._is_real else loops.unpack_complex

    def _blocks(self, rows: int, width: int, axis: int) -> Pool:
        return Pool(functools.partial(_Block, (rows, width), axis, self._dtype, self._effort))


class _Whole(_Transforms):
    def __init__(self, symbol: Array, effort: str, workers: int | None) -> None:
        super().__init__(symbol, effort, workers)
        self._size = size = _fast_length(self._least)
        self._weights = floats(_roots(np.arange(size), 4 * size).astype(self._dtype))[None]
        self._batch = max(_BLOCK // size // 2, 1)
        self._single, self._batched = self._blocks(1, size, 1), self._blocks(self._batch, size, 1)
        self._layout = 0, 0, 1, size
        block = self._single.take()
        loops.pack(self._symbol, False, self._layout, self._weights, block.floats)
        block.forward()
        self._spectrum = block.spectrum_floats / size
        self._single.append(block)
        del self._symbol

    def _run(self, pool: Pool, x: Array, is_reversed: bool, y: Array) -> bool:
        block = pool.take()
        loops.pack(x, is_reversed, self._layout, self._weights, block.floats)
        block.forward()
        loops.multiply(block.spectrum_floats, self._spectrum)
        block.backward()
        layout = 1 - x.shape[1], 0, 1, self._size
        is_finite = self._unpack(block.floats, layout, self._weights, self._scale, y)
        pool.append(block)
        return is_finite

    def apply(self, x: Array, is_reversed: bool, y: Array) -> bool:
        if len(x) == 1:
            return self._run(self._single, x, is_reversed, y)
        outcomes = []

        def work(start: int, stop: int) -> None:
            while start < stop:
                count = self._batch if start + self._batch <= stop else 1
                pool, rows = (
                    self._batched if count > 1 else self._single,
                    slice(start, start + count),
                )
                outcomes.append(self._run(pool, x[rows], is_reversed, y[rows]))
                start += count

        run_ranges(
            work,
            len(x),
            self._batch * max(_TASK // 2 // (self._batch * self._size), 1),
            self._workers,
        )
        return all(outcomes)


class _Split(_Transforms):
    def __init__(self, symbol: Array, effort: str, workers: int | None) -> None:
        super().__init__(symbol, effort, workers)
        rows, columns = _fast_shape(self._least)
        self._width = width = math.gcd(
            columns, 1 << (_BLOCK // rows).bit_length() - 1
        )  # of a block of columns
        self._workers = workers = workers if rows * columns >= _LEAST_SHARED else 1
        self._shape, size = (rows, columns), rows * columns
        self._height = max(h for h in range(1, max(_BLOCK // columns, 1) + 1) if rows % h == 0)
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
        self._columns, self._rows = (
            self._blocks(rows, width, 0),
            self._blocks(self._height, columns, 1),
        )
        # The padding keeps the rows of a block of columns apart in the cache.
        self._grids = Pool(functools.partial(aligned_empty, (rows, columns + 8), self._dtype))
        self._spectrum, grid = aligned_empty(self._shape, self._dtype), self._grids.take()
        self._transform_columns(self._symbol, False, grid, workers)

        def keep(block: _Block, part: slice) -> None:
            np.multiply(block.spectrum, 1 / size, out=self._spectrum[part])

        self._transform_rows(grid, keep, workers)
        self._grids.append(grid)
        del self._symbol

    def _each_block(
        self,
        pool: Pool,
        count: int,
        step: int,
        workers: int | None,
        work: Callable[[_Block, slice], object],
    ) -> None:
        def run(start: int, stop: int) -> None:
            block = pool.take()
            for first in range(start, stop, step):
                work(block, slice(first, first + step))
            pool.append(block)

        entries = math.prod(self._shape)
        run_ranges(
            run, count, step * max(min(_TASK, entries // 4) * count // entries // step, 1), workers
        )

    def _transform_columns(
        self, x: Array, is_reversed: bool, grid: Array, workers: int | None
    ) -> None:
        rows, columns = self._shape

        def work(block: _Block, part: slice) -> None:
            layout = part.start, columns, 0, rows * columns
            loops.pack(x, is_reversed, layout, self._weights, block.floats)
            block.forward()
            grid[:, part] = block.spectrum

        self._each_block(self._columns, columns, self._width, workers, work)

    def _transform_rows(
        self, grid: Array, then: Callable[[_Block, slice], None], workers: int | None
    ) -> None:
        def work(block: _Block, part: slice) -> None:
            loops.twiddle(floats(grid[part]), floats(self._twiddles[part]), False, block.floats)
            block.forward()
            then(block, part)

        self._each_block(self._rows, self._shape[0], self._height, workers, work)

    def _apply_one(self, x: Array, is_reversed: bool, y: Array, workers: int | None) -> bool:
        (rows, columns), grid, outcomes = self._shape, self._grids.take(), []

        def convolve(block: _Block, part: slice) -> None:
            loops.multiply(block.spectrum_floats, floats(self._spectrum[part]))
            block.backward()
            loops.twiddle(block.floats, floats(self._twiddles[part]), True, floats(grid[part]))

        def finish(block: _Block, part: slice) -> None:
            block.spectrum[:] = grid[:, part]
            block.backward()
            layout = part.start + 1 - x.shape[1], columns, 0, rows * columns
            outcomes.append(self._unpack(block.floats, layout, self._weights, self._scale, y))

        self._transform_columns(x, is_reversed, grid, workers)
        self._transform_rows(grid, convolve, workers)
        self._each_block(self._columns, columns, self._width, workers, finish)
        self._grids.append(grid)
        return all(outcomes)

    def apply(self, x: Array, is_reversed: bool, y: Array) -> bool:
        return all(
            self._apply_one(x[k : k + 1], is_reversed, y[k : k + 1], self._workers)
            for k in range(len(x))
        )


def fftw_transforms(symbol: Array, effort: str, workers: int | None) -> Transforms:
    is_short = len(symbol) <= _LONGEST_WHOLE * (1 + (symbol.dtype.kind != "c"))
    return (_Whole if is_short else _Split)(symbol, effort, workers)
