"""From a request, by terms or by tolerance, to a best sum in float64."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.checks import AccuracyError, Floats
from . import remez, start
from .measure import measure_error, search_error
from .problem import Problem, Samples, Terms

MAX_TERMS = 150
# An error of exp(-40) is far below the rounding of the coefficients, and still safely above that
# of double-double even where the estimate is ten too low, as it can be for large powers.
_DEEPEST = 40.0
_LARGEST_LOG = 650.0  # of any coefficient or point; float64 ends at 709


class Best(NamedTuple):
    """Errors are in the units of the problem."""

    weights: Floats
    exponents: Floats
    error: float
    lower_bound: float


def _harder(problem: Problem, count: int) -> Problem:
    """A problem that contains this one, and on which `count` terms reach only `_DEEPEST`."""

    def stretched(span: float) -> Problem:
        wider = problem.with_span(span) if span > problem.span else problem
        return replace(wider, fade=min(problem.fade, _DEEPEST / span))

    def is_easy(span: float) -> bool:
        return start.estimate_terms(stretched(span), _DEEPEST) < count

    return stretched(start.bisect(is_easy, 1e-17, 200.0, 14))


def _out_of_range(problem: Problem) -> ValueError:
    return ValueError(
        f"on interval=({problem.start:g}, {problem.end:g}) the sum for x**-{problem.alpha:g} "
        "would leave the range of float64; the limit is 1e-240 to 1e240 for x and x**-alpha, "
        "so rescale x, or ask for a shorter interval or fewer terms"
    )


def check_range(problem: Problem, depth: float) -> None:
    log_start = math.log(problem.start)
    log_end = log_start + start.active_span(problem, depth)
    if max(-log_start, log_end) * max(problem.alpha, 1) > _LARGEST_LOG - 4.5 * problem.alpha:
        raise _out_of_range(problem)


def _attempt(problem: Problem, count: int, tol: float = math.inf) -> Best | None:
    """The best sum of `count` terms, rounded and measured; None if it is sure to miss `tol`."""
    is_surplus = start.estimate_terms(problem, _DEEPEST) < count
    solved = _harder(problem, count) if is_surplus else problem
    solution = remez.solve(solved, count, tol)
    if solution is None:
        if start.estimate_depth(problem, count) > 0.1:
            raise AccuracyError(
                f"the Remez iteration did not converge for terms={count}; try one more or fewer"
            )
        if tol < 0.9:
            return None
        raise AccuracyError(
            f"with terms={count} the error is nearly as large as the function itself; it takes "
            f"about {math.ceil(start.estimate_terms(problem, 2.3))} terms to bring it to a tenth"
        )
    if not solution.converged:
        return None
    if np.abs(solution.terms.logs()).max() > _LARGEST_LOG + 15:
        raise _out_of_range(problem)
    weights, exponents = solution.terms.to_floats()
    stored = Terms.from_floats(weights, exponents)
    if is_surplus:
        return Best(weights, exponents, search_error(problem, stored), 0.0)
    # De la Vallee Poussin: no sum of this length beats the least of 2 k + 1 alternating errors.
    errors = Samples(problem, solution.terms, solution.points).errors()[0]
    errors[1::2] *= -1
    lower_bound = max(float(errors.min()) * (1 - 1e-9), 0.0)
    error = measure_error(problem, stored, solution.points, solution.level)
    return Best(weights, exponents, error, lower_bound)


def best_by_terms(problem: Problem, count: int) -> Best:
    check_range(problem, min(start.estimate_depth(problem, count), _DEEPEST))
    best = _attempt(problem, count)
    assert best is not None
    return best


def best_by_tolerance(problem: Problem, tol: float) -> Best | None:
    """The shortest sum within `tol`, or None if that takes more than `MAX_TERMS`."""
    depth = max(-math.log(tol), 1e-3)
    check_range(problem, depth)
    estimate = start.estimate_terms(problem, depth)
    if estimate > 1.1 * MAX_TERMS:
        return None
    count = min(max(math.ceil(estimate), 1), MAX_TERMS)
    best = _attempt(problem, count, tol)
    if best is not None and best.error <= tol:
        while count > 1 and (fewer := _attempt(problem, count - 1, tol)) and fewer.error <= tol:
            best, count = fewer, count - 1
        return best
    for more in range(count + 1, MAX_TERMS + 1):
        best = _attempt(problem, more, tol)
        if best is not None and best.error <= tol:
            return best
    return None


def rounding_floor(problem: Problem) -> float:
    """What rounding each weight and exponent to float64 can add to the error."""
    return 1e-16 * (1 + max(problem.alpha, 1))


def stored_error(problem: Problem, weights: Floats, exponents: Floats) -> float:
    """The error of any sum with positive weights and exponents."""
    with np.errstate(all="ignore"):
        return search_error(problem, Terms.from_floats(weights, exponents))
