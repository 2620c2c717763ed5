"""The trapezoid (sinc) rule for x**-alpha: not the shortest sum, but instant on any interval."""

import math

import numpy as np
from scipy.special import gammainccinv, loggamma

from ..numerics.checks import Floats
from .start import bisect


def trapezoid_terms(alpha: float, a: float, b: float, tol: float) -> tuple[Floats, Floats]:
    """Weights and exponents with a relative error below `tol` on [a, b], before rounding.

    The rule is for x**-alpha = integral of exp(alpha u - x exp(u)) du / Gamma(alpha), as in
    section 7 of Beylkin and Monzon (2005). The step takes 0.8 of `tol`, and each cut tail 0.1.
    """
    log_gamma = math.lgamma(alpha)

    def is_coarse(omega: float) -> bool:
        """Poisson's summation formula gives the error of the endless rule of step 2 pi / omega."""
        aliases = np.exp(loggamma(alpha + 1j * omega * np.arange(1, 9)).real - log_gamma)
        return bool(2 * aliases.sum() > 0.8 * tol)

    ratio = math.exp(2 * math.pi / (1.003 * bisect(is_coarse, 1.0, 200.0, 10)))
    step = math.log(ratio)
    # The integrand falls beyond the last node, so the integral from there bounds the terms cut.
    highest = max(gammainccinv(alpha, 0.1 * tol), alpha) / a
    # The endless tail of slow terms becomes one term of the same mass and mean exponent. That
    # errs by at most x**2 / 2 times the tail's second moment.
    moments = step / np.expm1((alpha + np.arange(3)) * step)
    log_lowest = (math.log(0.2 * tol / moments[2]) + log_gamma) / (alpha + 2) - math.log(b)
    count = max(math.ceil((math.log(highest) - log_lowest) / step), 0) + 1
    # Powers of the float `ratio` keep the nodes evenly spaced to rounding; exp(n step) would not.
    half = ratio ** (np.arange(count) / 2)
    exponents = math.exp(log_lowest) * half * half
    weights = exponents**alpha / math.gamma(alpha)
    return (
        np.concatenate([[weights[0] * moments[0]], weights * step]),
        np.concatenate([[exponents[0] * moments[1] / moments[0]], exponents]),
    )
