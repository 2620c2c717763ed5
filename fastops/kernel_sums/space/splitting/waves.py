"""A radial function as a sum of plane waves, and the errors of that and of its Chebyshev series."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from approximants._core.runtime.checks import Array, Floats
from fastops.kernel_sums.space.tree.grid import Triple

# Sources, in half sides from a box's centre: within it, and the directions of those outside.
_INSIDE = np.array([[0, 0, 0], [0.5, 0.5, 0.5], [0, 0, 1], [0, 1, 1], [1, 1, 1]])
_OUTWARDS = np.array([[0, 0, 1], [1, 1, 1]])


def along_axes(tensor: Floats, matrices: list[Floats]) -> Floats:
    """Each matrix has a row for each entry along its axis."""
    for matrix in matrices:
        tensor = (tensor.reshape(len(matrix), -1).T @ matrix).reshape(*tensor.shape[1:], -1)
    return tensor


def _norms(axes: list[Floats]) -> Floats:
    return np.sqrt(sum(np.ix_(*(axis * axis for axis in axes))))


def _distinct(sizes: Floats) -> tuple[Floats, Array]:
    """Ascending, with one for all that differ only by rounding; and the place of each in those."""
    keys = np.round(sizes * (2**44 / max(sizes.max(), 1)))
    _, firsts, places = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return sizes.ravel()[firsts], places.reshape(sizes.shape).astype(np.int32)


@functools.lru_cache(maxsize=64)
def least_orders(shape: tuple[int, ...]) -> Array:
    """The least order of an expansion that holds the vector (a, b, c).

    An order is about the length of the vector of degrees. b and b + 1 come in pairs.
    """
    a, b, c = map(np.arange, shape)
    lengths = _norms([2.0 * a + 0.5, b // 2 * 4 + 1.0, 2.0 * c + 0.5])
    return np.ceil(lengths - 0.3).astype(int)


class Samples:
    """Differences on a grid, which is fine enough to find the peaks of waves of this bandwidth."""

    def __init__(self, ends: Triple, bandwidth: float) -> None:
        count = 6 * int(max(ends) * bandwidth / 12) + 13
        self.axes = [np.linspace(0, end, count if end else 1) for end in ends]
        self.radii, self.places = _distinct(_norms(self.axes))


class Lattice:
    """The wave vectors of some periods, up to a bandwidth. No component is negative."""

    def __init__(self, periods: Triple, bandwidth: float, support: float = 1.0) -> None:
        """It is for functions that vanish or are smooth beyond the distance `support`."""
        self.periods, self.bandwidth = periods, bandwidth
        steps = [2 * np.pi / period if period else 2 * bandwidth for period in periods]
        self.axes: list[Array] = [step * np.arange(int(bandwidth / step) + 1) for step in steps]
        sizes = _norms(self.axes)
        self.is_kept = sizes <= bandwidth
        self._distinct, self._places = _distinct(sizes[self.is_kept])
        # An octave of many sizes is interpolated. That rounds relative to its own values.
        self._octaves, parts, start = list[tuple[int, int, int]](), [np.zeros(1)], 1
        while start < len(self._distinct):
            low = self._distinct[start]
            stop, count = (
                int(self._distinct.searchsorted(2 * low, "right")),
                int(32 + support * low),
            )
            own, is_many = self._distinct[start:stop], stop - start > 10 * count
            nodes = low * (1.5 - np.cos(np.pi * (np.arange(count) + 0.5) / count) / 2)
            parts.append(nodes if is_many else own)
            self._octaves.append((start, stop, len(parts[-1])))
            start = stop
        self.sizes = np.concatenate(parts)

    def _at_all_sizes(self, transform: Floats) -> Floats:
        parts, first = [transform[:1]], 1
        for start, stop, count in self._octaves:
            own, first = transform[first : first + count], first + count
            if count < stop - start:
                series = fft.dct(own[::-1]) / count
                series[0] /= 2
                own = chebyshev.chebval(
                    2 * self._distinct[start:stop] / self._distinct[start] - 3, series
                )
            parts.append(own)
        return np.concatenate(parts)

    def waves(self, transform: Floats, is_slope: bool) -> "Waves":
        """From the Fourier transform at the `sizes`."""
        amplitudes = np.zeros(self.is_kept.shape)
        amplitudes[self.is_kept] = self._at_all_sizes(transform)[self._places] / math.prod(
            filter(None, self.periods)
        )
        amplitudes *= math.prod(np.ix_(*(1.0 + (k > 0) for k in self.axes)))
        return Waves(self, amplitudes, is_slope)


class Waves(NamedTuple):
    """sum(amplitudes * cos(k x) * cos(k y) * cos(k z)) over a lattice."""

    lattice: Lattice
    amplitudes: Floats
    is_slope: bool  # whether errors are those of its gradient

    def at(self, axes: list[Floats], slope_axis: int = -1) -> Floats:
        """On a grid; or its derivative along an axis."""
        matrices = [
            -k[:, None] * np.sin(np.outer(k, x)) if axis == slope_axis else np.cos(np.outer(k, x))
            for axis, (k, x) in enumerate(zip(self.lattice.axes, axes, strict=True))
        ]
        return along_axes(self.amplitudes, matrices)

    def _misses(self, axes: list[Floats], exact: Floats) -> Floats:
        """On a grid, against a radial function or its slope."""
        if not self.is_slope:
            return np.abs(self.at(axes) - exact)
        factors = exact / np.maximum(_norms(axes), 1e-9)
        parts = [self.at(axes, axis) - factors * x for axis, x in enumerate(np.ix_(*axes))]
        unit = max(float(np.abs(part).max()) for part in parts) or 1.0
        return np.asarray(np.sqrt(sum((part / unit) ** 2 for part in parts)) * unit)

    def error(self, samples: Samples, exact: Floats, is_used: Array) -> float:
        """The last two are for the `radii` of the samples."""
        misses = self._misses(samples.axes, exact[samples.places])
        return float(misses.max(initial=0, where=is_used[samples.places]))

    def diagonal_error(self, radii: Floats, exact: Floats) -> float:
        is_axis = np.array(self.lattice.periods) > 0
        axes = [radii / math.sqrt(is_axis.sum()) * own for own in is_axis]
        return float(np.einsum("iii->i", self._misses(axes, exact)).max())

    def least_order(self, halves: Triple, farthest: float, goal: float) -> tuple[int, float]:
        """Of a Chebyshev series on a box with these half sides; and its error.

        That is the sum of the dropped coefficients, for the worst of a dozen sources. They lie up
        to `farthest` half sides from the box's centre on each axis.
        """
        count = 4 * int(0.3 * self.lattice.bandwidth * max(halves) + 4)
        while True:  # The coefficients that are not even computed must be far smaller.
            errors = self._tails(halves, farthest, count)[: count - 5]
            if errors[-1] <= goal or not errors[-1] < math.inf:
                order = max(int((errors <= goal).argmax()), 1)
                return order, float(errors[order])
            count += 8

    def _tails(self, halves: Triple, farthest: float, count: int) -> Floats:
        reaches = np.minimum([2.0, (farthest + 1) / 3, farthest / 1.5], farthest)
        sources = np.vstack(
            [_INSIDE, *(reach * _OUTWARDS for reach in reaches), farthest * _INSIDE[2:]]
        )
        degrees = [np.arange(count if half else 2) for half in halves]
        bessels = [
            special.jv(n, k[:, None] * half) * np.where(n, 2, 1)
            for n, k, half in zip(degrees, self.lattice.axes, halves, strict=True)
        ]
        orders, errors = least_orders(tuple(len(n) // 2 for n in degrees)), np.zeros(count + 1)
        pairings = [np.repeat(np.eye(len(n) // 2), 2, axis=0) for n in degrees]
        # The largest gradient of the polynomials in each vector of an expansion.
        gains = _norms(
            [n[1::2] ** 2 / (half or np.inf) for n, half in zip(degrees, halves, strict=True)]
        )
        for source in np.unique(sources * np.array(halves), axis=0):
            matrices = [
                bessel * np.cos(np.pi / 2 * (n % 4) - k[:, None] * y)
                for bessel, n, k, y in zip(bessels, degrees, self.lattice.axes, source, strict=True)
            ]
            sizes = along_axes(np.abs(along_axes(self.amplitudes, matrices)), pairings)
            shells = np.bincount(
                orders.ravel(), (sizes * gains if self.is_slope else sizes).ravel()
            )
            errors = np.maximum(errors, np.cumsum(shells[:0:-1])[::-1][: count + 1])
        return errors
