"""Whether samples carry noise.

A filter that cancels the signal leaves the noise. Differences cancel what is smooth, and the last
singular vectors of a Hankel matrix cancel a sum of exponentials. What a filter leaves bounds the
noise. Where a longer filter leaves no less, it is the noise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array, Floats

from .hankel.anchored_sum import Fit, Target
from .hankel.search import first_rows

_FAINT = 1e-7  # of the largest value: a little above the rounding of float32
_ROUNDING = 1e-14  # of the largest value: what the evaluation of a function in float64 may leave
_ORDER = 14  # of differences
_FEW = 40  # samples


class Noise(NamedTuple):
    level: float  # no less than about its standard deviation
    is_seen: bool  # or else `level` may be signal that too few samples could not cancel
    peak: float

    @property
    def is_evident(self) -> bool:
        return self.is_seen and self.level > _FAINT * self.peak

    def matters_to(self, fit: Fit, is_even: bool) -> bool:
        """Whether it may be a fair part of what this fit leaves."""
        # At even times, prediction would have shown the noise under so close a fit.
        if is_even and not self.is_seen and fit.error < _FAINT * self.peak:
            return False
        return self.level > max(_ROUNDING * self.peak, fit.error / 200)


def are_rounded_readings(values: Array) -> bool:
    """Whether they are rounded to six digits or fewer, and too few for a filter to show that."""
    if len(values) >= _FEW:
        return False
    return all(float(f"{part:.5e}") == part for part in np.append(values.real, values.imag))


def _windows(target: Target, width: int, count: int) -> Array:
    """The rows of some stretches of this width; more than `count`, if there are so many."""
    starts = first_rows(target.take(np.s_[: len(target.x) - width + 1]), count // 4)
    return starts[:, None] + np.arange(width)


def _divided_difference(x: Floats, values: Array, peak: float) -> float:
    """The size of the highest one in each row, scaled so that white noise keeps its own."""
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    factors = 1 / (x[:, :, None] - x[:, None] + np.eye(x.shape[1])).prod(axis=2)
    left = np.abs((factors * values).sum(axis=1)) / np.linalg.norm(factors, axis=1)
    # The median passes over a kink. It is of relative sizes, as noise may decay with the signal.
    typical = peak * np.median(left / np.abs(values).max(axis=1))
    return float(np.nan_to_num(min(typical, np.sqrt(np.mean(left**2))), nan=np.inf))


def _by_differences(target: Target, peak: float, is_even: bool) -> Iterator[Noise]:
    if (order := min(_ORDER, len(target.x) - 4)) < 3:
        return
    rows = _windows(target, order + 1, 100)
    rows = rows[(target.values[rows[:, 1:-1]] != target.values[rows[:, 1:2]]).any(axis=1)]
    if not len(rows):
        return
    x, values = target.x[rows], target.values[rows]
    for places in [x] if is_even else [x, np.log(x + target.x[1]), rows.astype(float)]:
        level = _divided_difference(places, values, peak)
        shorter = _divided_difference(places[:, 1:-1], values[:, 1:-1], peak)
        yield Noise(level, level > shorter / 2, peak)


def _by_prediction(target: Target, peak: float, terms: int) -> Iterator[Noise]:
    if (columns := min(len(target.x) // 2, terms + 40)) < 2:
        return
    matrix = target.values[_windows(target, columns, 3 * columns)]
    for axis in 1, 0:
        matrix /= np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), 1e-300)
    *_, before, last = np.linalg.svd(matrix, compute_uv=False).tolist()
    level = peak * last / (math.sqrt(len(matrix)) - math.sqrt(columns - 1))
    yield Noise(level, last > before / 6, peak)


def estimate_noise(target: Target, terms: int, is_even: bool) -> Noise:
    peak = float(np.abs(target.values).max())
    # Values that have settled at an end, as counts do at 0, would pass for exact ones.
    moves = (
        np.abs(target.values - target.values[0]),
        np.abs(target.values - target.values[-1])[::-1],
    )
    first, last = (int((move > _FAINT * move.max()).argmax()) for move in moves)
    part = target.take(np.s_[max(first - 1, 0) : len(target.x) - max(last - 1, 0)])
    part = part._replace(x=part.x - part.x[0])
    found = [Noise(peak, False, peak), *_by_differences(part, peak, is_even)]
    if is_even and min(found).level > _ROUNDING * peak:
        found += _by_prediction(part, peak, terms)
    level = min(found).level
    return Noise(level, any(n.is_seen and n.level < 20 * level for n in found), peak)
