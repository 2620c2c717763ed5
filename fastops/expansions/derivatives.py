"""The derivative of a kernel, as a kernel that the plans on the line take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Floats
from fastops.kernels import _Listed, _Logarithm, _Periodic, _Pole

from .differences import Kernel, probe

_LARGEST_LOG = 553.0  # of a power law's values
_WITNESSES = np.outer([1, -1], 0.77 * 3.0 ** -np.arange(24)).ravel()  # shares of the span


@dataclass(frozen=True, repr=False)
class _ListedSlope(_Listed):
    """It has the name and the arguments of its `kernel`."""

    kernel: _Listed

    @property
    def parity(self) -> float:
        return -self.kernel.parity

    def _values(self, d: Floats) -> Floats:
        return self.kernel._slopes(d)

    def __reduce__(self) -> tuple[Any, ...]:
        return derivative, (self.kernel,)

    def __repr__(self) -> str:
        return f"the slope of {self.kernel}"


class PoleSlope(_ListedSlope, _Pole):
    """Of a power law, of Yukawa's kernel, or of the logarithm."""

    @property
    def _power(self) -> float:
        return self.kernel.alpha if isinstance(self.kernel, _Pole) else 0.0

    @property
    def alpha(self) -> float:
        return self._power + 1

    @property
    def factor(self) -> float:
        return -self._power or 1.0

    @property
    def drift(self) -> float:
        return abs(self.alpha - 1 - self._power) * _LARGEST_LOG / self.alpha


class PeriodicSlope(_ListedSlope, _Periodic):
    @property
    def unit(self) -> float:
        """The least that its errors are relative to. For Dirichlet's kernel, nearly its peak."""
        units = {"dirichlet": 1.37 * (2 * self.order + 1), "cot": math.pi, "log_sin2": 2.0}
        return units[self.name] / self.period


class SumSlope:
    """Of an `ExpSum` of the distance: `terms` of the distance, times the sign of d."""

    def __init__(self, kernel: ExpSum) -> None:
        with np.errstate(over="ignore"):
            weights = -kernel.weights * kernel.exponents
        if not np.isfinite(weights).all():
            raise ValueError("the kernel's slope overflows float64; rescale the kernel")
        self.kernel, self.terms = kernel, ExpSum(weights, kernel.exponents, origin=kernel.origin)

    def __call__(self, d: Floats) -> Any:
        return np.sign(d) * self.terms(np.abs(d))


class Slope:
    """Of a kernel whose slope must be fitted. Only `expand_slope` finds its values."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    def __call__(self, d: Floats) -> Any:
        raise NotImplementedError


def derivative(kernel: Kernel) -> Kernel:
    if isinstance(kernel, _Pole | _Logarithm):
        return PoleSlope(kernel.name, kernel.arguments, kernel)
    if isinstance(kernel, _Periodic):
        return PeriodicSlope(kernel.name, kernel.arguments, kernel)
    return SumSlope(kernel) if isinstance(kernel, ExpSum) else Slope(kernel)


def derivative_later(kernel: Kernel, points: list[Floats], tol: float) -> Callable[[], Kernel]:
    """A call for the `derivative`, which refuses a function that has changed in the meantime."""
    if isinstance(kernel, _Listed | ExpSum | SumSlope | Slope) or not all(map(len, points)):
        return lambda: derivative(kernel)
    low, high = min(float(x.min()) for x in points), max(float(x.max()) for x in points)
    d = np.append((high - low) * _WITNESSES, points[-1][0] - points[0][-1])
    before = probe(kernel, d).copy()
    sizes = np.abs(before[np.isfinite(before)])
    level = float(np.median(sizes)) if len(sizes) else 0.0

    def checked_derivative() -> Kernel:
        if not np.allclose(probe(kernel, d), before, 2 * tol, 2 * tol * level, equal_nan=True):
            raise ValueError(
                "kernel gives other values than when the operator was made, as a function does "
                "whose parameters have changed; make a new KernelSum"
            )
        return derivative(kernel)

    return checked_derivative
