"""The approximation problem, and the error curve of a sum for it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.checks import Floats
from ..numerics.machine import aligned_empty
from . import loops


@dataclass(frozen=True)
class Problem:
    """Minimise the largest of |1 - x**alpha s(x)| (x / start)**-fade on [start, end].

    `fade` is 0 for the relative error. It is alpha for the absolute error, which is then
    measured in units of start**-alpha.
    """

    alpha: float
    fade: float
    start: float
    end: float

    @property
    def span(self) -> float:
        """log(end / start)."""
        return math.log1p((self.end - self.start) / self.start)

    def with_span(self, span: float) -> "Problem":
        return replace(self, end=self.start * math.exp(span))

    def weight(self, x: Floats) -> Floats:
        return (x / self.start) ** -self.fade


def _padded(x: Floats) -> Floats:
    padded = np.empty(-(-len(x) // loops.WIDTH) * loops.WIDTH)
    padded[: len(x)], padded[len(x) :] = x, x[-1]
    return padded


def _logarithms(x: Floats) -> Floats:
    out = np.empty((2, 1, len(x)))
    loops.logarithms(x, out, np.empty((2, 1, loops.WIDTH)))
    return out


class Terms:
    """A sum with positive coefficients in double-double: parts[high or low, log w or t, term]."""

    def __init__(self, parts: Floats) -> None:
        self.parts = parts

    @classmethod
    def from_floats(cls, weights: Floats, exponents: Floats) -> "Terms":
        parts = np.zeros((2, 2, len(weights)))
        parts[:, 0] = _logarithms(_padded(weights))[:, 0, : len(weights)]
        parts[0, 1] = exponents
        return cls(parts)

    @classmethod
    def from_logs(cls, log_weights: Floats, log_exponents: Floats) -> "Terms":
        parts = np.zeros((2, 2, len(log_weights)))
        parts[0] = log_weights, np.exp(log_exponents)
        return cls(parts)

    def logs(self) -> tuple[Floats, Floats]:
        return self.parts[0, 0], np.log(self.exponents)

    def __len__(self) -> int:
        return self.parts.shape[2]

    @property
    def exponents(self) -> Floats:
        return self.parts[0, 1]

    def to_floats(self) -> tuple[Floats, Floats]:
        """The weights and exponents, correctly rounded."""
        rough = np.exp(self.parts[0, 0])
        missing = (self.parts - Terms.from_floats(rough, self.exponents).parts)[:, 0].sum(axis=0)
        return rough + rough * missing, self.exponents

    def moved(self, step: Floats) -> "Terms":
        """The sum with step[2 m] added to log w and step[2 m + 1] to log t, for each term m."""
        high, low = self.parts
        change = low + np.array([step[::2], high[1] * np.expm1(step[1::2])])
        moved = high + change
        part = moved - high
        return Terms(np.array([moved, (high - (moved - part)) + (change - part)]))


class Samples:
    """A sum's terms at some points, from which its error and a Newton step follow."""

    def __init__(self, problem: Problem, terms: Terms, x: Floats) -> None:
        self._problem, self._terms, self._count, self._x = problem, terms, len(x), _padded(x)
        # Three more columns hold the level, the right side and the scratch of `levelling_step`.
        self._table = aligned_empty((2, 2 * len(terms) + 3, len(self._x)))
        block = np.empty((2, 1, loops.WIDTH))
        loops.tabulate(
            problem.alpha, terms.parts, self._x, _logarithms(self._x), self._table, block
        )

    def _relative_errors(self, step: Floats | None) -> Floats:
        if step is None:
            step = np.zeros((2, 1, 2 * len(self._terms)))
        out = np.empty((2, 3, len(self._x)))
        loops.relative_errors(
            self._problem.alpha, self._terms.parts, step, self._x, self._table, out
        )
        return out

    def errors(self, step: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """The weighted error and its two derivatives by log x, after a step along the tangent."""
        value, slope, bend = self._relative_errors(step)[0, :, : self._count]
        fade = self._problem.fade
        if not fade:
            return value, slope, bend
        weight = self._problem.weight(self._x[: self._count])
        first = slope - fade * value
        return weight * value, weight * first, weight * (bend - fade * (slope + first))

    def levelling_step(self, precise: bool) -> tuple[Floats, float]:
        """Newton's step towards errors of equal size and alternating sign, and that size.

        These are equations (4.4) of Hackbusch (2019), on 2 k + 1 points. The samples are spent.
        """
        size, system = self._count, self._table
        system[:, size] = self._relative_errors(None)[:, 0]
        system[:, size - 1] = 0.0
        system[0, size - 1, :size] = 1 / self._problem.weight(self._x[:size])
        system[0, size - 1, 1::2] *= -1
        loops.eliminate(system, size, precise)
        return system[:, size : size + 1, : size - 1].copy(), float(system[0, size, size - 1])
