"""A kernel's slopes at the differences that occur: from its formula, or else from its values."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants import GaussianSum
from approximants._core.runtime.checks import Array, Floats
from fastops.kernels import _Listed, _Smooth

from .accuracy import sample_distances
from .differences import Kernel, probe
from .piecewise import Piecewise, resolve

_BEYOND = 17 / 16  # Slopes are poorest at the very end of a series, so that is put out of reach.


class Slopes:
    """A kernel and its derivative, at signed differences. This class is for exact formulas."""

    def __init__(self, values: Kernel, slopes: Kernel, is_bounded: bool = True) -> None:
        self.values, self.slopes, self.is_bounded = values, slopes, is_bounded

    def errors(self, d: Floats) -> Floats:
        return np.zeros(d.shape)

    def marks(self, sign: int) -> Floats:
        """Ascending distances on one side that show all its narrow features."""
        return np.empty(0)


def has_steep_start(series: Piecewise | _Listed) -> bool:
    """Whether the slope grows as fast as a logarithm, at the least distances where it is known."""
    if isinstance(series, _Listed):
        return series.name == "matern" and series.arguments[0] < 0.5
    r = series.end * 4.0 ** -np.arange(1, 170)
    r = r[r >= series.start]
    if series.edges[0] == 0 or len(r) < 20:
        return False
    with np.errstate(all="ignore"):
        rises, errors = np.diff(np.abs(series.slopes(r))), series.slope_errors(r)[1:]
        last = rises[np.abs(rises) > 100 * errors][-4:]
    return len(last) == 4 and bool((last > 0).all() and (last[1:] > 0.97 * last[:-1]).all())


class _SampledSlopes(Slopes):
    def __init__(self, sides: dict[int, Piecewise]) -> None:
        self._sides = sides
        super().__init__(
            lambda d: self._on_sides(Piecewise.__call__, d, False),
            lambda d: self._on_sides(Piecewise.slopes, d, True),
            not any(map(has_steep_start, sides.values())),
        )

    def _on_sides(
        self, method: Callable[[Piecewise, Floats], Array], d: Floats, is_odd: bool
    ) -> Array:
        """NaN beyond the series."""
        is_complex = any(series.is_complex for series in self._sides.values())
        result = np.full(d.shape, np.nan, complex if is_complex else float)
        for sign, series in self._sides.items():
            is_own = (sign * d > 0) & (sign * d <= series.end * (1 + 1e-14))
            result[is_own] = method(series, sign * d[is_own]) * (sign if is_odd else 1)
        return result

    def errors(self, d: Floats) -> Floats:
        return np.asarray(self._on_sides(Piecewise.slope_errors, d, False).real)

    def marks(self, sign: int) -> Floats:
        edges = self._sides[sign].edges
        return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(8) / 8).ravel()


def _resolve_side(kernel: Kernel, sign: int, near: float, far: float, span: float) -> Piecewise:
    """From near to far, and if the kernel allows it, from almost 0 to past the whole span.

    Slopes are more accurate on a wider range. But the kernel need not be smooth, or defined, there.
    """

    def side(r: Any) -> Any:
        return kernel(sign * r)

    def size(start: float, end: float) -> float:
        return float(np.abs(probe(side, sample_distances(start, end)[::16])).max())

    level = 4 * max(size(near, far), size(far, far))
    tame = [end for end in (_BEYOND * span, _BEYOND * far) if size(far, end) <= level]
    end, tiny = max(tame, default=far), max(min(1e-22 * far, 1e-6 * near), 1e-100 * far)
    ranges = dict.fromkeys([(tiny, end), (tiny, far), (near / 2, end)])
    for a, b in ranges:
        with contextlib.suppress(ArithmeticError, ValueError):
            if (series := resolve(side, a, b, sign=sign)).start <= max(near, tiny):
                return series
    return resolve(side, min(max(near, tiny), far * (1 - 2**-20)), far, sign=sign)


def differentiate(kernel: Kernel, ranges: dict[int, tuple[float, float]], span: float) -> Slopes:
    """`ranges` has the least and the largest distance for each sign of the difference."""
    if isinstance(kernel, _Smooth):
        return Slopes(kernel, kernel._slopes, not has_steep_start(kernel))
    if isinstance(kernel, GaussianSum) and not len(kernel.polynomial):
        terms = GaussianSum(-2 * kernel.weights * kernel.exponents, kernel.exponents)
        return Slopes(kernel, lambda d: d * terms(d))
    return _SampledSlopes(
        {sign: _resolve_side(kernel, sign, *ends, span) for sign, ends in ranges.items()}
    )
