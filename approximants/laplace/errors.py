"""The error of a sum: against f on the half line, or else against F on the imaginary axis.

Both take even points in each octave, as many as the terms that count there need.
"""

import math
from typing import Any

import numpy as np
from flint import acb, arb

from approximants._core.arithmetic.peaks import find_peaks
from approximants._core.runtime.checks import EPSILON, Floats, check_real
from approximants.results.approximant import outline

from .fraction import BallSum
from .parameters import NormChoice
from .target import HalfLineFunction, Transform, octave_points

_MOST_POINTS = 2**14  # in an octave
_ZOOMS, _PEAKS = 14, 4


def _count(wanted: float, least: int) -> int:
    return max(2 ** math.ceil(math.log2(max(wanted, 1))), least)


class HalfLineNorm:
    """The norm of f - s on [0, inf). `start` is f(0)."""

    def __init__(self, f: HalfLineFunction, start: Any, norm: NormChoice) -> None:
        self._f, self._start, self._norm = f, start, norm
        self.unit = f.mass if norm == "L1" else f.peak

    def _octave(self, terms: BallSum, k: int, count: int) -> Floats:
        """In multiprecision, where each point takes one product for each term."""
        table = np.empty((count, len(terms.weights)), object)
        table[:] = [(rate * -(2.0**k / count)).exp() for rate in terms.exponents]
        table[0] = terms.weights * table[0] ** count
        sums = np.multiply.accumulate(table).sum(axis=1)
        return (self._f.octave(k, count)[0] - sums).astype(complex).real

    def _at(self, terms: BallSum, x: float) -> float:
        value = sum((w * (rate * -x).exp() for w, rate in zip(*terms, strict=True)), acb(0))
        return float((self._f(x) if x else self._start) - value.real)

    def _curve(
        self, terms: BallSum, level: float, is_final: bool, density: int = 0
    ) -> tuple[Floats, Floats]:
        f, (weights, rates) = self._f, terms.floats()
        density = density or (32 if is_final else 3 if isinstance(self._norm, str) else 6)
        shortest = min(f.scale, 1 / np.abs(rates).max())
        lives = np.log(np.abs(weights) / (1e-5 * level)) / rates.real
        last = f.end if is_final else f.last_octave(1e-3 * level * f.scale)
        last = max(last, math.frexp(max(lives.max(), f.scale))[1])
        points, errors = [np.zeros(1)], [np.array([self._at(terms, 0.0)])]
        for k in range(math.frexp(shortest)[1] - (50 if is_final else 7), last):
            is_alive = lives > 2.0**k
            is_near = is_final and 2.0**-12 * shortest < 2.0**k < max(lives.max(), 2**15 * f.scale)
            least = (64 if is_alive.any() else 16) if is_near else 2 + 2 * (2.0**k > shortest)
            least = max(least, 16 * (f.scale / 4 < 2.0**k < 2**10 * f.scale))
            is_faint = np.abs(weights) @ np.exp(-rates.real * 2.0**k) < level / 10
            pace = min(density, 6) if is_faint else density
            count = _count(pace * 2.0**k * np.abs(rates[is_alive]).max(initial=0) / np.pi, least)
            x = octave_points(k, min(count, _MOST_POINTS))
            pace = pace * len(x) // count  # the points that are left for a half wave
            values = f.octave(k, len(x))[1] if k < f.end else np.zeros(len(x))
            parts = np.exp(-np.outer(x, rates[is_alive])) * weights[is_alive]
            noise = (np.abs(parts[0]) * (2 + np.abs(rates[is_alive]) * x[-1])).sum() * EPSILON
            if pace < 2:  # A term rings for too long to follow.
                errors.append(np.abs(values) + np.abs(parts).sum(axis=1))
            elif noise > level * (1e-4 if is_final else 0.03) and k < f.end:
                errors.append(self._octave(BallSum(*(part[is_alive] for part in terms)), k, len(x)))
            else:
                errors.append(values - parts.sum(axis=1).real)
            errors[-1] /= math.cos(math.pi / 2 / max(pace, 2)) if count > len(x) else 1
            points.append(x)
        return np.concatenate(points), np.concatenate(errors)

    def outline(self, terms: BallSum, level: float) -> Floats:
        x, errors = self._curve(terms, level, False, 12)
        last = np.flatnonzero(np.abs(errors) >= 1e-3 * np.abs(errors).max())[-1] + 2
        return outline(x[:last], errors[:last])

    def _zoom(self, terms: BallSum, x: Floats, sizes: Floats) -> float:
        """The largest error, from a closer look at the highest peaks. One at a kink is sharp."""
        peaks, largest = find_peaks(sizes), sizes.max()
        for i in peaks[(peaks > 0) & (peaks < len(x) - 1)][:_PEAKS]:
            middle, top, reach = float(x[i]), sizes[i], float(x[i + 1] - x[i]) / 2
            for _ in range(_ZOOMS):
                trials = [(abs(self._at(terms, p)), p) for p in (middle - reach, middle + reach)]
                (top, middle), reach = max((top, middle), *trials), reach / 2
            largest = max(largest, top)
        return float(largest)

    def measure(self, terms: BallSum, level: float, is_final: bool) -> tuple[float, float]:
        """The error in the norm, and the largest error. `level` is a low estimate of the latter."""
        x, errors = self._curve(terms, level, is_final)
        sizes = np.abs(errors)
        largest = float(sizes.max())
        if self._norm == "max":
            error = 1.002 * self._zoom(terms, x, sizes) if is_final else largest
        elif isinstance(self._norm, str):
            error = 1.005 * float(np.trapezoid(sizes, x))
        else:
            error = check_real("the result of norm", self._norm(x, errors))
        return error, largest


class ImaginaryAxisNorm:
    """max |f - s| <= integral of |F(iy) - R(iy)| dy / (2 pi), for the transform R of s: section 1.

    It diverges if f jumps. Sums are then compared by Parseval's integral, and have no bound.
    """

    def __init__(self, transform: Transform, start: Any, digits: int) -> None:
        self._transform, self._start, self._digits = transform, start, digits
        self._values: dict[float, Any] = {}
        self.unit = transform.peak
        far = (acb(0, y * 1e15 / transform.scale) for y in (1.0, 1.3, 1.7))
        self._jumps = max(float(abs(z * transform(z, 50) - start)) for z in far) > 1e-7 * self.unit

    def _misses(self, terms: BallSum, y: Floats, level: float) -> Floats:
        for point in set(y.tolist()) - self._values.keys():
            self._values[point] = self._transform(acb(0, point), self._digits)
        values, (weights, rates) = np.array([self._values[p] for p in y.tolist()]), terms.floats()
        z = 1j * y[:, None]
        parts = (weights / (z + rates) + weights.conj() / (z + rates.conj())) / 2
        if 30 * EPSILON * np.abs(parts).sum(axis=1).max() * y[0] < level:
            return np.abs(values.astype(complex) - parts.sum(axis=1))
        w, t = (np.append(part, [ball.conjugate() for ball in part]) for part in terms)
        sums = (w / (np.array([acb(0, p) for p in y.tolist()])[:, None] + t)).sum(axis=1)
        return np.abs((values - sums * arb(0.5)).astype(complex))

    def measure(self, terms: BallSum, level: float, is_final: bool) -> tuple[float, float]:
        rates, scale = terms.floats()[1], self._transform.scale
        if is_final and self._jumps:
            return math.inf, math.inf
        first = math.frexp(min(np.abs(rates).min(), 1 / scale))[1] - (40 if is_final else 6)
        last = math.frexp(max(np.abs(rates).max(), 1 / scale))[1] + (40 if is_final else 6)
        # A miss at 0 is a jump too. One more term takes it out, and its size is added.
        step = (self._start - terms.weights.sum().real).mid()
        terms = BallSum(
            np.append(terms.weights, acb(step)), np.append(terms.exponents, acb(1 / scale))
        )
        shares = []
        for k in range(first, last):
            nearest = np.abs(rates - 1j * np.clip(rates.imag, 2.0**k, 2.0 ** (k + 1))).min()
            least = (64 if first + 30 < k < last - 28 else 4) if is_final else 4
            count = _count((12 if is_final else 1.5) * 2.0**k / nearest, least)
            y = octave_points(k, min(count, _MOST_POINTS))
            misses = self._misses(terms, y + 2.0**k / len(y) / 2, 0 if is_final else level)
            share = (misses**2 if self._jumps else misses).mean() * 2.0**k / math.pi
            shares.append(math.inf if count > _MOST_POINTS else share)
        error = math.sqrt(sum(shares) / scale) if self._jumps else sum(shares) + abs(float(step))
        if is_final:
            is_summed = max(shares[-3:]) <= 1e-3 * error + self.unit * 10.0 ** (5 - self._digits)
            error = 1.05 * error if is_summed else math.inf
        return error, error
