"""From a solution to the sum that the caller gets."""

from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import Floats

from .remez.arithmetic import alternating
from .remez.curve import locate_extrema, locate_zeros
from .remez.iteration import Solution
from .remez.problem import Problem


class Best(NamedTuple):
    """A rounded best sum. Errors are in the units of its problem."""

    weights: Floats
    exponents: Floats
    polynomial: Floats
    error: float
    solution: Solution[Any] | None  # None if it belongs to another problem than the caller's
    facts: dict[str, Any]  # further attributes of the sum


def _lower_bound(problem: Problem, solution: Solution[Any]) -> float:
    """De la Vallee Poussin: no sum of this length beats the least of the alternating errors."""
    errors = solution.terms.sample(problem, solution.points).errors()[0]
    return max(float((errors * alternating(len(errors))).min()) * (1 - 1e-9) - problem.noise, 0.0)


def describe(problem: Problem, best: Best) -> dict[str, Any]:
    """The attributes of the sum, but for its terms and what the request itself says."""
    facts = {"polynomial": best.polynomial, "error": best.error * problem.unit, "lower_bound": 0.0}
    if best.solution is None or not (bound := _lower_bound(problem, best.solution)):
        return facts | best.facts
    terms, points, level, _ = best.solution
    first = problem.start + problem.origin
    if points[-1] < problem.end * (1 - 1e-9) and first > 0 and not problem.free and level < 0.99:
        # The last peak is so flat that its height was found long before its place.
        last = locate_extrema(problem, terms, None, points, level)[0][-1]
        points = np.append(points[:-1], last)
        facts["saturation_ratio"] = float(last + problem.origin) / first
    facts["lower_bound"] = bound * problem.unit
    facts["alternation_points"] = points + problem.origin
    facts["interpolation_points"] = locate_zeros(problem, terms, points) + problem.origin
    return facts | best.facts
