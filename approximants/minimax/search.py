"""From a request for a power, by terms or by tolerance, to a rounded and measured best sum.

`digits` is None for float64 coefficients. Tolerances and errors are in the problem's units.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from approximants._core.runtime.checks import AccuracyError, Floats

from . import bounds, powers, start
from .remez.curve import measure_error, search_error
from .remez.double_double import DoubledTerms
from .remez.iteration import Goal, Solution
from .remez.problem import PowerProblem
from .result import Best

MAX_TERMS = 150
_LARGEST_LOG = 650.0  # of any coefficient or point; float64 ends at 709
LONGEST_SPAN = 560.0
_DOUBLED_DEPTH = 36.0  # Double-double resolves such an error to six digits.


def _resolution(digits: int | None) -> float:
    return 10.0 ** -(digits or 16)


def rounding_floor(problem: PowerProblem, digits: int | None) -> float:
    """What rounding each weight and exponent can add to the error."""
    return _resolution(digits) * (1 + max(problem.alpha, 1)) * (1 + problem.free) ** 2


def _deepest(digits: int | None) -> float:
    """An error well below the rounding of the coefficients; for float64, exp(-40)."""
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
        start.active_span(problem, depth) if problem.fade > 0 and not problem.free else problem.span
    )
    farthest = max(-math.log(problem.start), math.log(problem.start) + span)
    power = max(problem.alpha + problem.free, abs(problem.fade), 1)
    if span > LONGEST_SPAN or farthest * power > _LARGEST_LOG - 4.5 * problem.alpha:
        raise _out_of_range()
    if digits is not None and problem.unit * _resolution(digits) < 1e-280:  # The error is a float.
        raise _out_of_range()


def stored_error(problem: PowerProblem, weights: Floats, exponents: Floats) -> float:
    """The error of any sum with positive weights and exponents."""
    with np.errstate(all="ignore"):
        return search_error(problem, DoubledTerms.from_floats(weights, exponents))


def _harder(problem: PowerProblem, count: int, depth: float) -> PowerProblem:
    """A problem that contains this one, and on which `count` terms reach only `depth`."""

    def stretched(span: float) -> PowerProblem:
        wider = replace(
            problem, fade=math.copysign(min(abs(problem.fade), depth / span), problem.fade)
        )
        if span <= problem.span:
            return wider
        return (
            wider.with_span(span)
            if problem.fade >= 0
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
) -> Solution[Any] | None:
    goal = Goal(10 * _resolution(digits), tol, 40 + int(min(problem.span, 20 / problem.alpha) / 4))
    if digits is None or start.estimate_terms(problem, _DOUBLED_DEPTH) > count:
        solution = powers.solve(problem, count, DoubledTerms.empty(problem.free), goal)
        if digits is None or solution is not None:
            return solution
    from .remez import multiprecision as multiple  # FLINT is imported only where it is needed.

    # Rounding of size e moves a step by e / error, whose square must be far below the error.
    with multiple.precision(1.5 * start.estimate_depth(problem, count) / math.log(10) + 30):
        blank = multiple.MultipleTerms.from_doubled(DoubledTerms.empty(problem.free))
        return powers.solve(problem, count, blank, goal)


def _round(
    problem: PowerProblem, solution: Solution[Any], is_own: bool, digits: int | None
) -> Best:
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
        from approximants.results.precise import PreciseSum

        from .remez import multiprecision as multiple

        with multiple.precision(digits + 25):
            if isinstance(solution.terms, DoubledTerms):
                solution = solution._replace(
                    terms=multiple.MultipleTerms.from_doubled(solution.terms)
                )
            terms = solution.terms.rounded(digits)
            w, t, polynomial = map(multiple.to_binary, terms)
            precise = PreciseSum(w, t, polynomial, measure(terms) * problem.unit, digits)
    # The alternation on a shorter interval holds here too; that of a harder problem does not.
    is_inside = is_own or solution.level > 0.9
    error = measure(DoubledTerms.from_floats(*floats))
    return Best(*floats, error, solution if is_inside else None, precise=precise)


def _stand_ins(problem: PowerProblem, count: int, digits: int | None) -> Iterator[PowerProblem]:
    """The problems to solve in turn, until one converges. Mostly that is the problem itself."""
    # The estimate of the error can be too high, so a failure near the limit gets a second try.
    for depth in _deepest(digits), _deepest(digits) - 6:
        if start.estimate_terms(problem, depth) < count or problem.span < _narrowest(count):
            yield _harder(problem, count, depth)
        elif depth < _deepest(digits):
            return
        elif problem.fade or problem.free:
            yield problem
        else:
            spans = {min(share * _widest(problem, count), problem.span) for share in (1, 0.85, 0.7)}
            for span in sorted(spans, reverse=True):
                yield problem if span == problem.span else problem.with_span(span)


def _attempt(problem: PowerProblem, count: int, digits: int | None, tol: float) -> Best | float:
    """The best sum of `count` terms, or only its error if that is seen to lie above `tol`."""
    for solved in _stand_ins(problem, count, digits):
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


def _tangent(problem: PowerProblem, digits: int | None) -> Best:
    """On an interval that is one point, one term meets the function and its slope."""
    from .remez import multiprecision as multiple

    with multiple.precision((digits or 16) + 25):
        terms = multiple.MultipleTerms.tangent(problem)
        return _round(problem, Solution(terms, np.array([problem.start]), 0.0, True), False, digits)


def best_by_terms(problem: PowerProblem, count: int, digits: int | None) -> Best:
    if not problem.span:
        return _tangent(problem, digits)
    if problem.fade > 0 and problem.span > 1:  # R* then decides how far the points reach.
        check_range(problem, min(start.estimate_depth(problem, count), _deepest(digits)))
    best = _attempt(problem, count, digits, math.inf)
    assert isinstance(best, Best)
    return best


def achieved(problem: PowerProblem, best: Best) -> float:
    """The error to which `tol` applies."""
    return best.error if best.precise is None else (best.precise.error or 0.0) / problem.unit


def best_by_tolerance(problem: PowerProblem, tol: float, digits: int | None) -> Best | None:
    """The shortest sum within `tol`, or None if that takes more than `MAX_TERMS`."""
    if not problem.span:
        return _tangent(problem, digits)
    depth = max(-math.log(tol), 1e-3)
    check_range(problem, depth)
    predicted = start.estimate_terms(problem, depth)
    estimate = predicted if tol < 1 else 1.0
    if estimate > 1.1 * MAX_TERMS:
        return None
    if problem.alpha == problem.fade == 1:
        estimate = min(estimate, bounds.sufficient_terms(problem.end / problem.start, depth))
    # The answer lies above `misses` and not above `meets`. Each try corrects the estimate.
    misses, meets, best = 0, MAX_TERMS + 1, None
    while meets - misses > 1:
        count = min(max(math.ceil(estimate), misses + 1), meets - 1)
        found = _attempt(problem, count, digits, tol)
        error = achieved(problem, found) if isinstance(found, Best) else found
        if isinstance(found, Best) and error <= tol:
            meets, best = count, found
        else:
            misses = count
        reached = -math.log(min(max(error, 1e-300), 1.0))
        estimate = count + predicted - start.estimate_terms(problem, reached)
    return best
