"""A function as a polynomial on each panel, which is far cheaper to compare with than a sum."""

from collections.abc import Callable, Iterable

import numpy as np

from approximants._core.compiler.machine import padded
from approximants._core.runtime.checks import EPSILON, Array, Floats

from . import loops

Function = Callable[[Floats], Array]

_NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, 16)).T


class Panels:
    """f at the Chebyshev points between each start and its end."""

    def __init__(self, f: Function, starts: Floats, ends: Floats) -> None:
        self.starts, self.ends = starts, ends
        self.x = starts[:, None] + (ends - starts)[:, None] * _NODES
        self.x[:, -1] = ends
        self.values = values = f(self.x.ravel()).reshape(self.x.shape)
        self.tails: Floats = np.abs(values @ _TO_SERIES[:, -3:]).max(axis=1)
        # No panel is narrow enough to remove the rounding of the values and of the points.
        slopes = np.abs(np.diff(values)).max(axis=1) / np.abs(ends - starts) * 10
        noise = np.abs(values).max(axis=1) + slopes * np.maximum(np.abs(starts), np.abs(ends))
        self.rounding: Floats = 8 * EPSILON * noise

    def compare(self, samples: Iterable[tuple[Floats, Array]]) -> tuple[Floats, Floats]:
        """Each panel's worst miss at blocks of ascending points and their values, and its place.

        The panels must adjoin in order. A miss is 0 if the polynomial's own error explains it.
        """
        edges, series = np.append(self.starts, self.ends[-1]), self.values @ _TO_SERIES
        return worst_misses(edges, series, 3 * (self.tails + self.rounding), samples)


def worst_misses(
    edges: Floats, series: Array, explained: Floats, samples: Iterable[tuple[Floats, Array]]
) -> tuple[Floats, Floats]:
    """As `Panels.compare`, for a row of Chebyshev coefficients between each two edges."""
    parts = np.ascontiguousarray(series.real), np.ascontiguousarray(series.imag)
    worst, places = explained.copy(), edges[:-1].copy()
    for x, values in samples:
        firsts, size = np.searchsorted(x, edges), len(x) + loops.WIDTH
        firsts[-1] = np.searchsorted(x, edges[-1], "right")
        points, scratch = padded(x, size), np.empty(size)
        is_complex = np.iscomplexobj(values) or np.iscomplexobj(series)
        for part, take in zip(parts, (np.real, np.imag)[: 1 + is_complex], strict=False):
            own = padded(take(values), size)
            loops.find_worst(points, own, firsts, edges, part, scratch, worst, places)
    return np.where(worst > explained, worst, 0.0), places
