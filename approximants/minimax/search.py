"""From a request for a power, by terms or by tolerance, to a rounded and measured best sum.

`digits` is None for float64 coefficients. Errors are in the problem's units, except in refusals.
The *depth* of an error is -log(error).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from approximants._core.runtime.checks import AccuracyError, Floats, round_up
from approximants._core.runtime.sizing import SizeRequest, SizeSearch, beyond_limit
from approximants.results.exp_sum import ExpSum

from . import powers, start
from .remez.curve import measure_error, search_error
from .remez.double_double import DoubleDoubleSum
from .remez.iteration import RemezGoal, RemezSolution
from .remez.problem import PowerProblem
from .result import RoundedSum, as_sum

MAX_TERMS, MAX_DIGITS = 150, 200
_LARGEST_LOG = 650.0  # of any coefficient or point; float64 ends at 709
LONGEST_SPAN = 560.0
_DOUBLE_DOUBLE_DEPTH = 36.0  # Double-double resolves such an error to six digits.


def _resolution(digits: int | None) -> float:
    return 10.0 ** -(digits or 16)


def _deepest(digits: int | None) -> float:
    """The depth of an error well below the rounding of the coefficients: 40 for float64."""
    return 3.2 - math.log(_resolution(digits))


def _out_of_range() -> ValueError:
    return ValueError(
        "on this interval the sum would leave the range of float64: the points (for Gaussians, "
        "their squares), their ratio, the function, the weight, the coefficients or the error "
        "would pass the limits 1e-240 to 1e240; rescale, or ask for a shorter interval "
        "or fewer terms"
    )


def check_range(problem: PowerProblem, depth: float, digits: int | None = None) -> None:
    span = (
        start.active_span(problem, depth)
        if problem.falloff > 0 and not problem.monomials
        else problem.span
    )
    farthest = max(-math.log(problem.start), math.log(problem.start) + span)
    power = max(problem.alpha + problem.monomials, abs(problem.falloff), 1)
    if span > LONGEST_SPAN or farthest * power > _LARGEST_LOG - 4.5 * problem.alpha:
        raise _out_of_range()
    if digits is not None and problem.unit * _resolution(digits) < 1e-280:  # The error is a float.
        raise _out_of_range()


def stored_error(problem: PowerProblem, weights: Floats, exponents: Floats) -> float:
    """The error of any sum with positive weights and exponents."""
    with np.errstate(all="ignore"):
        return search_error(problem, DoubleDoubleSum.from_floats(weights, exponents))


def _harder(problem: PowerProblem, count: int, depth: float) -> PowerProblem:
    """A problem that contains this one, and on which `count` terms reach only `depth`."""

    def stretched(span: float) -> PowerProblem:
        wider = replace(
            problem, falloff=math.copysign(min(abs(problem.falloff), depth / span), problem.falloff)
        )
        if span <= problem.span:
            return wider
        return (
            wider.with_span(span)
            if problem.falloff >= 0
            else replace(wider, start=problem.end * math.exp(-span))
        )

    def is_easy(span: float) -> bool:
        return start.estimate_terms(stretched(span), depth) < count

    return stretched(start.bisect(is_easy, _narrowest(count), 200.0, 14))


def _narrowest(count: int) -> float:
    """The span in which the alternation points are still well apart as floats."""
    return 1e-12 * count**2


def _widest(problem: PowerProblem, count: int) -> float:
    """Past this span the relative error is 1 to six digits: the terms stand as lone peaks."""
    return count * (12 / problem.alpha + math.sqrt(96 / problem.alpha))


def _solve(
    problem: PowerProblem, count: int, digits: int | None, tol: float
) -> RemezSolution[Any] | None:
    goal = RemezGoal(
        10 * _resolution(digits), tol, 40 + int(min(problem.span, 20 / problem.alpha) / 4)
    )
    if digits is None or start.estimate_terms(problem, _DOUBLE_DOUBLE_DEPTH) > count:
        solution = powers.solve(problem, count, DoubleDoubleSum.empty(problem.monomials), goal)
        if digits is None or solution is not None:
            return solution
    from .remez import multiprecision  # FLINT is imported only where it is needed.

    # Rounding of size e moves a step by e / error, whose square must be far below the error.
    with multiprecision.precision(1.5 * start.estimate_depth(problem, count) / math.log(10) + 30):
        blank = multiprecision.MultiprecisionSum.from_double_double(
            DoubleDoubleSum.empty(problem.monomials)
        )
        return powers.solve(problem, count, blank, goal)


def _round(
    problem: PowerProblem, solution: RemezSolution[Any], is_own: bool, digits: int | None
) -> RoundedSum:
    """`is_own` says that the solution is that of this very problem."""

    def measure(terms: Any) -> float:
        if is_own:
            return measure_error(problem, terms, solution.points, solution.level)
        return search_error(problem, terms)

    if np.abs(solution.terms.logs()).max() > _LARGEST_LOG + 15:
        raise _out_of_range()
    floats: tuple[Floats, Floats, Floats] = solution.terms.to_floats()
    precise = None
    if digits is not None:
        from .remez import multiprecision

        with multiprecision.precision(digits + 25):
            if isinstance(terms := solution.terms, DoubleDoubleSum):
                terms = multiprecision.MultiprecisionSum.from_double_double(terms)
            solution, rounded = solution._replace(terms=terms), terms.rounded(digits)
            precise = rounded.as_precise(measure(rounded) * problem.unit, digits)
    # The alternation on a shorter interval holds here too; that of a harder problem does not.
    is_inside = is_own or solution.level > 0.9
    error = measure(DoubleDoubleSum.from_floats(*floats))
    return RoundedSum(*floats, error, solution if is_inside else None, precise=precise)


def _problems_to_try(
    problem: PowerProblem, count: int, digits: int | None
) -> Iterator[PowerProblem]:
    """The problems to solve in turn, until one converges. Mostly that is the problem itself."""
    # The estimate of the error can be too high, so a failure near the limit gets a second try.
    for depth in _deepest(digits), _deepest(digits) - 6:
        if start.estimate_terms(problem, depth) < count or problem.span < _narrowest(count):
            yield _harder(problem, count, depth)
        elif depth < _deepest(digits):
            return
        elif problem.falloff or problem.monomials:
            yield problem
        else:
            spans = {min(share * _widest(problem, count), problem.span) for share in (1, 0.85, 0.7)}
            for span in sorted(spans, reverse=True):
                yield problem if span == problem.span else problem.with_span(span)


def _attempt(
    problem: PowerProblem, count: int, digits: int | None, tol: float
) -> RoundedSum | float:
    """The best sum of `count` terms, or only its error if that is seen to lie above `tol`."""
    for solved in _problems_to_try(problem, count, digits):
        if (solution := _solve(solved, count, digits, tol)) is None:
            continue
        if not solution.converged:
            return solution.level
        return _round(problem, solution, solved is problem, digits)
    depth = start.estimate_depth(problem, count)
    if tol < 0.5 and depth < 0.1:
        return 1.0
    if start.active_span(problem, depth + 1) > LONGEST_SPAN:
        raise _out_of_range()
    raise AccuracyError(
        f"the Remez iteration found no best sum with terms={count} for this interval and weight; "
        "try a shorter interval"
    )


def _tangent(problem: PowerProblem, digits: int | None) -> RoundedSum:
    """On an interval that is one point, one term meets the function and its slope."""
    from .remez import multiprecision

    with multiprecision.precision((digits or 16) + 25):
        terms = multiprecision.MultiprecisionSum.tangent(problem)
        return _round(
            problem, RemezSolution(terms, np.array([problem.start]), 0.0, True), False, digits
        )


def _by_terms(problem: PowerProblem, count: int, digits: int | None) -> RoundedSum:
    if not problem.span:
        return _tangent(problem, digits)
    if problem.falloff > 0 and problem.span > 1:  # R* then decides how far the points reach.
        check_range(problem, min(start.estimate_depth(problem, count), _deepest(digits)))
    best = _attempt(problem, count, digits, math.inf)
    assert isinstance(best, RoundedSum)
    return best


def _achieved(problem: PowerProblem, best: RoundedSum) -> float:
    """The error to which `tol` applies."""
    return best.error if best.precise is None else (best.precise.error or 0.0) / problem.unit


def _by_tolerance(problem: PowerProblem, tol: float, digits: int | None) -> RoundedSum | None:
    """The shortest sum within `tol`, or None if that takes more than `MAX_TERMS`."""
    if not problem.span:
        return _tangent(problem, digits)
    depth = max(-math.log(tol), 1e-3)
    check_range(problem, depth)
    predicted = start.estimate_terms(problem, depth)
    search: SizeSearch[RoundedSum] = SizeSearch(predicted if tol < 1 else 1, MAX_TERMS)
    for count in search if search.estimate <= 1.1 * MAX_TERMS else ():
        found = _attempt(problem, count, digits, tol)
        error = _achieved(problem, found) if isinstance(found, RoundedSum) else found
        search.record(found if isinstance(found, RoundedSum) and error <= tol else None)
        # The estimate is taken to be off by as many terms at `tol` as at this error.
        reached = -math.log(min(max(error, 1e-300), 1.0))
        search.estimate = count + predicted - start.estimate_terms(problem, reached)
    return search.best


def _reachable(problem: PowerProblem) -> float:
    """A tol that `MAX_TERMS` terms reach. For so many, the estimate is good to a factor of 3."""
    return 5 * math.exp(-start.estimate_depth(problem, MAX_TERMS, 16)) * problem.unit


def _check_rounding(
    problem: PowerProblem, tol: float, digits: int | None, where: str, offer_digits: bool
) -> None:
    """The floor is what rounding each weight and exponent can add to the error."""
    floor = _resolution(digits) * (1 + max(problem.alpha, 1)) * (1 + problem.monomials) ** 2
    if tol >= (floor := floor * problem.unit * (1 - 1e-8)):
        return
    reachable = _reachable(problem) if problem.span else 0.0
    needed = (digits or 16) + math.ceil(math.log10(floor) - math.log10(tol)) + 1
    advice = f"the least is {round_up(floor):g}"
    if reachable > floor:
        advice = f"with {MAX_TERMS} terms, a tol that works is {round_up(reachable):g}"
    elif offer_digits and reachable <= tol and needed <= MAX_DIGITS:
        advice += f", or pass digits={needed}"
    raise AccuracyError(
        f"tol={tol:g} is below what {f'{digits}-digit' if digits else 'float64'} coefficients can "
        f"hold on {where}; {advice}"
    )


def too_many_terms(problem: PowerProblem, tol: float, where: str) -> AccuracyError:
    estimate = start.estimate_terms(problem, max(-math.log(tol / problem.unit), 1e-3))
    needed = f"about {max(math.ceil(estimate), MAX_TERMS + 1)} terms"
    return beyond_limit(tol, where, needed, MAX_TERMS, max(_reachable(problem), 2 * tol))


def solve_power(
    problem: PowerProblem,
    request: SizeRequest,
    digits: int | None,
    where: str,
    offer_digits: bool = False,
) -> ExpSum:
    """`request` is in the caller's units, and `where` names the caller's interval in messages."""
    check_range(problem, 0.0, digits)
    tol, count = request

    @np.errstate(all="ignore")  # A diverging attempt ends in NaN, and is then dropped.
    def solve() -> ExpSum:
        if tol is None:
            return as_sum(problem, _by_terms(problem, count, digits))
        _check_rounding(problem, tol, digits, where, offer_digits)
        best = _by_tolerance(problem, tol / problem.unit * (1 - 1e-15), digits)
        if best is None or not _achieved(problem, best) * problem.unit <= tol:
            raise too_many_terms(problem, tol, where)
        return as_sum(problem, best)

    if digits is None:
        return solve()
    from approximants._core.arithmetic.precision import precision, undisturbed

    return undisturbed(lambda: precision(digits + 25)(solve)())()
