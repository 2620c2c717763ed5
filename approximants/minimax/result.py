"""From a solution of the Remez iteration to the sum that the caller gets."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import Floats
from approximants.results.exp_sum import ExpSum

from .remez.arithmetic import alternating
from .remez.curve import locate_extrema, locate_zeros
from .remez.iteration import RemezSolution
from .remez.problem import RemezProblem

if TYPE_CHECKING:
    from approximants.results.precise import PreciseSum


class RoundedSum(NamedTuple):
    """A rounded best sum. `error` is in the units of its problem."""

    weights: Floats
    exponents: Floats
    polynomial: Floats
    error: float
    solution: RemezSolution[Any] | None  # None if it belongs to another problem than the caller's
    origin: float = 0.0
    precise: "PreciseSum | None" = None


def _lower_bound(problem: RemezProblem, solution: RemezSolution[Any]) -> float:
    """De la Vallee Poussin: no sum of this length beats the least of the alternating errors."""
    errors = solution.terms.sample(problem, solution.points).errors()[0]
    return max(float((errors * alternating(len(errors))).min()) * (1 - 1e-9) - problem.noise, 0.0)


def as_sum(problem: RemezProblem, best: RoundedSum) -> ExpSum:
    """The sum with its error and its alternation. The caller adds what the request itself says."""
    bound = 0.0 if best.solution is None else _lower_bound(problem, best.solution)
    s = ExpSum(best.weights, best.exponents, origin=best.origin)._with_facts(
        polynomial=best.polynomial,
        error=best.error * problem.unit,
        lower_bound=bound * problem.unit,
        precise=best.precise,
    )
    if best.solution is None or not bound:
        return s
    terms, points, level, _ = best.solution
    first, ratio = problem.start + problem.origin, None
    if (
        points[-1] < problem.end * (1 - 1e-9)
        and first > 0
        and not problem.monomials
        and level < 0.99
    ):
        # The last peak is so flat that its height was found long before its place.
        last = locate_extrema(problem, terms, None, points, level)[0][-1]
        points, ratio = np.append(points[:-1], last), float(last + problem.origin) / first
    return s._with_facts(
        alternation_points=points + problem.origin,
        interpolation_points=locate_zeros(problem, terms, points) + problem.origin,
        saturation_ratio=ratio,
    )
