"""The distances that occur between the points, and the kernel as a `Profile` on those."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from approximants import AccuracyError
from approximants._core.runtime.checks import EPSILON, Floats, round_up
from approximants._core.sampling.probes import share_for
from fastops.expansions.differences import is_singular, probe, value_at_zero
from fastops.expansions.piecewise import Piecewise, resolve
from fastops.kernel_sums.dense import pair_differences
from fastops.kernel_sums.plan import Kernel
from fastops.kernels import _Listed, _Pole, _Smooth

from .splitting.background import tail_integral
from .splitting.periodic import REACH
from .splitting.profile import Profile
from .tree.points import PointSet

_LIMIT = 1e120  # for the span, and its reciprocal
_FINEST, _TINIEST = 1e-100, 1e-140  # of the span, and absolutely: the closest that points may be
_LARGEST, _SMALLEST = 1e240, 1e-240  # of the kernel
_STEP = 2 ** (1 / 4)  # Spans are rounded up to its powers, so that moving points share tables.
_WITNESSES = 128  # sources and targets, at all of whose distances a function is checked
_NOISE_SHARE = 1 / 4  # of tol


class Extent(NamedTuple):
    """What the bounds of the points tell about their distances."""

    low: Floats
    high: Floats
    gap: float  # between the box around the sources and that around the targets
    closest: float  # No distance is less, except 0.
    span: float

    @classmethod
    def of(cls, sets: list[PointSet], period: Floats | None) -> "Extent":
        y, x = sets[0], sets[-1]
        low, high = np.minimum(y.low, x.low), np.maximum(y.high, x.high)
        with np.errstate(over="ignore"):
            span = math.hypot(*(high - low))
            gap = math.hypot(*np.maximum(np.maximum(x.low - y.high, y.low - x.high), 0))
        least = min(y.least, x.least)
        if period is not None:
            gap, span, least = 0.0, REACH * float(period.max()), min(least, period.min() / 4)
        if span and not 1 / _LIMIT <= span <= _LIMIT:
            raise ValueError(
                f"the points span {span:.3g}, outside the limits {1 / _LIMIT:g} to {_LIMIT:g}; "
                "rescale them"
            )
        span = span * (1 + 4 * EPSILON) or 1.0
        gap *= 1 - 4 * EPSILON
        return cls(low, high, gap, gap or min(least, span) * EPSILON / 4, span)


def closest_pair(sets: list[PointSet], period: Floats | None, limit: float) -> float:
    """The least distance above 0, along the axis on which it is longest; or else the `limit`."""
    from scipy.spatial import KDTree

    # Two floats can only be that close together if they are nearly as close to 0.
    bound, suspects = 4 * limit / EPSILON, []
    box = period if period is not None and bound > period.min() / 4 else None
    for points in sets[0].points, sets[-1].points:
        own = points[(np.abs(points) < bound).any(axis=1)] if box is None else (points + box) % box
        suspects.append(np.unique(own + 0.0, axis=0))
    if not all(map(len, suspects)):
        return limit
    tree = KDTree(suspects[0], boxsize=box)
    found = tree.query(suspects[1], 2, p=np.inf, distance_upper_bound=limit)[0]
    return float(found[found > 0].min(initial=limit))


def _rounded(kernel: Kernel, extent: Extent) -> Extent:
    """A wider range, which similar points share."""
    # A function's slopes are poorest at the very end, so that is put a little out of reach.
    span = _STEP ** math.ceil(math.log(extent.span, _STEP) + 0.25)
    if not extent.gap:
        exponent = math.floor(math.log2(max(extent.closest, 1e-300)) / 32) * 32
        return extent._replace(closest=2.0**exponent, span=span)
    gap = extent.gap
    if isinstance(kernel, _Pole):  # For any other, tol depends on its values from the gap on.
        gap = _STEP ** math.floor(math.log(gap, _STEP) - 1e-9)
    return extent._replace(gap=gap, closest=gap, span=span)


def _resolved(kernel: Kernel, extent: Extent) -> tuple[_Listed | Piecewise, Extent]:
    floor = max(_FINEST * extent.span, _TINIEST)
    if extent.gap < floor:
        extent = extent._replace(gap=0.0)
    wider = _rounded(kernel, extent)
    wider = wider._replace(closest=max(wider.closest, 2.0 ** math.ceil(math.log2(floor))))
    if isinstance(kernel, _Listed):
        return kernel, wider
    try:
        return resolve(kernel, wider.closest, wider.span), wider
    except (ArithmeticError, ValueError):  # The fault may lie at distances that do not occur.
        extent = extent._replace(closest=extent.gap or wider.closest)
        return resolve(kernel, extent.closest, extent.span), extent


def _some_distances(sets: list[PointSet]) -> Floats:
    """Those of all pairs if they are few. On a lattice, they include the short ones."""
    y, x, random = sets[0].points, sets[-1].points, np.random.default_rng(0)
    few = [own[random.choice(len(own), min(len(own), _WITNESSES), replace=False)] for own in (x, y)]
    r = np.append(pair_differences(*few), pair_differences(x[:1], y[: _WITNESSES**2 // 2]))
    return r[r > 0]


def _check_pairs(kernel: Kernel, function: Piecewise, r: Floats) -> None:
    """A spike at a distance that occurs may be too narrow for any even search."""
    r = np.sort(r[(function.start <= r) & (r <= function.end)])
    r = r[:: 1 if share_for(kernel, function.end) == 1 else 8]
    values = probe(kernel, r)
    sizes = np.maximum.accumulate(np.abs(np.nan_to_num(values))[::-1])[::-1]
    is_missed = ~(np.abs(values - function(r)) <= 16 * function.errors(r) + 256 * EPSILON * sizes)
    if is_missed.any():
        raise AccuracyError(
            f"kernel has a spike near {r[is_missed][0]:.6g}; take that part out, and add its pairs "
            "as a sparse matrix"
        )


def describe(
    kernel: Kernel, sets: list[PointSet], extent: Extent, period: Floats | None, tol: float
) -> Profile:
    """The profile of the kernel's real part."""
    function, (_, _, gap, shortest, span) = _resolved(kernel, extent)
    least_span = span if span == extent.span else span / _STEP**1.25
    if isinstance(function, Piecewise):
        _check_pairs(kernel, function, _some_distances(sets))
        shortest, has_pole = max(shortest, function.start), is_singular(kernel, [extent.span])
        diagonal = 0.0 if gap else value_at_zero(kernel, [extent.span], tol)
    else:
        has_pole = not isinstance(kernel, _Smooth)
        diagonal = float(not has_pole)
    profile = Profile(function, gap, shortest, span, least_span, has_pole, diagonal)
    if period is None:
        return _fitting(profile, extent.span)
    side = float(period.min())
    profile = replace(profile, plateau=side / 2)
    scale = float(profile.scale(np.array(span)))
    tail = tail_integral(kernel, profile.breaks, side, len(period), scale, tol)
    return replace(profile, tail=tail)


def _fitting(profile: Profile, span: float) -> Profile:
    """The one for the very span, if a function changes so much near there that it costs digits."""
    if not isinstance(profile.function, Piecewise):
        return profile
    exact, r = profile.up_to(span), np.linspace(profile.least_span, profile.span, 64)
    scale, sizes = float(exact.scale(np.array(span))), np.abs(profile(r))
    is_lax = scale <= 4 * profile.scale(np.array(profile.span))
    return profile if is_lax and sizes.max() <= 8 * sizes[r <= span].max(initial=scale) else exact


def within_limits(
    profile: Profile, extent: Extent, find_closest: Callable[[float], float], tol: float
) -> Profile:
    """One that ends where the kernel gets too large or too noisy. No pair may be closer."""
    r = profile.ladder()
    scales, noise = profile.scale(r), profile.noise(r)
    if profile.is_singular and scales[-1] < _SMALLEST * max(r[-1] ** profile.is_slope, 1):
        raise ValueError(
            f"the points span {extent.span:.3g}, where the kernel falls below the limit of "
            f"{_SMALLEST:g}; rescale them"
        )
    with np.errstate(all="ignore"):
        is_huge = ~(np.maximum(np.abs(profile(r)), scales) / r**profile.is_slope < _LARGEST)
    least = np.maximum.accumulate((noise / scales / _NOISE_SHARE)[::-1])[::-1]
    faults = np.flatnonzero(is_huge | (least > tol))
    limit = float(r[min(faults[-1] + 1, len(r) - 1)]) if len(faults) else profile.shortest
    if limit > extent.closest and (closest := find_closest(limit)) < limit:
        n = max(int(r.searchsorted(closest)) - 1, 0)
        if closest >= r[0] and not is_huge[n:].any() and least[n] < math.inf:
            raise AccuracyError(
                f"tol={tol:g} is below the noise in the kernel's values, which is largest near the "
                f"distance {r[n + (noise / scales)[n:].argmax()]:.3g}; compute it without "
                f"cancellation, in float64; the least is {round_up(least[n]):g}"
            )
        raise ValueError(
            f"two points are {closest:.3g} apart, and the limit for this kernel and this span is "
            f"{limit:.3g}; merge them, or rescale the points"
        )
    return replace(profile, shortest=limit)
