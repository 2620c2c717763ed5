"""`best_inverse` and `best_power`."""

import functools
import math
from collections.abc import Sequence

from approximants._core.runtime.checks import check_count, check_positive_interval
from approximants._core.runtime.sizing import SizeRequest, check_size
from approximants.results.exp_sum import ExpSum

from .remez.problem import PowerProblem
from .request import check_alpha, check_norm
from .search import MAX_DIGITS, MAX_TERMS, solve_power

MAX_DEGREE = 4


def best_inverse(
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
    digits: int | None = None,
    weight_power: float | None = None,
    polynomial_degree: int | None = None,
) -> ExpSum:
    """The best exponential sum for ``1 / x`` in the maximum norm: `best_power` with ``alpha=1``.

    Parameters
    ----------
    interval : pair of float
        ``(a, b)`` with ``0 < a <= b``. For the absolute error, b may be infinite.
    tol : float, optional
        The largest error allowed. The result has the fewest terms that meet it.
    terms : int, optional
        The number of terms, up to 150. Give exactly one of `tol` and `terms`.
    relative : bool, optional
        Whether the error is relative to ``1 / x``.
    digits : int, optional
        Also keep the coefficients to this many digits, up to 200, in the result's `precise`.
    weight_power : float, optional
        Minimise the error times ``x**weight_power``.
    polynomial_degree : int, optional
        Add a free polynomial of this degree, from 0 to 4, to the sum.

    Returns
    -------
    ExpSum
        Its weights are positive. Its exponents are positive and ascend.

    Raises
    ------
    AccuracyError
        If `tol` takes more than 150 terms, or is below the rounding floor of `best_power`.

    Examples
    --------
    >>> from approximants import best_inverse
    >>> best_inverse((1, 1000), tol=1e-8)
    <ExpSum of 15 terms on [1, 1000], absolute error 7.555e-09>
    >>> round(best_inverse((1, float("inf")), terms=5).saturation_ratio)
    1153
    """
    return best_power(
        1.0,
        interval,
        tol=tol,
        terms=terms,
        relative=relative,
        digits=digits,
        weight_power=weight_power,
        polynomial_degree=polynomial_degree,
    )


def best_power(
    alpha: float,
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
    digits: int | None = None,
    weight_power: float | None = None,
    polynomial_degree: int | None = None,
) -> ExpSum:
    """The best exponential sum for ``x**-alpha`` in the maximum norm.

    It is computed for the very interval given, by the Remez algorithm. Results are memoised.

    Parameters
    ----------
    alpha : float
        The power, from 0.001 to 20.
    interval : pair of float
        ``(a, b)`` with ``0 < a <= b``. For the absolute error, b may be infinite. If a equals b,
        the result has one term, and is exact but for rounding.
    tol : float, optional
        The largest error allowed. The result has the fewest terms that meet it.
    terms : int, optional
        The number of terms, up to 150. Give exactly one of `tol` and `terms`. If fewer terms
        already reach rounding level, the result is the best sum for a longer interval. Its
        `lower_bound` is then 0, and it has no alternation points.
    relative : bool, optional
        Whether the error is relative to ``x**-alpha``.
    digits : int, optional
        Also keep the coefficients to this many digits, up to 200, in the result's `precise`.
        `tol` then applies to ``precise.error``, while `error` is still that of float64.
    weight_power : float, optional
        Minimise the error times ``x**weight_power``, from -20 to 20. On an infinite interval it
        must be below alpha.
    polynomial_degree : int, optional
        Add a free polynomial of this degree, from 0 to 4, to the sum. The interval must be finite.
        The polynomial drops out of integrals against a wavelet with enough vanishing moments.

    Returns
    -------
    ExpSum
        Its weights are positive. Its exponents are positive and ascend.

    Raises
    ------
    AccuracyError
        If `tol` takes more than 150 terms, or is below the rounding floor
        ``10**-digits * (1 + max(alpha, 1)) * m``. Here m is the largest weighted value of the
        function, and float64 has 16 digits. A polynomial raises the floor by the factor
        ``(polynomial_degree + 2)**2``.

    References
    ----------
    W. Hackbusch, "Computation of best L-infinity exponential sums for 1/x by Remez' algorithm",
    Computing and Visualization in Science 20 (2019), 1-11.

    Examples
    --------
    >>> from approximants import best_power
    >>> s = best_power(0.5, (1, 1e6), tol=1e-6, relative=True)
    >>> bool(abs(s(400.0) * 20 - 1) <= s.error <= 1e-6)
    True
    """
    alpha = check_alpha(alpha)
    a, b = check_positive_interval(interval)
    relative, weight_power = check_norm(relative, weight_power, b)
    request = check_size(tol, terms, MAX_TERMS)
    if digits is not None:
        digits = max(check_count("digits", digits, MAX_DIGITS), 16)
    monomials = 0
    if polynomial_degree is not None:
        monomials = 1 + check_count("polynomial_degree", polynomial_degree, MAX_DEGREE, least=0)
    falloff = 0.0 if relative else alpha - (weight_power or 0.0)
    if b == math.inf and (monomials or falloff <= 0):
        option = (
            "polynomial_degree" if monomials else f"weight_power={weight_power:g}, not below alpha,"
        )
        raise ValueError(f"{option} needs a finite interval")
    return _best(PowerProblem(a, b, alpha, falloff, monomials), request, digits, weight_power)


@functools.lru_cache(maxsize=1024)
def _best(
    problem: PowerProblem, request: SizeRequest, digits: int | None, weight_power: float | None
) -> ExpSum:
    where = f"({problem.start:g}, {problem.end:g})"
    return solve_power(problem, request, digits, where, offer_digits=True)._with_facts(
        interval=(problem.start, problem.end),
        relative=not problem.falloff,
        weight_power=weight_power,
        _alpha=problem.alpha,
    )
