"""Chebyshev series from more samples than they have terms, so that the rest shows the noise."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.sampling.panels import Function

TERMS, _SAMPLES = 24, 64
# Samples reach this share of a panel into its neighbours. A kink on an edge is then seen, and the
# panel stays clear of the ends of the series, where noise gains most in the slope.
_OVERLAP = 1 / 16
# The slope of T_k is at most k**2 and k / sqrt(1 - t**2). Within the overlaps, that is k times:
INNER_SLOPE = 2.2
_BLOCK = 2**13  # points, so that the recurrence stays in the cache
_ORDERS = np.arange(_SAMPLES)
NODES = np.sin(np.pi * (2 * _ORDERS + 1) / (4 * _SAMPLES)) ** 2  # ascending in (0, 1)
# The angles are reduced as integers, since a cosine of a large one would lose digits.
_ANGLES = np.outer(_ORDERS, 2 * _ORDERS[::-1] + 1) % (4 * _SAMPLES)
_BASIS = np.sin(np.pi * (np.abs(_ANGLES - 2 * _SAMPLES) - _SAMPLES) / (2 * _SAMPLES))
_TO_SERIES = _BASIS.T * np.where(_ORDERS, 2, 1) / _SAMPLES


class PanelSeries(NamedTuple):
    """Each field has a row for each panel. Sizes and errors are absolute."""

    starts: Floats
    ends: Floats
    series: Array
    is_flat: Array  # whether the dropped coefficients have stopped falling, as those of noise do
    sizes: Floats  # the largest value
    rounding: Floats  # of the values and of the points
    residuals: Floats  # the worst miss at the samples
    errors: Floats
    gains: Floats  # the error of the slope, over `errors`, times the panel's width
    end_gains: Floats  # by which that grows at an end where the samples stop

    def take(self, picks: Array) -> "PanelSeries":
        return PanelSeries._make(field[picks] for field in self)


def joined(parts: list[PanelSeries]) -> PanelSeries:
    """In ascending order."""
    whole = PanelSeries._make(map(np.concatenate, zip(*parts, strict=True)))
    return whole.take(np.argsort(whole.starts))


def evaluate(edges: Floats, series: Array, r: Floats) -> tuple[Array, Array]:
    """The series at a flat array of points, by Clenshaw's recurrence, and the panel of each."""
    panels, widths = edges[1:-1].searchsorted(r, "right"), np.diff(edges)
    rows = np.ascontiguousarray(series.T)
    values = np.empty(len(r), series.dtype)
    for first in range(0, len(r), _BLOCK):
        own = panels[first : first + _BLOCK]
        twice = (r[first : first + _BLOCK] - edges[own]) / widths[own] * 4 - 2
        last = before = np.zeros(len(own))
        for row in rows[:0:-1]:
            step = row.take(own, mode="clip")
            step -= before
            step += twice * last
            last, before = step, last
        values[first : first + _BLOCK] = twice / 2 * last - before + rows[0].take(own)
    return values, panels


@functools.lru_cache(maxsize=4)
def _restriction(left: float, right: float) -> Floats:
    """From a series on a panel with these overlaps, to the same polynomial on the panel alone."""
    line = np.array([left - right, 1]) / (1 + left + right)
    rows = np.zeros((TERMS, TERMS))
    rows[0, 0], rows[1, :2] = 1, line
    for k in range(2, TERMS):
        rows[k, : k + 1] = 2 * chebyshev.chebmul(line, rows[k - 1, :k])
        rows[k] -= rows[k - 2]
    return rows


def _rms(rows: Array) -> Floats:
    return np.asarray(np.sqrt((np.abs(rows) ** 2).mean(axis=1)))


def sample_points(starts: Floats, ends: Floats, limits: tuple[float, float]) -> Floats:
    """A row for each panel. None passes the limits."""
    reach = _OVERLAP * (ends - starts)
    lows, highs = starts - reach * (starts > limits[0]), ends + reach * (ends < limits[1])
    return np.asarray(lows[:, None] + (highs - lows)[:, None] * NODES)


def fit_panels(
    f: Function, starts: Floats, ends: Floats, limits: tuple[float, float]
) -> PanelSeries:
    """A series for f on each panel. Terms that do not stand out from the noise are dropped."""
    x = sample_points(starts, ends, limits)
    values = f(x.ravel()).reshape(x.shape)
    sizes = np.abs(values).max(axis=1)
    units = np.ldexp(1.0, np.frexp(np.maximum(sizes, 1e-290))[1])
    values = values / units[:, None]
    means = values.mean(axis=1, keepdims=True)  # Its rounding would reach every coefficient.
    series = (values - means) @ _TO_SERIES
    residuals = np.abs(series[:, TERMS:] @ _BASIS[TERMS:]).max(axis=1)
    series[:, :1] += means
    changes = np.abs(np.diff(values[:, ::4])) * (x[:, 4::4] / np.diff(x[:, ::4]).clip(1e-320))
    rounding = EPSILON * (sizes / units + changes.max(axis=1))
    noise = np.maximum(_rms(series[:, TERMS:]), EPSILON / 50 * sizes / units)  # in a coefficient
    is_flat = _rms(series[:, TERMS : TERMS + 8]) <= 4 * _rms(series[:, -20:])

    counts = ((np.abs(series[:, :TERMS]) > 3 * noise[:, None]) * _ORDERS[1 : TERMS + 1]).max(axis=1)
    series = series[:, :TERMS] * (_ORDERS[:TERMS] < counts[:, None])
    errors = np.maximum(2 * residuals, 20 * noise) + 2 * EPSILON * sizes / units
    # Noise adds up in squares over the kept terms, and the next ones may hide in it.
    has_left, has_right, k = starts > limits[0], ends < limits[1], counts + 1.0
    steepest = k * np.minimum(k, INNER_SLOPE)
    gains = 2 * noise * steepest * (2 * np.sqrt(k) + 6) / np.maximum(errors, 1e-300)
    for left, right in (0, 0), (0, 1), (1, 0), (1, 1):
        own = (has_left == left) & (has_right == right)
        series[own] = series[own] @ _restriction(left * _OVERLAP, right * _OVERLAP)
    rounding, residuals, errors = rounding * units, residuals * units, errors * units
    series, end_gains = series * units[:, None], k * k / steepest
    return PanelSeries(
        starts, ends, series, is_flat, sizes, rounding, residuals, errors, gains, end_gains
    )
