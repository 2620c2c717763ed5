"""What the two kinds of transform share.

The product of the polynomials is taken modulo z**M - i. A real sequence of 2M entries fits that
too: z**M acts as i, so its second half becomes the imaginary part. That is a real transform with no
pass to untangle it. Nothing is ever put back in order, because only a product is taken in between.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array
from approximants._core.runtime.threads import run_ranges


def floats(array: Array) -> Array:
    return array.view(array.real.dtype)


class Pool(list[Any]):
    """Scratch space that is not in use. Faulting in new memory costs as much as a transform."""

    def __init__(self, make: Callable[[], Any]) -> None:
        super().__init__()
        self._make = make

    def take(self) -> Any:
        try:
            return self.pop()
        except IndexError:
            return self._make()


class Transforms:
    """For one symbol, in one precision."""

    _batch = 1  # the most rows that `_run` takes
    _task = 0  # rows for one thread, in whole batches; 0 if the threads share each transform

    def __init__(self, symbol: Array, workers: int | None) -> None:
        self._is_real, self._workers = symbol.dtype.kind != "c", workers
        self._least = -(-len(symbol) // (1 + self._is_real))
        # A power of two keeps the spectrum in range.
        peak = float(np.abs(floats(symbol)).max())
        exponent = min(math.frexp(peak)[1], np.finfo(symbol.dtype).maxexp - 1)
        self._scale = symbol.real.dtype.type(math.ldexp(1.0, exponent))
        self._symbol = np.ldexp(floats(symbol), -exponent).view(symbol.dtype)[None]

    def _run(self, x: Array, is_reversed: bool, y: Array, workers: int | None) -> bool:
        """`apply` for one batch."""
        raise NotImplementedError

    def apply(self, x: Array, is_reversed: bool, y: Array) -> bool:
        """Fill the rows of y, as floats. False if an entry is not finite."""
        if len(x) == 1:
            return self._run(x, is_reversed, y, self._workers)
        outcomes, workers = [], 1 if self._task else self._workers

        def work(first: int, stop: int) -> None:
            for start in range(first, stop, self._batch):
                rows = slice(start, start + self._batch)
                outcomes.append(self._run(x[rows], is_reversed, y[rows], workers))

        run_ranges(work, len(x), self._task or len(x), self._workers)
        return all(outcomes)
