"""Radial functions with a bounded spectrum, and the least squares that makes a kernel into one.

A *mollified* kernel is a polynomial up to some radius, and the kernel itself beyond it. The
polynomial is chosen so that an ideal low-pass filter changes the function as little as possible.
Everything here works on slopes too. Their polynomials are odd, and their transform has order 1.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from approximants._core.runtime.checks import EPSILON, Array, Floats

from .hankel_transform import gauss_panels, hankel_matrix

TAPER_END = 3.0  # In free space, the top level brings the kernel down to 0 at this distance.


class Mollifier(NamedTuple):
    """The polynomial: a Chebyshev series in 2 (r / radius)**2 - 1, times r / radius for a slope."""

    radius: float
    series: Array
    is_slope: bool
    unit: float = 1.0  # The series leaves out the `Profile.offset` of this length.

    def __call__(self, r: Floats) -> Array:
        x = r / self.radius
        return chebyshev.chebval(2 * x * x - 1, self.series) * (x if self.is_slope else 1.0)

    def slopes(self, r: Floats) -> Floats:
        if self.is_slope:
            return self(r)
        return Mollifier(self.radius, chebyshev.chebder(self.series) * 4 / self.radius, True)(r)

    def within(self, radius: float) -> "Mollifier":
        """The same polynomial, for a smaller radius."""
        own = interpolate(self.__call__, radius, len(self.series), self.is_slope, 0.0)
        return own._replace(unit=self.unit)

    def plus(self, series: Floats) -> "Mollifier":
        return self._replace(series=chebyshev.chebadd(self.series, series))


def interpolate(
    f: Callable[[Floats], Floats], radius: float, count: int, is_slope: bool, negligible: float
) -> Mollifier:
    angles = np.pi * (np.arange(count) + 0.5) / count
    x = np.cos(angles / 2)
    values = f(radius * x) / (x if is_slope else 1.0)
    series = fft.dct(values) / count
    series[0] /= 2
    least = max(negligible, EPSILON / 2 * np.abs(series).max())
    return Mollifier(radius, chebyshev.chebtrim(series, least), is_slope)


class Zones(NamedTuple):
    """A function that is free up to `inner`, given from there to `outer`, and then either ends or,
    if it `is_tapered`, is free again up to `TAPER_END`."""

    inner: float
    outer: float
    is_tapered: bool
    dimensions: int
    is_slope: bool


class LowPass:
    """For one bandwidth: Gauss nodes in the zones, and what the filter takes from values there."""

    def __init__(self, zones: Zones, bandwidth: float) -> None:
        inner, outer, is_tapered, dimensions, is_slope = self.zones = zones
        edges = [0.0, inner, outer, TAPER_END][: 3 + is_tapered]
        counts = 8 * np.ceil(bandwidth * np.diff(edges) / 8 + 2).astype(int)
        self.rule = rule = gauss_panels(edges, counts)
        self.given = slice(counts[0], counts[0] + counts[1])
        x = np.append(rule.nodes, edges[-1] + np.linspace(0, 1, int(bandwidth / 2) + 16))
        band = gauss_panels([0.0, bandwidth], [bandwidth * (x[-1] + edges[-1]) / 3 + 20])
        inverse = hankel_matrix(x, band, dimensions, is_slope) / (2 * np.pi) ** dimensions
        forward = hankel_matrix(band.nodes, rule, dimensions, is_slope)
        losses = np.eye(len(x), len(rule.nodes)) - inverse @ forward
        self._losses = losses
        degree, start = int(bandwidth * inner / 2) + 6, self.given.start
        # The polynomials that vanish at `inner`, so that the function stays continuous.
        self._basis = np.linalg.qr(np.vstack([-np.ones(degree), np.eye(degree)]))[0]
        u = rule.nodes[:start, None] / inner
        values = chebyshev.chebvander(2 * u[:, 0] ** 2 - 1, degree) @ self._basis * u**is_slope
        self._inner = self._losses[:, :start] @ values
        self._outer = self._losses[:, self.given.stop :]

    @functools.cached_property
    def _both(self) -> tuple[Floats, ...]:
        return np.linalg.svd(np.hstack([self._inner, self._outer]), full_matrices=False)

    @functools.cached_property
    def _taper(self) -> tuple[Floats, ...]:
        return np.linalg.svd(self._outer, full_matrices=False)

    def loss(self, values: Floats) -> float:
        """The most that the filter changes a function, which is given at the nodes."""
        return float(np.abs(self._losses @ values).max())

    def correct(self, values: Floats, penalty: float, is_inner_free: bool) -> tuple[Floats, Floats]:
        """What to add to the polynomial's series and to the taper, for a function at the nodes.

        The `penalty` on their size keeps them from growing for a gain that is not needed.
        """
        if not (is_inner_free or self.zones.is_tapered):
            return np.zeros(1), np.zeros(0)
        left, sizes, right = self._both if is_inner_free else self._taper
        change = -(self._losses @ values @ left * sizes / (sizes**2 + penalty**2)) @ right
        count = self._basis.shape[1] * is_inner_free
        return self._basis[:, :count] @ change[:count], change[count:]
