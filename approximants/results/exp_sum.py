"""`ExpSum`, the sum of exponentials."""

from __future__ import annotations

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
        The point at which each term equals its weight.

    Attributes
    ----------
    weights, exponents : ndarray
        Read-only, of float64 or complex128.
    origin : float
        As given. A fit puts it near its interval, so that the weights stay in range.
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
        If not None, `error` and `lower_bound` are for ``x**weight_power * (f(x) - s(x))``.
    lower_bound : float or None
        For a best sum: no sum of this length has a smaller error.
    alternation_points, interpolation_points : ndarray or None
        For a best sum, before it was rounded: the 2 k + 1 extrema of its error, and the 2 k zeros.
        Each coefficient of a polynomial part adds one.
    saturation_ratio : float or None
        Hackbusch's R*, if the interval reaches past it: the last alternation point over the start
        of the interval. Every longer interval has the same best sum.
    norm : str
        What was minimised. It is "max", or "squares" for a fit to noisy samples; `error` is the
        largest error for both. From `fit_laplace` it may be "L1" or "custom", and `error` is then
        in that norm.
    corner : complex or None
        The end of the line of interpolation points that `fit_laplace` used.
    taylor_terms : int or None
        The number of Taylor coefficients that `fit_laplace` matched.
    precise : PreciseSum or None
        With ``digits=``, the same sum in mpmath numbers.

    Examples
    --------
    >>> from approximants import ExpSum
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

    def derivative(self, order: int = 1) -> ExpSum:
        """Differentiate the sum.

        Parameters
        ----------
        order : int, optional
            From 1 to 1000.

        Returns
        -------
        ExpSum
            It has the same `interval`, and its `error` is None.

        Examples
        --------
        >>> from approximants import ExpSum
        >>> ExpSum([3], [2]).derivative().weights.tolist()
        [-6.0]
        """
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
        r"""The Laplace transform of the sum.

        .. math:: F(z) = \int_0^\infty e^{-z x} s(x) dx

        Where the integral diverges, this is its analytic continuation, with poles at
        ``-exponents``.

        Parameters
        ----------
        z : array_like
            Real or complex points.

        Returns
        -------
        ndarray or scalar
            In the shape of `z`.

        Examples
        --------
        >>> from approximants import ExpSum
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
