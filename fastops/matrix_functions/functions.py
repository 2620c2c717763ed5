"""The functions that are applied to a Hermitian matrix, and how they pass on its errors.

Each is `scale` times a function whose largest size on `interval` is 1. Errors and norms are those
of the latter. Throughout, v is the norm of an operand, and u is the norm of its result.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants._core.runtime.checks import MAX_TOL, Array, Floats
from fastops.matrices.forms.hermitian import Explicit
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import Pencil, reach

MAX_DEGREE = 4 * 10**6  # of the polynomial for a real function
MAX_PHASE = 1e9  # the most that t * width / 2 may be, which is about the number of products
NO_PHASE = 1e-18  # Below this t * width / 2, all energies get the same phase.


class ScalarFunction:
    """What a method has to know of f. It is real, except for a `Rotation`."""

    interval: Interval
    scale = 1.0
    steepness: float  # the norm of the matrix times the largest slope
    references = 1.0, 1.0  # the least and the most that `reference` is, for v = 1
    steps = 1  # It is applied as the product of this many factors,
    runs = 1  # and these form this many runs of equal ones.

    @property
    def radius(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2

    @property
    def centre(self) -> float:
        return self.interval[0] + self.radius

    def __call__(self, x: Floats) -> Array:
        raise NotImplementedError

    def at_offsets(self, offsets: Floats) -> Array:
        """f(interval[0] + offsets)."""
        return self(self.interval[0] + offsets)

    def signs(self, count: int) -> Floats:
        """Of its derivatives, from the 0th on."""
        return np.resize([1.0, -1.0], count)

    def degree(self, error: float) -> float:
        """A generous estimate for a polynomial with this error, in each step."""
        raise NotImplementedError

    def reference(self, v: Any, u: Any) -> Any:
        """What `tol` is relative to."""
        return v * self.references[0]

    def perturbation(self, v: Any, u: Any) -> Any:
        """A relative change d of the matrix and the operand moves the result by d times this."""
        return (1 + self.steepness) * v

    def _skew_error(self, size: float, v: Any, u: Any) -> Any:
        """The error from leaving out a skew-Hermitian part of this norm."""
        raise NotImplementedError

    def _imaginary_error(self, real: Floats, imaginary: Floats) -> float:
        """The error, in the terms of `tol`, from leaving out the imaginary parts of a diagonal."""
        raise NotImplementedError

    def asymmetry_error(self, pencil: Pencil) -> Callable[[Any, Any], Any]:
        """The error from taking the user's matrix for Hermitian, as a function of v and u."""
        if not (size := pencil.asymmetry):
            return lambda v, u: 0.0
        if (imaginary := pencil.imaginary_parts()) is None:
            return functools.partial(self._skew_error, size)
        assert isinstance(pencil.matrix, Explicit)
        share = self._imaginary_error(pencil.matrix.diagonal, imaginary)
        return lambda v, u: share * self.reference(v, u)

    def explain_floor(self, least: float, lucky: float, hint: str) -> str:
        """The end of "tol is below", with the least tols for the worst and the best operand."""
        advice = f"a tol that works is {least:g}" if least <= MAX_TOL else "no tol is enough"
        if lucky < min(least / 2, MAX_TOL):
            advice += f" for the worst operand, and {lucky:g} for the best"
        return f"the rounding floor for this A{hint}; {advice}"


class Rotation(ScalarFunction):
    """exp(-i t x). The steps may miss the times that were asked for by `time_error`."""

    def __init__(
        self, t: float, interval: Interval, steps: int = 1, runs: int = 1, time_error: float = 0.0
    ) -> None:
        self.t, self.interval, self.steps, self.runs = t, interval, steps, runs
        self.duration, self.time_error = abs(t), time_error
        self.steepness = self.duration * reach(interval)
        self.omega = self.duration * self.radius

    def on(self, interval: Interval) -> "Rotation":
        return Rotation(self.t, interval, self.steps, self.runs, self.time_error)

    def __call__(self, x: Floats) -> Array:
        return np.exp(-1j * self.t * x)

    def degree(self, error: float) -> float:
        omega, depth = self.omega / self.steps, max(-math.log(max(error / self.steps, 1e-19)), 1.0)
        return omega + (depth**2 * omega) ** (1 / 3) + 3

    def asymmetry_error(self, pencil: Pencil) -> Callable[[Any, Any], Any]:
        growth = math.expm1(min(pencil.asymmetry * self.duration, 1.0))
        return lambda v, u: growth * v

    def explain_floor(self, least: float, lucky: float, hint: str) -> str:
        cause = f"over a time of {self.duration:.3g}; shorten the time"
        if self.steps > 100:
            cause = f"of {self.steps} steps; ask for fewer times, or a shorter one"
        advice = f"the least is {least:g}" if least <= MAX_TOL else "no tol is enough"
        return f"the rounding error {cause}{hint}; {advice}"


class Power(ScalarFunction):
    """x**p, with `tol` relative to the result."""

    def __init__(self, p: float, interval: Interval) -> None:
        self.p, self.interval = p, interval
        self.condition, self.scale = interval[1] / interval[0], interval[p > 0] ** p
        self.steepness = abs(p) * self.condition ** (1 if p < 0 else max(1 - p, 0))
        self.references = max(self.condition ** -abs(p), 1e-140), 1.0

    def __call__(self, x: Floats) -> Floats:
        return x**self.p / self.scale

    def signs(self, count: int) -> Floats:
        return np.cumprod(np.append(1, np.sign(self.p - np.arange(count - 1))))

    def degree(self, error: float) -> float:
        depth = 3 - math.log(error) + 4 * max(-self.p - 1, 0)
        return 4 + max(self.p, 0) + depth * math.sqrt(self.condition) / 2

    def reference(self, v: Any, u: Any) -> Any:
        return u

    def perturbation(self, v: Any, u: Any) -> Any:
        """From the divided differences of x**p, and for p < -1 from Hölder's inequality."""
        if self.p > 0:
            return super().perturbation(v, u)
        share = 1 / max(abs(self.p), 1)
        return self.steepness * v ** (1 - share) * u**share + v

    def _skew_error(self, size: float, v: Any, u: Any) -> Any:
        change = size / self.interval[1]
        second_order = min(change * self.p, 1) * (self.p > 1)
        return change * (self.perturbation(v, u) - v) * (1 + second_order)

    def _imaginary_error(self, real: Floats, imaginary: Floats) -> float:
        return math.expm1(min(abs(self.p) * float((imaginary / real).max()), 1.0))


class Decay(ScalarFunction):
    """exp(-t x), with `tol` relative to the operand, or if `is_scaled` to `scale` times that."""

    def __init__(self, t: float, interval: Interval, is_scaled: bool = False) -> None:
        self.t, self.interval = t, interval
        self.scale, self.steepness = math.exp(-t * interval[0]), t * reach(interval)
        if not is_scaled:
            self.references = (1 / max(self.scale, 1e-100),) * 2

    def __call__(self, x: Floats) -> Floats:
        return self.at_offsets(x - self.interval[0])

    def at_offsets(self, offsets: Floats) -> Floats:
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(-self.t * offsets)

    def degree(self, error: float) -> float:
        depth = 1 - math.log(error)
        return 4 + depth / 2 + math.sqrt(depth * self.t * (self.interval[1] - self.interval[0]))

    def _skew_error(self, size: float, v: Any, u: Any) -> Any:
        return self.t * size * v

    def _imaginary_error(self, real: Floats, imaginary: Floats) -> float:
        with np.errstate(under="ignore", over="ignore"):
            turns = np.minimum(self.t * imaginary, 2)
        return float((turns * self(real)).max()) / self.references[0]
