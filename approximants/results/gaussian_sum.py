"""`GaussianSum`, the sum of Gaussians."""

from approximants._core.runtime.checks import Array

from .sums import Sum


class GaussianSum(Sum):
    """The immutable sum ``g(r) = sum(weights * exp(-exponents * r**2))``.

    Sums can be added, subtracted and multiplied, with each other and with numbers. The result
    keeps the interval that they share, and its `error` is None.

    Parameters
    ----------
    weights, exponents : array_like, shape (k,)
        Finite numbers, real or complex.

    Attributes
    ----------
    weights, exponents : ndarray
        Read-only, of float64 or complex128.
    interval : tuple of float or None
        The values of r for which the sum approximates its target.
    error : float or None
        The largest error on `interval`, measured for the stored coefficients.
    relative : bool
        Whether `error` and `lower_bound` are relative to the target.
    lower_bound : float or None
        For a best sum: no sum of this length has a smaller error.
    alternation_points, interpolation_points : ndarray or None
        For a best sum: the values of r at the extrema of its error, and at the zeros.

    Notes
    -----
    It has the other attributes of an `ExpSum` too.

    Examples
    --------
    >>> from approximants import GaussianSum
    >>> g = GaussianSum([2, 1], [0.5, 3])
    >>> float(g(0)), bool(g(-1.5) == g(1.5))
    (3.0, True)
    """

    __module__ = "approximants"
    _kind = "GaussianSum"
    _variable, _power = "r", 2

    def _argument(self, x: Array) -> Array:
        return x * x
