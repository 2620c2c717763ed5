"""The real functions of a Hermitian matrix, and how they pass on its rounding errors.

Each is `scale` times a function whose peak on `interval` is 1. Errors and norms are those of the
latter: v is the norm of an operand, and u that of its result.
"""

import math
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Floats
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import reach


class Function:
    interval: Interval
    scale: float
    steepness: float  # the norm of the matrix times the largest slope
    references: tuple[float, float]  # the least and the most that `reference` is, for v = 1

    def __call__(self, x: Floats) -> Floats:
        raise NotImplementedError

    def at_offsets(self, offsets: Floats) -> Floats:
        """From the start of the interval."""
        return self(self.interval[0] + offsets)

    def reference(self, v: Any, u: Any) -> Any:
        """What `tol` is relative to."""
        raise NotImplementedError

    def drift(self, v: Any, u: Any) -> Any:
        """The error from changing the matrix and the operand, over the relative change."""
        return (1 + self.steepness) * v

    def skew_error(self, size: float, v: Any, u: Any) -> Any:
        """The error from leaving out a skew-Hermitian part of this norm."""
        raise NotImplementedError

    def imaginary_error(self, real: Floats, imaginary: Floats) -> float:
        """That from leaving out the imaginary parts of a diagonal, in the terms of `tol`."""
        raise NotImplementedError

    def signs(self, count: int) -> Floats:
        """Of its derivatives, from the 0th on."""
        return np.resize([1.0, -1.0], count)

    def degree(self, error: float) -> float:
        """About that of a polynomial with this error, and rather more than less."""
        raise NotImplementedError


def power_drift(p: float, condition: float, v: Any, u: Any) -> Any:
    """From the divided differences of x**p, and for p < -1 from Hölder's inequality."""
    if p > 0:
        return (1 + p * condition ** max(1 - p, 0)) * v
    share = 1 / max(abs(p), 1)
    return abs(p) * condition * v ** (1 - share) * u**share + v


class Power(Function):
    def __init__(self, p: float, interval: Interval) -> None:
        self.p, self.interval = p, interval
        self.condition, self._peak = interval[1] / interval[0], interval[p > 0]
        self.scale = self._peak**p
        self.steepness = abs(p) * self.condition ** (1 if p < 0 else max(1 - p, 0))
        self.references = max(self.condition ** -abs(p), 1e-140), 1.0

    def __call__(self, x: Floats) -> Floats:
        return x**self.p / self.scale

    def reference(self, v: Any, u: Any) -> Any:
        return u

    def drift(self, v: Any, u: Any) -> Any:
        return power_drift(self.p, self.condition, v, u)

    def skew_error(self, size: float, v: Any, u: Any) -> Any:
        change = size / self.interval[1]
        return change * (self.drift(v, u) - v) * (1 + min(change * self.p, 1) * (self.p > 1))

    def imaginary_error(self, real: Floats, imaginary: Floats) -> float:
        return math.expm1(min(abs(self.p) * float((imaginary / real).max()), 1.0))

    def signs(self, count: int) -> Floats:
        return np.cumprod(np.append(1, np.sign(self.p - np.arange(count - 1))))

    def degree(self, error: float) -> float:
        depth = 3 - math.log(error) + 4 * max(-self.p - 1, 0)
        return 4 + max(self.p, 0) + depth * math.sqrt(self.condition) / 2


class Decay(Function):
    def __init__(self, t: float, interval: Interval) -> None:
        self.t, self.interval = t, interval
        self.scale, self.steepness = math.exp(-t * interval[0]), t * reach(interval)
        self.references = (1 / max(self.scale, 1e-100),) * 2

    def __call__(self, x: Floats) -> Floats:
        return self.at_offsets(x - self.interval[0])

    def at_offsets(self, offsets: Floats) -> Floats:
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(-self.t * offsets)

    def reference(self, v: Any, u: Any) -> Any:
        return v * self.references[0]

    def skew_error(self, size: float, v: Any, u: Any) -> Any:
        return self.t * size * v

    def imaginary_error(self, real: Floats, imaginary: Floats) -> float:
        with np.errstate(under="ignore", over="ignore"):
            turns = np.minimum(self.t * imaginary, 2)
        return float((turns * self(real)).max()) / self.references[0]

    def degree(self, error: float) -> float:
        depth = 1 - math.log(error)
        return 4 + depth / 2 + math.sqrt(depth * self.t * (self.interval[1] - self.interval[0]))
