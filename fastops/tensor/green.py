"""The screened Coulomb kernel as a sum of Gaussians, and what each Gaussian is on a grid.

With the heat kernel H(r, t) = (4 pi t)**-1.5 * exp(-r**2 / (4 t)),

    exp(-mu r) / (4 pi r) = integral of exp(-mu**2 t) * H(r, t) over t > 0,

as in Beylkin and Monzon (2005), section 7. The trapezoid rule in log t has two endless tails. On a
finite grid each tail is a smooth function of one variable, so a few Gauss points stand for it. The
rule then holds down to r = 0.

The density is the band-limited function through its samples. The heat kernel's integral against
that is known in closed form however narrow the kernel, so the singularity needs no correction.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import wofz

from approximants import GaussianSum
from approximants._core.arithmetic.gauss import gauss_rule
from approximants._core.runtime.checks import Array, Floats

_NEGLIGIBLE = 46.0  # in the exponent


class HeatRule(NamedTuple):
    """sum(weights * H(r, times))."""

    times: Floats
    weights: Floats

    def as_gaussians(self, unit: float) -> GaussianSum:
        """For lengths that are `unit` times ours."""
        weights = self.weights * (4 * np.pi * self.times) ** -1.5
        return GaussianSum(weights[::-1] / unit, 1 / (4 * self.times[::-1] * unit**2))

    @classmethod
    def from_gaussians(cls, given: GaussianSum, unit: float) -> "HeatRule":
        times = 1 / (4 * given.exponents * unit**2)
        return cls(times, given.weights * unit * (4 * np.pi * times) ** 1.5)

    def on_line(self, spacing: float, offsets: Array) -> Floats:
        """[term, offset]: what each kernel makes of one sample, that many points away."""
        roots = np.sqrt(self.times)[:, None] / spacing
        with np.errstate(under="ignore", over="ignore"):
            # What lies beyond the band is taken from the plain Gaussian.
            beyond = (
                np.exp(-((np.pi * roots) ** 2))
                * wofz(1j * np.pi * roots - offsets / (2 * roots)).real
            )
            values = np.exp(-((offsets / (2 * roots)) ** 2)) - (1 - 2 * (offsets % 2)) * beyond
        return values / (2 * math.sqrt(math.pi) * roots)


def heat_rule(spacings: Floats, diameter: float, screening: float, error: float) -> HeatRule:
    """With about this relative error, for a grid of this diameter."""
    depth = -math.log(error)
    ratio = math.exp(math.pi**2 / (depth + math.log(depth) / 2 + 1.5))
    count = next(n for n in range(1, 12) if 4 * 0.25**n / math.factorial(2 * n) < error / 2)
    # Beyond these times, the exponents that a tail must integrate stay below 2.
    early = 2 / (np.pi**2 * (spacings**-2.0).sum())
    late = max(diameter**2 / 8, 4 * spacings.max() ** 2)
    first = min(early, 1 / screening**2) if screening else early
    last = min(
        late * math.exp(2 * _NEGLIGIBLE), (depth + 6) / screening**2 if screening else math.inf
    )
    steps = np.arange(-math.ceil(_NEGLIGIBLE / math.log(ratio)), math.log(last / first, ratio) + 1)
    times = first * ratio**steps
    with np.errstate(under="ignore"):
        weights = math.log(ratio) * times * np.exp(-(screening**2) * times)
    is_early, is_late = times <= early, times >= late
    is_middle = ~(is_early | is_late)
    short, short_weights = gauss_rule(times[is_early], weights[is_early], count)
    rates, masses = gauss_rule(1 / times[is_late], (weights * times**-1.5)[is_late], count)
    return HeatRule(
        np.concatenate([short, times[is_middle], 1 / rates[::-1]]),
        np.concatenate([short_weights, weights[is_middle], (masses * rates**-1.5)[::-1]]),
    )


def deviation(rule: HeatRule, grid: tuple[int, ...], spacings: Floats, screening: float) -> float:
    """The largest error of the discrete kernel, over the Coulomb kernel or its own peak.

    The errors are smooth in the log of each offset, apart from its parity. They are measured at
    offsets of both parities, against a rule that is good to rounding.
    """
    offsets = []
    for size in grid:
        wide = np.geomspace(1, size, 2 + int(6 * math.log(size))).astype(int)
        offsets.append(np.unique(np.clip([*range(6), *wide, *(wide[::3] + 1)], 0, size - 1)))

    def kernel(heat: HeatRule) -> Floats:
        x, y, z = map(heat.on_line, spacings, offsets)
        with np.errstate(under="ignore"):
            return np.tensordot((heat.weights[:, None] * x)[:, :, None] * y[:, None], z, (0, 0))

    diameter = float(np.linalg.norm(np.subtract(grid, 1) * spacings))
    exact = kernel(heat_rule(spacings, diameter, screening, 1e-17))
    x, y, z = np.ix_(*(part * spacing for part, spacing in zip(offsets, spacings, strict=True)))
    inverse = np.maximum(
        4 * np.pi * np.sqrt(x**2 + y**2 + z**2) / spacings.prod(), 1 / exact[0, 0, 0]
    )
    return 1.1 * float((np.abs(kernel(rule) - exact) * inverse).max())
