"""The sums for Yukawa's kernel and its slope: that for 1/d, with the screening in every rate.

They are the Laplace integrals of 1/d and 1/d**2, cut off below the screening. So whatever bounds
the errors of a sweep for those powers also bounds theirs, relative to the same powers.
"""

import math

import numpy as np

from approximants import ExpSum
from approximants.minimax.trapezoid import rule_rounding, trapezoid_terms
from fastops.kernels import _Pole

from .powers import power_sum

_SLOPE_LOSS = 60  # Differentiating the trapezoid rule multiplies its error by less than this.
_SAMPLES = 60  # distances in which a sum is measured, for each factor of e


def screened_sum(kernel: _Pole, a: float, b: float, tol: float, best: bool) -> ExpSum:
    """As `power_sum`, for the kernel over its `factor`. Its error is relative to d**-alpha."""
    if not (screening := kernel.screening):
        return power_sum(kernel.alpha, a, b, tol, best)
    # Beyond this end, the screening alone brings both the kernel and the sum below tol.
    end = min(max((6 - math.log(tol)) / screening, 2 * a), b)
    if kernel.alpha == 1:
        inverse = power_sum(1.0, a, end, tol, best)
        weights, rates = inverse.weights, inverse.exponents
    else:
        goal = max(tol - rule_rounding(2), tol / 2) / _SLOPE_LOSS
        weights, rates = trapezoid_terms(1.0, a, end, goal)
        weights = weights * (rates + screening)
    return ExpSum(weights, rates + screening)._with_facts(interval=(a, b))


def screened_error(kernel: _Pole, given: ExpSum, a: float, b: float) -> float:
    """Of a sum with positive terms for Yukawa's kernel, relative to 1/d."""
    d = np.geomspace(a, b, int(_SAMPLES * (math.log(b) - math.log(a))) + 1000)
    return 1.05 * float(np.abs((given(d) - kernel(d)) * d).max())
