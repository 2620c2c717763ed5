"""What is to be approximated, where, and in which norm.

Every problem has one form: minimise the largest of weight(x) |1 - s(x) / f(x)| on [start, end],
with start > 0. The weight is scaled to a maximum of 1, and `unit` converts errors back.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from approximants._core.runtime.checks import Floats

LEAST_NOISE = 4e-16
Curve = tuple[Floats, Floats, Floats]  # values, and their two derivatives by log x


@dataclass(frozen=True)
class _Interval:
    start: float
    end: float

    @property
    def span(self) -> float:
        """log(end / start)."""
        growth = (self.end - self.start) / self.start
        return math.log1p(growth) if growth < 1e300 else math.log(self.end) - math.log(self.start)

    def with_span(self, span: float) -> Self:
        return replace(self, end=self.start * math.exp(span))

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.start), self.end)


@dataclass(frozen=True)
class PowerProblem(_Interval):
    """f = x**-alpha, in a weight that goes like x**-falloff.

    `falloff` is 0 for the relative error and alpha for the absolute one. The approximant is a sum
    of exponentials plus a polynomial with `monomials` coefficients.
    """

    alpha: float
    falloff: float = 0.0
    monomials: int = 0
    noise: ClassVar[float] = 0.0
    origin: ClassVar[float] = 0.0

    @property
    def pivot(self) -> float:
        """Where the weight is 1."""
        return self.start if self.falloff >= 0 else self.end

    @property
    def unit(self) -> float:
        return self.pivot**-self.falloff

    def weight(self, x: Floats) -> Floats:
        return (x / self.pivot) ** -self.falloff

    def weigh(self, x: Floats, curve: Curve) -> Curve:
        """From the relative error to the weighted one."""
        if not self.falloff:
            return curve
        (value, slope, bend), weight = curve, self.weight(x)
        first = slope - self.falloff * value
        return weight * value, weight * first, weight * (bend - self.falloff * (slope + first))


@dataclass(frozen=True)
class FunctionProblem(_Interval):
    """A completely monotone f that is known only through its float64 values.

    The solver's variable is x - origin. That is positive, and f varies on the scale of `start`.
    The absolute error is multiplied by norm(x), or by 1 / f(x) if `norm` is None.
    """

    function: Callable[[Floats], Floats]
    norm: Callable[[Floats], Floats] | None
    interval: tuple[float, float]  # the caller's
    origin: float
    unit: float
    noise: float = LEAST_NOISE  # the rounding in the weighted values
    alpha: ClassVar[float] = 0.0
    monomials: ClassVar[int] = 0

    @property
    def drift(self) -> float:
        """The solver fits f(x) exp(-drift x), so its exponents are t + drift.

        That keeps their logarithms finite where f holds a constant, whose exponent is 0.
        """
        return 2.0 ** math.floor(math.log2(0.25 / self.end))

    def evaluate(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The points nearest to x that the caller can represent, and f and the weight there."""
        theirs = np.clip(x + self.origin, *self.interval)
        values = self.function(theirs)
        weight = np.ones(len(x)) if self.norm is None else values * self.norm(theirs) / self.unit
        return theirs - self.origin, values, weight


RemezProblem = PowerProblem | FunctionProblem
