"""`GaussianSum`, the sum of Gaussians."""

from approximants._core.runtime.checks import Array

from .sums import Sum


class GaussianSum(Sum):
    """The immutable sum ``g(r) = sum(weights * exp(-exponents * r**2))``.

    It has the attributes of an `ExpSum`, with intervals and points in r, and the same sums,
    products and envelope.

    Examples
    --------
    >>> g = GaussianSum([2, 1], [0.5, 3])
    >>> float(g(0)), bool(g(-1.5) == g(1.5))
    (3.0, True)
    """

    __module__ = "approximants"
    _kind = "GaussianSum"
    _variable, _power = "r", 2

    def _argument(self, x: Array) -> Array:
        return x * x
