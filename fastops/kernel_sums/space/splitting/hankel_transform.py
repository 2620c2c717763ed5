"""Fourier transforms of radial functions, by Gauss quadrature.

A phase k r of some hundreds is rounded by 1e-14. The inverse transform focuses that noise at
r = 0, where it would reach 1e-12. So nodes and phases keep their rounding errors as low parts.
"""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from approximants._core.runtime.checks import Floats

_ASYMPTOTIC, _TERMS = 25.0, 20  # From this phase on, so many terms of Hankel's series are exact.


def _product_error(a: Floats, b: Floats | float) -> Floats:
    """a * b less its rounded value, by Dekker's splitting."""
    high_a, high_b = (x * 134217729.0 - (x * 134217729.0 - x) for x in (a, b))
    low_a, low_b = a - high_a, b - high_b
    return np.asarray((high_a * high_b - a * b + high_a * low_b + low_a * high_b) + low_a * low_b)


@functools.lru_cache(maxsize=256)
def _legendre_rule(count: int) -> tuple[Floats, Floats, Floats]:
    """SciPy's weights are only good to 1e-14. A Newton step gives new ones, and the low parts."""
    x = special.roots_legendre(count)[0]
    before, now = np.ones(count), x
    for n in range(2, count + 1):
        before, now = now, ((2 * n - 1) * x * now - (n - 1) * before) / n
    sines = (1 - x) * (1 + x)
    slopes = count * (before - x * now) / sines
    lows = -now / slopes
    return x, lows, 2 / (sines * slopes**2) * (1 - 2 * x * lows / sines)


class Quadrature(NamedTuple):
    nodes: Floats
    lows: Floats
    weights: Floats


def gauss_panels(edges: Iterable[float], counts: Iterable[float]) -> Quadrature:
    """With at least so many nodes between each two edges."""
    edges, parts = list(edges), []
    for a, b, count in zip(edges, edges[1:], counts, strict=False):
        x, lows, weights = _legendre_rule(8 * math.ceil(count / 8))
        half = (b - a) / 2
        nodes = (a + half) + half * x
        lows = (((a + half) - nodes) + half * x) + _product_error(x, half) + half * lows
        parts.append((nodes, lows, half * weights))
    return Quadrature(*map(np.concatenate, zip(*parts, strict=True)))


def _waves(z: Floats, lows: Floats, dimensions: int, order: int) -> Floats:
    """The Bessel function of this order at z + lows; the spherical one in space."""
    nu, is_far = order + dimensions / 2 - 1, z > _ASYMPTOTIC
    values, near, far = np.empty(z.shape), z[~is_far], z[is_far]
    plain = (special.j0, special.j1)[order]
    values[~is_far] = plain(near) if dimensions == 2 else special.spherical_jn(order, near)
    n = np.arange(1, _TERMS if dimensions == 2 else 2)
    terms = np.append(1.0, np.cumprod((4 * nu * nu - (2 * n - 1) ** 2) / (8 * n)))
    even, odd = (np.polyval(terms[i::2][::-1], -1 / far**2) for i in (0, 1))
    turn = np.exp(-1j * np.pi * (nu / 2 + 0.25)) * (math.sqrt(2 / np.pi) if dimensions == 2 else 1)
    waves = np.exp(1j * far) * (even + 1j * (odd / far + even * lows[is_far])) * turn
    values[is_far] = waves.real / (np.sqrt(far) if dimensions == 2 else far)
    return values


def hankel_matrix(k: Floats, rule: Quadrature, dimensions: int, is_slope: bool) -> Floats:
    """From a radial function at the nodes to its Fourier transform F(k), or from its slope to
    -k F(k). For nodes in k, it is (2 pi)**dimensions times the inverse."""
    k, r = k[:, None], rule.nodes
    waves = _waves(k * r, _product_error(k, r) + k * rule.lows, dimensions, int(is_slope))
    return waves * (2 * np.pi * (dimensions - 1) * r ** (dimensions - 1) * rule.weights)
