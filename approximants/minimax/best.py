"""`best_inverse` and `best_power`."""

import functools
import math
from collections.abc import Sequence

from ..numerics.checks import (
    AccuracyError,
    check_count,
    check_flag,
    check_interval,
    check_positive,
    round_up,
)
from ..sums.exp_sum import ExpSum
from . import search, start
from .problem import Problem

MIN_ALPHA, MAX_ALPHA = 0.001, 20.0


def check_alpha(alpha: object) -> float:
    value = check_positive("alpha", alpha)
    if not MIN_ALPHA <= value <= MAX_ALPHA:
        raise ValueError(f"alpha={value:g} is outside the limits {MIN_ALPHA:g} to {MAX_ALPHA:g}")
    return value


def best_inverse(
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
) -> ExpSum:
    """The best exponential sum for 1/x in the maximum norm: `best_power` with ``alpha=1``.

    Examples
    --------
    >>> best_inverse((1, 1000), tol=1e-8)
    <ExpSum of 15 terms on [1, 1000], absolute error 7.555e-09>
    """
    return best_power(1.0, interval, tol=tol, terms=terms, relative=relative)


def best_power(
    alpha: float,
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
) -> ExpSum:
    """The best exponential sum for ``x**-alpha`` in the maximum norm.

    It is computed for the very interval given, by the Remez algorithm [1]_, and memoised.

    Parameters
    ----------
    alpha : float
        From 0.001 to 20.
    interval : pair of float
        ``(a, b)`` with ``0 < a < b``. For the absolute error, b may be infinite.
    tol : float, optional
        The largest error allowed. The result has the fewest terms that meet it.
    terms : int, optional
        The number of terms, up to 150. Give this or `tol`. With more terms than float64 can use,
        the result is the best sum for a wider interval: its error is at rounding level, and its
        `lower_bound` is 0.
    relative : bool, optional
        Whether the error is relative to ``x**-alpha``.

    Returns
    -------
    ExpSum
        With positive weights, and positive exponents in ascending order.

    Raises
    ------
    AccuracyError
        If `tol` takes more than 150 terms, or lies below the rounding floor of
        ``1e-16 * (1 + max(alpha, 1))``, which for the absolute error is times ``a**-alpha``.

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
    a, b = check_interval(interval)
    relative = check_flag("relative", relative)
    if a <= 0:
        raise ValueError(f"interval must start above 0, where x**-alpha is finite, not at {a:g}")
    if a == b:
        raise ValueError(f"interval=({a}, {b}) is empty; pass (a, b) with a < b")
    if relative and b == math.inf:
        raise ValueError(
            "on an infinite interval the relative error of any sum is 1; "
            "pass a finite interval, or relative=False"
        )
    if (tol is None) == (terms is None):
        raise ValueError("give exactly one of tol and terms")
    if terms is None:
        return _best(alpha, a, b, relative, check_positive("tol", tol), None)
    return _best(alpha, a, b, relative, None, check_count("terms", terms, search.MAX_TERMS))


@functools.lru_cache(maxsize=1024)
def _best(
    alpha: float, a: float, b: float, relative: bool, tol: float | None, terms: int | None
) -> ExpSum:
    problem = Problem(alpha, 0.0 if relative else alpha, a, b)
    search.check_range(problem, 0.0)
    unit = a**-problem.fade
    if tol is None:
        best = search.best_by_terms(problem, terms or 0)
    else:
        best = _meet_tolerance(problem, tol, unit)
    return ExpSum(best.weights, best.exponents)._describe(
        interval=(a, b),
        error=best.error * unit,
        relative=relative,
        lower_bound=best.lower_bound * unit,
    )


def _meet_tolerance(problem: Problem, tol: float, unit: float) -> search.Best:
    where = f"({problem.start:g}, {problem.end:g})"
    floor = search.rounding_floor(problem) * unit
    if tol < floor * (1 - 1e-9):
        raise AccuracyError(
            f"tol={tol:g} is below what float64 coefficients can hold on {where}; "
            f"the least is {round_up(floor * (1 - 1e-8)):g}"
        )
    best = search.best_by_tolerance(problem, tol / unit * (1 - 1e-15))
    if best is None:
        least = search.best_by_terms(problem, search.MAX_TERMS).error * unit
        needed = start.estimate_terms(problem, -math.log(tol / unit))
        raise AccuracyError(
            f"tol={tol:g} on {where} takes about {max(math.ceil(needed), search.MAX_TERMS + 1)} "
            f"terms, and the limit is {search.MAX_TERMS}; the least tol is {round_up(least):g}, "
            "or shorten the interval"
        )
    return best
