"""`best_sum`, for a completely monotone function that is known only through its values."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from approximants._core.runtime.checks import (
    EPSILON,
    AccuracyError,
    Floats,
    check_interval,
    round_up,
)
from approximants._core.runtime.sizing import SizeRequest, SizeSearch, check_size
from approximants.results.approximant import outline
from approximants.results.exp_sum import ExpSum

from . import growth
from .least_squares import fit_one_more
from .remez.curve import search_error
from .remez.double_double import DoubleDoubleSum
from .remez.problem import FunctionProblem
from .request import check_norm
from .result import RoundedSum, as_sum
from .search import MAX_TERMS
from .survey import pose, spike_candidates, worst_bend

_MOST_FITTED = 12  # Longer sums gain too little from a term to jump past the noise.
_REMEDY = "take that part out of f, or end the interval before it"
_FLOOR = 25  # times the noise of the values; for an f that is accurate in float64, 1e-14


def best_sum(
    f: Callable[[Any], Any],
    interval: Sequence[float],
    *,
    tol: float | None = None,
    terms: int | None = None,
    relative: bool = False,
    weight_power: float | None = None,
) -> ExpSum:
    """The best exponential sum for a completely monotone function, in the maximum norm.

    Parameters
    ----------
    f : callable
        A mixture of decaying exponentials with positive weights, such as ``1 / (1 + x)``,
        ``exp(-sqrt(x))`` or ``log1p(1 / x)``. It takes an array or a float, and is called only
        inside the interval. A spike narrower than ``1e-6 * (b - a)`` can go unseen.
    interval : pair of float
        ``(a, b)`` with ``a <= b``, where f is finite. For the absolute error of an f that decays
        to 0, b may be infinite.
    tol : float, optional
        The largest error allowed. The result has the fewest terms that meet it.
    terms : int, optional
        The number of terms, up to 150. Give exactly one of `tol` and `terms`.
    relative : bool, optional
        Whether the error is relative to f.
    weight_power : float, optional
        Minimise the error times ``x**weight_power``, from -20 to 20. It needs ``a > 0``.

    Returns
    -------
    ExpSum
        Its weights and exponents are positive. Its `error` is against the computed values of f.
        Its `origin` is 0, or a if that is negative or so large that the weights would overflow.

    Raises
    ------
    ValueError
        If f is seen not to be completely monotone.
    AccuracyError
        If `tol` or `terms` asks for more than the accuracy of f can determine. The floor of `tol`
        is ``max(25 * noise, 1e-14 * m)``. Here m is the largest weighted value of f, and the noise
        is measured in the weighted values.

    Examples
    --------
    >>> from approximants import best_sum
    >>> best_sum(lambda x: 1 / (1 + x), (0, 999), tol=1e-8)
    <ExpSum of 15 terms on [0, 999], absolute error 7.555e-09>
    """
    if not callable(f):
        raise TypeError(f"f must be a function, not {f!r:.60}")
    a, b = check_interval(interval)
    relative, weight_power = check_norm(relative, weight_power, b)
    request = check_size(tol, terms, MAX_TERMS)
    if weight_power and (a <= 0 or (b == math.inf and weight_power > 0)):
        raise ValueError(
            f"weight_power={weight_power:g} needs an interval that starts above 0, "
            "and a finite one if it is positive"
        )
    with np.errstate(all="ignore"):
        problem = pose(f, a, b, relative, weight_power or 0.0)
        best = _solve_or_locate(problem, request)
        s = as_sum(problem, best)
        error = _with_spikes(
            s, best.error * problem.unit, problem, *spike_candidates(f, problem, b), request.tol
        )
        peaks = np.empty(0) if s.alternation_points is None else s.alternation_points
        x = np.geomspace(problem.start, problem.end, 200 + 20 * len(s))
        x, values, weight = problem.evaluate(np.union1d(x, peaks - problem.origin))
        x = x + problem.origin
        curve = outline(x, (1 - s(x) / values) * weight * problem.unit)
    return s._with_facts(
        interval=(a, b), error=error, relative=relative, weight_power=weight_power, _outline=curve
    )


def _solve_or_locate(problem: FunctionProblem, request: SizeRequest) -> RoundedSum:
    try:
        return solve_function(problem, request)
    except AccuracyError as error:
        if (place := worst_bend(problem)) is None:
            raise
        raise AccuracyError(
            f"{error}. f has a bump or a kink near x={place:.6g}; {_REMEDY}"
        ) from None


def _with_spikes(
    s: ExpSum, error: float, problem: FunctionProblem, x: Floats, values: Floats, tol: float | None
) -> float:
    """The error of s, raised to what it is at these values of f."""
    sums = s(x)
    # The error was measured in double-double, and these sums round.
    rounding = 4 * EPSILON * sums * (2 + np.abs(np.log(sums / s.weights.sum() + 1e-300)))
    weights = 1 / values if problem.norm is None else problem.norm(x)
    misses = (np.abs(sums - values) - rounding) * weights
    if (worst := float(misses.max())) <= error:
        return error
    error = 1.03 * worst  # what it can gain between the points
    if tol is not None and error > tol:
        raise AccuracyError(
            f"tol={tol:g} cannot be reached: f is not completely monotone, for it has a spike "
            f"or noise of {worst:.2g} near x={x[misses.argmax()]:.9g}; {_REMEDY}"
        )
    return error


def _round(
    problem: FunctionProblem, found: growth.Found | DoubleDoubleSum, points: Floats | None = None
) -> RoundedSum:
    terms = found if isinstance(found, DoubleDoubleSum) else found.terms
    # An exponent of 1e-18 / end is as good as a constant, and positive.
    terms = terms.drifted(-problem.drift, 1e-18 / problem.end)
    a, fastest = problem.interval[0], terms.parts[0, 1, -1]
    origin = 0.0 if not problem.origin or 0 <= a * fastest <= 100 else a
    weights, exponents, polynomial = terms.shifted(origin, problem.origin).to_floats()
    stored = DoubleDoubleSum.from_floats(weights, exponents).shifted(problem.origin, origin)
    stored = stored.drifted(problem.drift)
    solution = None if isinstance(found, DoubleDoubleSum) else found
    error = search_error(problem, stored, solution.points if solution else points)
    return RoundedSum(weights, exponents, polynomial, error, solution, origin)


def _grow(problem: FunctionProblem, found: growth.Found, most: int, level: float) -> growth.Found:
    """Add terms until there are `most`, the error is down to `level`, or no more can be found."""
    while (count := growth.size(found)) < most and found.level > level:
        # At best the depth of the error grows in proportion to the terms.
        enough = count * math.log(level / 4) / math.log(found.level / 4)
        longer = growth.resize(
            problem, found, min(max(int(min(enough, 1.3 * count)), count + 1), most)
        )
        if longer is None:
            break
        found = longer
    return found


def solve_function(problem: FunctionProblem, request: SizeRequest) -> RoundedSum:
    floor, count = _FLOOR * problem.noise, request.size
    tol = None if request.tol is None else request.tol / problem.unit * (1 - 1e-15)
    if tol is not None and tol < floor * (1 - 1e-8):
        raise AccuracyError(
            f"tol={request.tol:g} is below what the rounding in the values of the function allows; "
            f"the floor is {round_up(floor * problem.unit * (1 - 1e-8)):g}"
        )
    found = growth.cover(problem) if problem.span > 1e-9 else None
    if found is None:  # On one point, or for a constant, the error is too small to alternate.
        best = _round(problem, growth.secant(problem, problem.span))
        is_point = problem.interval[0] == problem.interval[1]
        if best.error <= (tol or floor) and (is_point or count <= 1):
            return best
        if best.error <= floor:
            raise _stalled(f"terms={count} cannot be reached: the most is 1")
        raise AccuracyError(
            "the iteration does not reach the end of the interval: the function is not completely "
            "monotone, or its weighted values form separate humps; try a shorter interval"
        )
    if tol is not None:
        return _meet_tolerance(problem, found, tol)
    found = _grow(problem, found, count, 4 * problem.noise)
    if growth.size(found) < count:
        error = _round(problem, found).error * problem.unit
        raise _stalled(
            f"terms={count} cannot be reached: the most is {growth.size(found)}, "
            f"with the error {error:.2g}"
        )
    if (fewer := growth.resize(problem, found, count)) is None:
        raise AccuracyError(
            f"with terms={count} the error is nearly as large as the function; "
            f"{growth.size(found)} terms give {found.level * problem.unit:.2g}"
        )
    return _round(problem, fewer)


def _meet_tolerance(problem: FunctionProblem, found: growth.Found, tol: float) -> RoundedSum:
    found = _grow(problem, found, MAX_TERMS, tol)
    best = _round(problem, found)
    # Growth may have overshot, or rounding and noise may call for more terms.
    search: SizeSearch[RoundedSum] = SizeSearch(growth.size(found), MAX_TERMS)
    for count in search:
        if count != growth.size(found):
            is_longer = count > growth.size(found)
            if is_longer and found.level <= 4 * problem.noise:
                break
            other = growth.resize(problem, found, count)
            if other is None or (other.level > tol and not is_longer):
                break
            if (rounded := _round(problem, other)).error > tol and rounded.error >= best.error:
                break
            found, best = other, rounded
        search.record(best if best.error <= tol else None)
    if search.best is not None:
        return search.best
    if growth.size(found) <= _MOST_FITTED:
        for fitted in fit_one_more(problem, found.terms, found.points[-1]):
            if (rounded := _round(problem, fitted, found.points)).error <= tol:
                return rounded
    asked = f"tol={tol * problem.unit:g}"
    least = f"the least tol is {round_up(best.error * problem.unit):g}"
    if growth.size(found) == MAX_TERMS:
        raise AccuracyError(f"{asked} passes the limit of {MAX_TERMS} terms; {least}")
    raise _stalled(f"{asked} cannot be reached: {least}")


def _stalled(what: str) -> AccuracyError:
    return AccuracyError(
        f"{what}; beyond that, the function as it is computed is not completely monotone, "
        "or its rounding hides the error"
    )
