"""`ExpSum`, the sum of exponentials."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import polynomial as polynomials
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import Array, check_count, check_numbers, check_real

from .sums import Sum


class ExpSum(Sum):
    """The immutable sum ``s(x) = sum(weights * exp(-exponents * (x - origin)))``.

    Sums can be added, subtracted and multiplied, with each other and with numbers. The result
    keeps the interval that they share, and its `error` is None.

    Parameters
    ----------
    weights, exponents : array_like, shape (k,)
        Finite numbers, real or complex.
    origin : float, optional

    Attributes
    ----------
    weights, exponents : ndarray
        Read-only, of float64 or complex128.
    origin : float
    polynomial : ndarray
        Empty unless a polynomial part was asked for. Then ``s(x)`` includes
        ``sum(polynomial[n] * x**n)``.
    interval : tuple of float or None
        Where the sum approximates its target.
    error : float or None
        The largest error on `interval`, measured for the stored coefficients in higher precision.
        Evaluating ``s(x)`` in float64 adds its own rounding, a few times ``1e-16 * s(x)``.
    relative : bool
        Whether `error` and `lower_bound` are relative to the target.
    weight_power : float or None
        If not None, they are those of ``x**weight_power * (f(x) - s(x))``.
    lower_bound : float or None
        For a best sum: no sum of this length has a smaller error.
    alternation_points, interpolation_points : ndarray or None
        For a best sum, before it was rounded: the 2 k + 1 extrema of its error, and the 2 k zeros.
        Each coefficient of a polynomial part adds one.
    saturation_ratio : float or None
        Hackbusch's R*, if the interval reaches past it: the last alternation point over the start
        of the interval. Every longer interval has the same best sum.
    norm : str
        What was minimised: "max", or "squares" if `fit_samples` fitted noisy samples by least
        squares. `error` is the largest error for both. `fit_laplace` may be asked for "L1" or a
        "custom" norm, and `error` is then in that.
    corner, taylor_terms : complex and int, or None
        The parameters that `fit_laplace` used.
    precise : object or None
        With ``digits=``, the same sum in mpmath numbers. It is callable, and has its own
        `weights`, `exponents`, `polynomial`, `error` and `digits`.

    Examples
    --------
    >>> s = ExpSum([2, 1], [0.5, 3])
    >>> len(s), float(s(0)), len(s * s)
    (2, 3.0, 3)
    """

    __module__ = "approximants"
    _kind = "ExpSum"
    _variable, _power = "x", 1

    def __init__(self, weights: ArrayLike, exponents: ArrayLike, *, origin: float = 0.0) -> None:
        super().__init__(weights, exponents)
        self._set_fields(origin=check_real("origin", origin))

    def _argument(self, x: Array) -> Array:
        return x - self.origin

    def derivative(self, order: int = 1) -> "ExpSum":
        """The derivative of this order, from 1 to 1000, as a sum."""
        order = check_count("order", order, 1000)
        weights = self.weights
        with np.errstate(all="ignore"):
            for _ in range(order):
                weights = weights * -self.exponents
        polynomial = self.polynomial[order:]
        if len(polynomial):
            polynomial = polynomials.polyder(self.polynomial, order).astype(float)
        return self._derived(weights, self.exponents, polynomial=polynomial)

    def laplace(self, z: ArrayLike) -> Any:
        """The Laplace transform, the integral of ``exp(-z x) s(x)`` over x from 0 to infinity.

        Where that diverges, this is its analytic continuation, with poles at ``-exponents``.

        Examples
        --------
        >>> float(ExpSum([3], [2]).laplace(1))
        1.0
        """
        z = check_numbers("z", z)
        weights = self.weights * np.exp(self.exponents * self.origin)
        values = np.zeros(z.shape, np.result_type(z, weights))
        for weight, exponent in zip(weights, self.exponents, strict=True):
            values += weight / (z + exponent)
        for n, coefficient in enumerate(self.polynomial):
            values += coefficient * math.factorial(n) / z ** (n + 1)
        return (values.real if self._is_real and z.dtype.kind == "f" else values)[()]
