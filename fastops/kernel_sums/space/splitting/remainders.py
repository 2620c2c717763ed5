"""The near field's tables: a remainder as a polynomial on each of many ranges of r**2."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from approximants import AccuracyError
from approximants._core.runtime.checks import EPSILON, Array, Floats

from .budget import NEAR_SHARE, Splitting
from .levels import split_level
from .mollifier import Mollifier
from .profile import Profile

# (Coefficients / 4, bits of an octave), from the quickest. A larger table leaves the cache.
_LAYOUTS = (1, 4), (1, 5), (1, 6), (2, 4), (2, 5), (2, 6), (3, 5), (3, 6), (4, 7), (4, 9)
_ROUNDING = 8 * EPSILON
_TRIAL = 2.0**-6  # of the cutoff: a layout is tried from there up, before it is tried on all


class Remainder(NamedTuple):
    """A table for `piecewise`. Its first row is for r = 0, and its last for all beyond `reach`."""

    coefficients: Floats  # of shape (fours, rows, 4)
    bits: int
    least: float  # the square that stands for r = 0
    most: float  # the square of the reach
    error: float  # over `Profile.scale`
    excess: float = 0.0  # a further error, from the rounding of a steep kernel's mollifier


def interval_number(square: float, bits: int) -> int:
    return int(np.float64(square).view(np.int64)) >> (52 - bits)


def _squares(numbers: Array, bits: int) -> Floats:
    return (np.asarray(numbers, np.int64) << (52 - bits)).view(np.float64)


@functools.lru_cache(maxsize=4)
def _interpolation(count: int) -> tuple[Floats, Floats, Floats]:
    """Nodes, and the two matrices from values there to Chebyshev series, and on to powers."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    to_series = (
        np.cos(np.outer(angles, np.arange(count))) * np.where(np.arange(count), 2, 1) / count
    )
    powers = np.zeros((count, count))
    for n in range(count):
        powers[n, : n + 1] = np.polynomial.chebyshev.cheb2poly(np.eye(n + 1)[n])
    return np.cos(angles) / 2, to_series, (powers * 2.0 ** np.arange(count))[:, ::-1]


def _fit_rows(
    f: Callable[[Floats], Floats],
    edges: Floats,
    fours: int,
    limits: tuple[float, float],
    details: Floats,
) -> tuple[Floats, Floats]:
    """Each row's coefficients, and its error at its ends and at the `details`."""
    nodes, to_series, to_powers = _interpolation(4 * fours)
    starts, ends = np.clip(edges[:-1], *limits), np.clip(edges[1:], *limits)
    widths = np.diff(edges)
    values = f(np.sqrt((edges[:-1] + widths / 2)[:, None] + widths[:, None] * nodes))
    rows = (values - values[:, :1]) @ to_series @ to_powers
    rows[:, -1] += values[:, 0]
    for n in {0, len(rows) - 1}:  # The function is not known on all of these two.
        if starts[n] > edges[n] or ends[n] < edges[n + 1]:
            squares = starts[n] + (ends[n] - starts[n]) * (nodes + 0.5)
            t = (squares - edges[n]) / widths[n] - 0.5
            rows[n] = np.linalg.lstsq(np.vander(t), f(np.sqrt(squares)), rcond=1e-15)[0]
    squares = np.concatenate([starts, ends, details**2])
    own = np.arange(len(rows))
    own = np.concatenate([own, own, edges[1:-1].searchsorted(details**2, "right")])
    t, fitted = (squares - edges[own]) / widths[own] - 0.5, np.zeros(len(own))
    for column in rows.T:
        fitted = fitted * t + column[own]
    errors = np.zeros(len(rows))
    np.maximum.at(errors, own, np.abs(fitted - f(np.sqrt(squares))))
    return rows, errors


def _attempt(
    profile: Profile,
    smooth: Mollifier,
    start: float,
    cutoff: float,
    tol: float,
    layout: tuple[int, int],
) -> Remainder | None:
    (fours, bits), known = layout, (profile.shortest, profile.span)

    def f(r: Floats) -> Floats:
        r = np.clip(r, *known)
        return (profile(r, smooth.unit) - smooth(r)) / r**profile.is_slope

    first, last = (interval_number(r * r, bits) for r in (start, cutoff * (1 - 4 * EPSILON)))
    edges = _squares(np.arange(first - 1, last + 2), bits)
    limits = known[0] ** 2, known[1] ** 2
    rows, errors = _fit_rows(f, edges[1:], fours, limits, profile.details(start, cutoff))
    r = np.clip(np.sqrt(edges[1:]), *known)
    middles, units = (r[1:] + r[:-1]) / 2, r[1:] ** profile.is_slope
    scales, noise = profile.scale(r[1:]) / units, profile.noise(middles) / units
    sizes = np.abs(rows[:, -1]) + np.abs(rows[:, -2]) * 2**bits + np.abs(profile(middles)) / units
    goals = np.maximum(NEAR_SHARE * tol * scales, _ROUNDING * sizes + 4 * noise)
    excess = float(((errors - goals) * units).max(initial=0))
    if not excess <= _ROUNDING * np.abs(smooth.series) @ (1 + np.arange(len(smooth.series)) ** 2):
        return None
    errors = 1.1 * np.minimum(errors, goals)
    is_needed = np.abs(rows).sum(axis=1) > NEAR_SHARE * tol * scales
    count = len(rows) - int(is_needed[::-1].argmax()) if is_needed.any() else 0
    table = np.zeros((count + 2, 4 * fours))
    table[1:-1] = np.ldexp(rows[:count], bits * np.arange(4 * fours)[::-1])
    if not (profile.is_slope or profile.gap):
        table[0, -1] = (
            profile.part(profile.diagonal) - smooth(np.zeros(1))[0] - profile.offset(smooth.unit)
        )
    is_blank = not count and abs(table[0, -1]) <= NEAR_SHARE * tol * profile.own_scale
    return Remainder(
        np.ascontiguousarray(table.reshape(len(table), fours, 4).swapaxes(0, 1)),
        bits,
        float(edges[0]),
        0.0 if is_blank else float(edges[count + 1]),
        max(float((errors / scales).max()), NEAR_SHARE * tol * (count < len(rows))),
        1.5 * excess,
    )


def _tabulate(profile: Profile, smooth: Mollifier, cutoff: float, tol: float) -> Remainder:
    """Of profile - smooth, for pairs within the cutoff.

    For a slope it is divided by r, so that it multiplies the differences of the coordinates.
    """
    start = min(profile.shortest * (1 - 4 * EPSILON), cutoff * (1 - 8 * EPSILON))
    for layout in _LAYOUTS:
        if _attempt(profile, smooth, max(start, _TRIAL * cutoff), cutoff, tol, layout) and (
            table := _attempt(profile, smooth, start, cutoff, tol, layout)
        ):
            return table
    raise AccuracyError(
        f"kernel oscillates or changes too fast at distances below {cutoff:.3g}; smooth it"
    )


NO_REMAINDER = Remainder(np.zeros((1, 1, 4)), 4, 0.0, 0.0, 0.0)


@functools.lru_cache(maxsize=128)
def level_remainder(splitting: Splitting, level: int) -> Remainder:
    if (cutoff := splitting.cutoff(level)) <= splitting.profile.gap:
        return NO_REMAINDER
    mollifier, tol = split_level(splitting, level - 1).piece.mollifier, splitting.tol
    table = _tabulate(splitting.profile, mollifier, cutoff, tol / splitting.images(level))
    return table._replace(error=table.error * splitting.images(level))


@functools.lru_cache(maxsize=32)
def whole_kernel(profile: Profile, tol: float) -> Remainder:
    """For a direct sum."""
    return _tabulate(
        profile, Mollifier(math.inf, np.zeros(1), False), profile.span * (1 + 64 * EPSILON), tol
    )
