"""`best_inverse` and `best_power`."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from approximants._core.runtime.checks import (
    AccuracyError,
    check_count,
    check_positive_interval,
    round_up,
)
from approximants.results.exp_sum import ExpSum

from . import search, start
from .remez.problem import PowerProblem
from .request import Size, check_alpha, check_norm, check_size
from .result import Best, as_sum

MAX_DIGITS = 200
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
    """The best exponential sum for 1/x in the maximum norm: `best_power` with ``alpha=1``.

    Examples
    --------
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

    It is computed for the very interval given, by the Remez algorithm [1]_, and memoised.

    Parameters
    ----------
    alpha : float
        From 0.001 to 20.
    interval : pair of float
        ``(a, b)`` with ``0 < a <= b``. For the absolute error, b may be infinite. If a equals b,
        the result has one term, and is exact but for rounding.
    tol : float, optional
        The largest error allowed. The result has the fewest terms that meet it.
    terms : int, optional
        The number of terms, up to 150. Give this or `tol`. With more terms than the coefficients'
        digits can use, the result is the best sum for a harder problem: its error is at rounding
        level, its `lower_bound` is 0, and it has no alternation points.
    relative : bool, optional
        Whether the error is relative to ``x**-alpha``.
    digits : int, optional
        Also keep the coefficients to this many digits, up to 200, in the result's `precise`.
        `tol` then applies to ``precise.error``, while `error` is still that of float64.
    weight_power : float, optional
        Minimise the error times ``x**weight_power``, from -20 to 20. On an infinite interval it
        must be below alpha.
    polynomial_degree : int, optional
        Add a free polynomial of this degree, from 0 to 4, on a finite interval. Against a wavelet
        with enough vanishing moments it drops out, so the smaller error costs nothing.

    Returns
    -------
    ExpSum
        With positive weights, and positive exponents in ascending order.

    Raises
    ------
    AccuracyError
        If `tol` takes more than 150 terms, or lies below the rounding floor. That is
        ``10**-digits * (1 + max(alpha, 1))``, with 16 digits for float64, times the largest
        weighted value of the function, and times ``(polynomial_degree + 2)**2`` if that is given.

    References
    ----------
    .. [1] W. Hackbusch, "Computation of best L-infinity exponential sums for 1/x by Remez'
       algorithm", Computing and Visualization in Science 20 (2019), 1-11.

    Examples
    --------
    >>> s = best_power(0.5, (1, 1e6), tol=1e-6, relative=True)
    >>> bool(abs(s(400.0) * 20 - 1) <= s.error <= 1e-6)
    True
    """
    alpha = check_alpha(alpha)
    a, b = check_positive_interval(interval)
    relative, weight_power = check_norm(relative, weight_power, b)
    size = check_size(tol, terms)
    if digits is not None:
        digits = max(check_count("digits", digits, MAX_DIGITS), 16)
    free = 0
    if polynomial_degree is not None:
        free = 1 + check_count("polynomial_degree", polynomial_degree, MAX_DEGREE, least=0)
    fade = 0.0 if relative else alpha - (weight_power or 0.0)
    if b == math.inf and (free or fade <= 0):
        option = "polynomial_degree" if free else f"weight_power={weight_power:g}, not below alpha,"
        raise ValueError(f"{option} needs a finite interval")
    return _best(PowerProblem(a, b, alpha, fade, free), size, digits, weight_power)


@functools.lru_cache(maxsize=1024)
def _best(
    problem: PowerProblem, size: Size, digits: int | None, weight_power: float | None
) -> ExpSum:
    where = f"({problem.start:g}, {problem.end:g})"
    return solve_request(problem, size, digits, where, offer_digits=True)._with_facts(
        interval=(problem.start, problem.end),
        relative=not problem.fade,
        weight_power=weight_power,
        _alpha=problem.alpha,
    )


def solve_request(
    problem: PowerProblem, size: Size, digits: int | None, where: str, offer_digits: bool = False
) -> ExpSum:
    """`where` names the caller's interval in messages."""
    search.check_range(problem, 0.0, digits)

    @np.errstate(all="ignore")  # A diverging attempt ends in NaN, and is then dropped.
    def solve() -> ExpSum:
        if size.tol is None:
            best = search.best_by_terms(problem, size.terms or 0, digits)
        else:
            _check_floor(problem, size.tol, digits, where, offer_digits)
            best = _meet_tolerance(problem, size.tol, digits, where)
        return as_sum(problem, best)

    if digits is None:
        return solve()
    from approximants._core.arithmetic.precision import precision, undisturbed

    return undisturbed(lambda: precision(digits + 25)(solve)())()


def _reachable(problem: PowerProblem) -> float:
    """A tol that the most terms reach. The estimate is good to a factor of 3 for so many."""
    return 5 * math.exp(-start.estimate_depth(problem, search.MAX_TERMS, 16)) * problem.unit


def _check_floor(
    problem: PowerProblem, tol: float, digits: int | None, where: str, offer_digits: bool
) -> None:
    floor = search.rounding_floor(problem, digits) * problem.unit * (1 - 1e-8)
    if tol >= floor:
        return
    reachable = _reachable(problem) if problem.span else 0.0
    needed = (digits or 16) + math.ceil(math.log10(floor) - math.log10(tol)) + 1
    advice = f"the least is {round_up(floor):g}"
    if reachable > floor:
        advice = f"with {search.MAX_TERMS} terms, a tol that works is {round_up(reachable):g}"
    elif offer_digits and reachable <= tol and needed <= MAX_DIGITS:
        advice += f", or pass digits={needed}"
    raise AccuracyError(
        f"tol={tol:g} is below what {f'{digits}-digit' if digits else 'float64'} coefficients can "
        f"hold on {where}; {advice}"
    )


def _meet_tolerance(problem: PowerProblem, tol: float, digits: int | None, where: str) -> Best:
    best = search.best_by_tolerance(problem, tol / problem.unit * (1 - 1e-15), digits)
    if best is not None and search.achieved(problem, best) * problem.unit <= tol:
        return best
    raise too_many_terms(problem, tol, where)


def too_many_terms(problem: PowerProblem, tol: float, where: str) -> AccuracyError:
    needed = math.ceil(start.estimate_terms(problem, max(-math.log(tol / problem.unit), 1e-3)))
    return AccuracyError(
        f"tol={tol:g} on {where} takes about {max(needed, search.MAX_TERMS + 1)} terms, and the "
        f"limit is {search.MAX_TERMS}; a tol that works is "
        f"{round_up(max(_reachable(problem), 2 * tol)):g}, or shorten the interval"
    )
