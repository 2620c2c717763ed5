"""Transforms that split z**M - i into its factors, level by level, in loops of our own.

Unlike a library's FFT they need no weights and no reordering, and take the product at the bottom of
the tree while it is in cache. M is a power of two, and the arithmetic is double.
"""

import functools

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import run_ranges

from . import tree_loops as loops
from .base import Pool, Transforms

_BATCH, _TASK = 2**12, 2**16  # entries of short polynomials: in cache, and for a thread
_LEAST_SPLIT, _LEAST_SHARED = 2**16, 2**18
_RANGE = 2**11  # of each eighth: packed and forked while in cache
_PADDING = 264  # It keeps the real and the imaginary parts in different sets of the cache.


def _tables(size: int) -> tuple[Array, Floats]:
    """The roots down to blocks of eight; and below these, as `_last_levels` loads them."""
    turns = np.array([0, 1 / 8])
    while len(turns) < size // 4:
        turns = np.append(turns, turns[len(turns) // 2 :, None] / 2 + [0, 1 / 4])
    roots = np.exp(2j * np.pi * turns)
    last = turns[size // 8 :]
    first = np.exp(0.5j * np.pi * last)
    below = roots[size // 8 :], np.exp(1j * np.pi * last), first, first * np.sqrt(1j)
    leaves = np.stack([part.reshape(-1, LANES) for part in below], axis=1).ravel()
    planes = aligned_empty((2, size // 2))
    planes[0], planes[1] = leaves.real, leaves.imag
    return roots[: size // 8].copy(), planes


_short_tables = functools.lru_cache(maxsize=16)(_tables)


def _widths(size: int) -> Array:
    """Of the nodes at each pass. Single levels come late, where they run in cache."""
    widths = [size]
    while widths[-1] > LANES:
        widths.append(widths[-1] // (2 if loops.GROUP < widths[-1] < 8 * loops.GROUP else 8))
    return np.array(widths)


class TreeTransforms(Transforms):
    def __init__(self, symbol: Array, workers: int | None) -> None:
        super().__init__(symbol, workers)
        self._size = size = max(1 << (self._least - 1).bit_length(), loops.GROUP)
        self._tables = (_short_tables if size <= _LEAST_SHARED else _tables)(size)
        self._widths, self._parts = _widths(size), (0,) if self._is_real else (0, 1)
        self._batch, self._gain = max(_BATCH // size, 1), float(self._scale)
        self._task = max(_TASK // size, 1) if size <= 4 * _LEAST_SHARED else 0
        self._pool = Pool(functools.partial(aligned_empty, (self._batch, 2, size + _PADDING)))
        self._spectrum, work = np.empty((0, 0)), aligned_empty((1, 2, size + _PADDING))
        self._transform(self._symbol, False, None, work, workers)
        self._spectrum = work[0]
        self._spectrum[:, :size] *= 1 / size
        del self._symbol

    def _transform(
        self, x: Array, is_reversed: bool, y: Array | None, batch: Floats, workers: int | None
    ) -> bool:
        """With no y, it stops at the spectrum, which stays in `batch`."""
        size, tables = self._size, (*self._tables, self._spectrum)
        ends = x.shape[1] - 1, self._gain, y, self._parts
        if size < _LEAST_SPLIT:
            loops.pack(x, is_reversed, batch, size, size, 0, size)
            loops.convolve(batch, *tables, self._widths, 0, size)
            return y is None or loops.unpack(batch, *ends, size, size, 0, size)
        step, outcomes = size // 8, []
        workers = workers if size >= _LEAST_SHARED else 1

        def enter(first: int, stop: int) -> None:
            for start in range(first, stop, _RANGE):
                loops.pack(x, is_reversed, batch, size, step, start, start + _RANGE)
                loops.three_levels(batch[0], tables[0], 1, step, start, start + _RANGE, False)

        def leave(first: int, stop: int) -> None:
            for start in range(first, stop, _RANGE):
                loops.three_levels(batch[0], tables[0], 1, step, start, start + _RANGE, True)
                outcomes.append(loops.unpack(batch, *ends, size, step, start, start + _RANGE))

        run_ranges(enter, step, _TASK // 8, workers)
        run_ranges(
            lambda *part: loops.convolve(batch, *tables, self._widths[1:], *part),
            size,
            step,
            workers,
        )
        run_ranges(leave, 0 if y is None else step, _TASK // 8, workers)
        return all(outcomes)

    def _run(self, x: Array, is_reversed: bool, y: Array, workers: int | None) -> bool:
        work = self._pool.take()
        is_finite = self._transform(x, is_reversed, y, work[: len(x)], workers)
        self._pool.append(work)
        return is_finite
