"""The mean of a periodic kernel: its integral out to infinity, or the convention for a net charge.

Integrals are of kernel(side * x) * x**(dimensions - 1), for the box's shortest side.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, AccuracyError, Array, Floats
from fastops.expansions.differences import probe
from fastops.kernel_sums.plan import Kernel
from fastops.kernels import _Listed, _Logarithm, _Pole

from .hankel_transform import gauss_panels

_BORDERLINE = 1e-6  # in the power of r
_MOST_OCTAVES, _DIVERGING_OCTAVES = 330, 64  # The second is for a function whose terms still grow.
_MOST_PANELS = 3**7  # in an octave
_SHARE = 1e-3  # of tol


class Octave(NamedTuple):
    integral: complex
    size: float  # the integral of the absolute value
    doubt: float


def _octaves(f: Callable[[Floats], Array], step: float, breaks: Floats) -> Iterator[Octave]:
    """From x = 1 on, until f fails, or is too noisy or oscillates too fast to be integrated."""
    nodes, _, weights = gauss_panels([0.0, 1.0], [24])
    for n in range(_MOST_OCTAVES):
        a, b = sorted([step**n, step ** (n + 1)])
        panels, last, doubt = 1, complex(math.inf), math.inf
        while panels <= _MOST_PANELS:
            edges = np.union1d(np.linspace(a, b, panels + 1), breaks[(a < breaks) & (breaks < b)])
            widths = np.diff(edges)[:, None]
            with np.errstate(all="ignore"):
                terms = f((edges[:-1, None] + widths * nodes).ravel()) * (widths * weights).ravel()
                integral, size = complex(terms.sum()), float(np.abs(terms).sum())
            doubt, before = abs(integral - last), doubt
            is_noise = before / 10 < doubt < 1e-3 * size
            if doubt <= 64 * EPSILON * size or is_noise or not size < 1e300:
                break
            panels, last = 3 * panels, integral
        if not doubt <= 1e-4 * size < 1e296:
            return
        yield Octave(integral, size, doubt)


def _integral(octaves: Iterator[Octave], scale: float, tol: float, most: int) -> complex | None:
    """None if it diverges as a power of x does, for `most` octaves or as far as it is known."""
    seen, total, doubt, ratios, limits = list[Octave](), 0j, 0.0, list[complex](), list[complex]()
    for octave in octaves:
        total, doubt = total + octave.integral, doubt + octave.doubt
        ratios.append(octave.integral / seen[-1].integral if seen and seen[-1].integral else 1.0)
        rest = octave.integral * ratios[-1] / (1 - ratios[-1]) if abs(ratios[-1]) < 1 else math.inf
        seen.append(octave)
        limits.append(total + rest)
        goal = max(_SHARE * tol, 128 * EPSILON) * max(scale, abs(total))
        is_over = len(seen) > 6 and sum(own.size for own in seen[-3:]) <= EPSILON * max(
            scale, abs(total)
        )
        if is_over and doubt <= goal:
            return total
        if is_over or (len(seen) >= most and abs(ratios[-1]) >= 1):
            break
    if len(seen) > 6:
        last = np.array(ratios[-4:])
        is_power = np.abs(last / abs(last[-1]) - 1).max() < 0.05 if last[-1] else False
        slack = 4 * seen[-1].doubt / (seen[-1].size or 1.0)
        if is_power and abs(last[-1]) >= 2**-_BORDERLINE - slack:
            return None
        if is_power and doubt + abs(limits[-1] - limits[-4]) / (1 - abs(last[-1])) <= goal:
            return limits[-1]
        is_falling = seen[-1].size <= seen[-3].size / 2
        if is_falling and doubt + 3 * seen[-1].size <= goal:
            return total
    raise AccuracyError(
        f"kernel's sum over the periodic images does not converge to tol={tol:g}: its integral "
        "over all distances neither settles nor grows as a power does. Damp an oscillating tail, "
        "rewrite a formula that cancels, or pass each power of r as a kernel of its own"
    )


def tail_integral(
    kernel: Kernel, breaks: Floats, side: float, dimensions: int, scale: float, tol: float
) -> complex:
    """Over x > 1, to well within tol * scale. A short polynomial fits between the `breaks`.

    If it diverges, a uniform background takes away the integral over all x > 0. If that diverges
    at 0 too, the background takes away the integral over x > 1.
    """
    if isinstance(kernel, _Logarithm):
        return (1 / dimensions - math.log(side)) / dimensions
    if isinstance(kernel, _Pole) and not kernel.screening:
        excess = kernel.alpha - dimensions
        return side**-kernel.alpha / excess if abs(excess) > _BORDERLINE else 0.0

    def towards(step: float, most: int) -> complex | None:
        octaves = _octaves(
            lambda x: probe(kernel, side * x) * x ** (dimensions - 1), step, breaks / side
        )
        return _integral(octaves, scale, tol, most)

    is_listed = isinstance(kernel, _Listed)
    if (outer := towards(2.0, _MOST_OCTAVES if is_listed else _DIVERGING_OCTAVES)) is not None:
        return outer
    if is_listed:
        raise ValueError(f"{kernel} reaches over 1e90 sides of the periodic box; shorten its range")
    return -(towards(0.5, _DIVERGING_OCTAVES) or 0.0)
