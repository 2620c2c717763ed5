"""A Toeplitz product: the part of a convolution in which one sequence lies within another."""

import timeit

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from approximants._core.runtime.checks import Array

from .base import Transforms, floats
from .fftw_plans import has_fftw
from .tree import TreeTransforms

_DENSE_ENTRIES = 128**2
_THIN = 16  # rows or columns; with so few, the direct sum wins at any length


class Convolver:
    """For a symbol h of any float or complex type, and sequences of its type and of two lengths.

    A sequence x gives y[i] = sum(h[i + len(x) - 1 - j] * x[j]), of length len(h) - len(x) + 1.
    Either length may be `count`, so that a matrix and its transpose share one plan. With an
    `effort`, FFTW plans too, and the faster of the two kinds of transform is kept.
    """

    def __init__(
        self, symbol: Array, count: int, effort: str | None = None, workers: int | None = None
    ) -> None:
        self._symbol = symbol = np.ascontiguousarray(symbol)
        self._transforms: Transforms | None = None
        self.dtype, self._floats = symbol.dtype, symbol.real.dtype
        other = len(symbol) + 1 - count
        self._dense: dict[tuple[int, bool], Array] = {}
        if count * other <= _DENSE_ENTRIES:
            for length in count, other:
                hankel = sliding_window_view(symbol, length).T
                self._dense |= {(length, True): hankel.copy(), (length, False): hankel[::-1].copy()}
        elif min(count, other) > _THIN:
            self._transforms = TreeTransforms(symbol, workers)
            if effort is not None and has_fftw():
                from .fftw import fftw_transforms

                rivals = self._transforms, fftw_transforms(symbol, effort, workers)
                self._transforms = min(rivals, key=lambda rival: self._time(rival, count))

    def _time(self, transforms: Transforms, count: int) -> float:
        x = np.ones((1, count), self.dtype)
        y = floats(np.empty((1, len(self._symbol) + 1 - count), self.dtype))
        return min(timeit.repeat(lambda: transforms.apply(x, False, y), number=1, repeat=5))

    def apply(self, x: Array, is_reversed: bool = False) -> Array | None:
        """For each row of a C-ordered x, or of x[:, ::-1]. None if an entry is not finite."""
        if self._transforms is not None:
            y = np.empty((len(x), len(self._symbol) + 1 - x.shape[1]), self.dtype)
            parts = y if self.dtype == self._floats else y.view(self._floats)
            return y if self._transforms.apply(x, is_reversed, parts) else None
        with np.errstate(all="ignore"):
            if self._dense:
                y = x @ self._dense[x.shape[1], is_reversed]
            else:
                y = np.array(
                    [np.convolve(self._symbol, row[:: 1 - 2 * is_reversed], "valid") for row in x]
                )
        return y if np.isfinite(y).all() else None
