"""The sinc (trapezoid) rule for x**-alpha: not the shortest sum, but found without iteration."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv, loggamma

from approximants._core.runtime.checks import (
    EPSILON,
    AccuracyError,
    Floats,
    check_positive_interval,
)
from approximants._core.runtime.sizing import check_floor, check_size
from approximants.results.exp_sum import ExpSum

from .remez.problem import PowerProblem
from .request import check_alpha, check_norm
from .search import check_range, stored_error
from .start import bisect

MAX_TERMS = 10_000
_LOOSEST = 0.1


def rule_rounding(alpha: float) -> float:
    """What computing the rule's coefficients in float64 can add to its relative error."""
    return 4 * EPSILON * (1 + alpha)


def sinc_rule(
    alpha: float,
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
) -> ExpSum:
    """An exponential sum for ``x**-alpha`` from the trapezoid rule, in closed form.

    It is longer than the best sum of `best_power`, but may have far more than 150 terms.

    Parameters
    ----------
    alpha : float
        The power, from 0.001 to 20.
    interval : pair of float
        ``(a, b)`` with ``0 < a <= b``. For the absolute error, b may be infinite.
    tol : float, optional
        The largest error allowed.
    terms : int, optional
        Up to 10000. The result is the most accurate rule that has no more terms. Give exactly one
        of `tol` and `terms`.
    relative : bool, optional
        Whether the error is relative to ``x**-alpha``.

    Returns
    -------
    ExpSum
        Its weights and exponents are positive, and its `error` is measured.

    Raises
    ------
    AccuracyError
        If `terms` is too few for an error of 0.1, or if `tol` is below the rounding floor. That is
        ``2e-15 * (1 + alpha)``, times ``a**-alpha`` for the absolute error.

    Examples
    --------
    >>> from approximants import sinc_rule
    >>> s = sinc_rule(1, (1, 1e60), tol=1e-10, relative=True)
    >>> len(s) > 150, s.error <= 1e-10
    (True, True)
    """
    alpha, (a, b) = check_alpha(alpha), check_positive_interval(interval)
    relative = check_norm(relative, None, b)[0]
    tol, count = check_size(tol, terms, MAX_TERMS)
    problem = PowerProblem(a, b, alpha, 0.0 if relative else alpha)
    check_range(problem, 0.0)
    floor = 2e-15 * (1 + alpha)

    def rule(error: float) -> tuple[Floats, Floats]:
        # For the absolute error, nothing is left to approximate once x**-alpha is below it.
        span = problem.span if relative else min(problem.span, math.log(2 / error) / alpha)
        check_range(PowerProblem(a, a * math.exp(min(span, 700)), alpha), 0.0)
        return trapezoid_terms(alpha, a, a * math.exp(span), error - rule_rounding(alpha), relative)

    if tol is not None:
        obstacle = f"the rounding floor of the sinc rule on ({a:g}, {b:g})"
        check_floor(tol, floor * problem.unit, obstacle)
        weights, exponents = rule(min(tol / problem.unit, _LOOSEST))
    else:
        if (fewest := len(rule(_LOOSEST)[0])) > count:
            raise AccuracyError(
                f"terms={count} is too few for the sinc rule here; the least is {fewest}"
            )
        error = bisect(lambda error: len(rule(error)[0]) > count, floor, _LOOSEST, 14)
        while len(rule(error)[0]) > count:
            error = min(1.002 * error, _LOOSEST)
        weights, exponents = rule(error)
    error = stored_error(problem, weights, exponents) * problem.unit
    if tol is not None and not error <= tol:
        raise AccuracyError(f"tol={tol:g} is missed by rounding; the rule reaches {error:.3g}")
    return ExpSum(weights, exponents)._with_facts(
        interval=(a, b), error=error, relative=relative, _alpha=alpha
    )


def trapezoid_terms(
    alpha: float, a: float, b: float, tol: float, relative: bool = True
) -> tuple[Floats, Floats]:
    """Weights and exponents with an error below `tol` on [a, b], before rounding.

    The error is relative to x**-alpha, or if not `relative`, to a**-alpha.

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
    slack = 0.0 if relative else alpha * math.log(b / a)
    log_lowest = (math.log(0.2 * tol / moments[2]) + log_gamma + slack) / (alpha + 2) - math.log(b)
    count = max(math.ceil((math.log(highest) - log_lowest) / step), 0) + 1
    # Powers of the float `ratio` keep the nodes evenly spaced to rounding; exp(n step) would not.
    half = ratio ** (np.arange(count) / 2)
    exponents = math.exp(log_lowest) * half * half
    weights = exponents**alpha / math.gamma(alpha)
    return (
        np.concatenate([[weights[0] * moments[0]], weights * step]),
        np.concatenate([[exponents[0] * moments[1] / moments[0]], exponents]),
    )
