"""The Fourier series of a mollified kernel that is summed over all periodic images."""

import math

import numpy as np
from scipy import special

from approximants._core.runtime.checks import Floats

from .budget import TOP, Splitting
from .hankel_transform import Quadrature, gauss_panels, hankel_matrix
from .mollifier import Mollifier
from .profile import Profile
from .waves import Lattice, Samples, Waves

# An erfc of the width 12.5 / k has no spectrum at k, to 1e-17. It is flat six widths either way.
_WIDTH, _CHECK = 12.5, 1.25
REACH = 2 + 12 * _WIDTH * _CHECK / (2 * np.pi)  # in longest sides: how far the kernel is needed


def _panels(edges: Floats, k: float = 0.0) -> Quadrature:
    edges = np.repeat(edges, 2) if len(edges) == 1 else edges
    return gauss_panels(edges, 24 + k * np.diff(edges) / 3)


def _octaves(a: float, b: float, breaks: Floats) -> Floats:
    edges = np.geomspace(a, b, int(abs(math.log2(b / a))) + 2)
    return np.union1d(edges, breaks[(edges.min() < breaks) & (breaks < edges.max())])


def _transform(
    profile: Profile, mollifier: Mollifier, unit: float, k: Floats, width: float, dimensions: int
) -> Floats:
    """It comes from the slope, which decays faster than the kernel, under a smooth taper."""
    inner = mollifier.radius / unit
    rule = gauss_panels([0.0, inner], [k.max() * inner / 3 + len(mollifier.series) + 20])
    total = hankel_matrix(k, rule, dimensions, True) @ mollifier.slopes(unit * rule.nodes)
    edges = _octaves(inner, inner + 12 * width, profile.breaks / unit)
    rule = _panels(np.union1d(edges, inner + width * np.arange(0, 12, 2)), k.max())
    slopes = profile.slopes(unit * rule.nodes) * special.erfc((rule.nodes - inner) / width - 6) / 2
    return -(total + hankel_matrix(k, rule, dimensions, True) @ slopes) * unit / k


def _lattice_transform(
    profile: Profile, mollifier: Mollifier, unit: float, k: Floats, side: float, dimensions: int
) -> tuple[Floats, Floats]:
    """The transform at ascending k from 0, twice: the two differ if the images' sum is in doubt.

    `side` is the shortest of the box. k and the transform are for lengths in the `unit`.
    """
    results, start = np.zeros((2, len(k))), 1
    while start < len(k):
        low, stop = k[start], int(k.searchsorted(2 * k[start], "right"))
        for result, width in zip(results, (_WIDTH, _WIDTH * _CHECK), strict=True):
            result[start:stop] = _transform(
                profile, mollifier, unit, k[start:stop], width / low, dimensions
            )
        start = stop
    if not profile.is_slope:
        x, _, weights = gauss_panels([0.0, mollifier.radius / side], [len(mollifier.series) + 4])
        mean = (mollifier(side * x) + profile.offset(mollifier.unit)) * x ** (
            dimensions - 1
        ) @ weights + profile.part(profile.tail)
        x, _, weights = _panels(_octaves(mollifier.radius / side, 1.0, profile.breaks / side))
        mean += profile(side * x) * x ** (dimensions - 1) @ weights
        results[:, 0] = mean * 2 * np.pi * (dimensions - 1) * (side / unit) ** dimensions
    return results[0], results[1]


def periodic_waves(
    splitting: Splitting, mollifier: Mollifier, bandwidth: int
) -> tuple[Waves, float, float]:
    """With their error, which is that of a band beyond the last; and their size mid-box."""
    profile, grid, unit = splitting.profile, splitting.grid, splitting.cutoff(TOP)
    periods, side = splitting.in_cutoffs(grid.period, 0.5), min(filter(None, grid.period))
    lattice, wider = Lattice(periods, bandwidth), Lattice(periods, 1.25 * bandwidth + 4)
    whole, again = (
        wider.waves(transform / unit**profile.is_slope, profile.is_slope)
        for transform in _lattice_transform(
            profile, mollifier, unit, wider.sizes, side, grid.dimensions
        )
    )
    kept = tuple(slice(n) for n in lattice.is_kept.shape)
    waves = Waves(lattice, whole.amplitudes[kept] * lattice.is_kept, profile.is_slope)
    again.amplitudes[kept] -= waves.amplitudes
    x, y, z = (min(period / 2, 1.0) for period in periods)
    samples = Samples((x, y, z), wider.bandwidth)
    error = 1.5 * again.error(samples, 0 * samples.radii, samples.radii >= 0)
    middle = 0.0 if profile.is_slope else waves.at([np.array([p / 2]) for p in periods]).item()
    return waves, error, abs(middle)
