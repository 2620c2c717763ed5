"""The Remez iteration for exponential sums: Hackbusch (2019), sections 4.2 to 4.6.

The paper shows why the plain method fails: a Newton step of size d in the coefficients leaves a
residual d**2, far above the best error, and the error curve loses its zeros. So the extrema are
sought here on the *tangent* of the step. That curve alternates by construction, and its peaks
are those of the next exact solution up to a relative O(d**2). Each iteration then costs one
linear solve, and the whole converges quadratically.
"""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from approximants._core.runtime.checks import Floats

from .arithmetic import NewtonStep, RemezSum
from .curve import locate_extrema
from .problem import PowerProblem, RemezProblem

T = TypeVar("T", bound=RemezSum)

_LONGEST_STEP = 0.4  # as `_next_step` measures it
_LEVELLED = 1e-6  # how far the peaks may differ at the end


class RemezGoal(NamedTuple):
    resolution: float = 1e-15  # Errors below this will be lost in rounding the result.
    ceiling: float = math.inf  # Stop early once the best error is seen to lie above this.
    patience: int = 40  # iterations


class RemezSolution(NamedTuple, Generic[T]):
    terms: T
    points: Floats  # the alternation points
    level: float  # the size of the error there
    converged: bool  # False if it stopped at the ceiling


def _next_step(
    problem: RemezProblem, terms: RemezSum, points: Floats, expected: float
) -> tuple[NewtonStep, float]:
    """Newton's step and its size, which is NaN if the iteration has broken down.

    The method is reliable while no exponent moves by much of the gap to its neighbours, and no
    term changes by a large factor where it counts most.
    """
    step = terms.sample(problem, points).newton_step(expected)
    log_weights, log_exponents = terms.logs()
    gaps = np.full(len(log_weights) + 1, 2.0)
    np.minimum(np.diff(log_exponents), 2.0, out=gaps[1:-1])
    if not gaps.min() > 0:
        return step, math.nan
    moves = np.abs(step.log_exponents) / np.minimum(gaps[1:], gaps[:-1])
    arguments = _peak_arguments(problem, log_weights, log_exponents, points)
    changes = np.abs(step.log_weights - arguments * step.log_exponents) / (3 + problem.alpha)
    return step, float(np.maximum(moves, changes).max())


def _peak_arguments(
    problem: RemezProblem, log_weights: Floats, log_exponents: Floats, points: Floats
) -> Floats | float:
    """t x for each term, at the x where it counts most."""
    if isinstance(problem, PowerProblem):
        return problem.alpha
    products = np.outer(points, np.exp(log_exponents))
    shares = log_weights - products
    shares -= shares.max(axis=1, keepdims=True) + 1e-9 * products
    return products[shares.argmax(axis=0), np.arange(len(log_weights))]


def _is_exact(problem: RemezProblem, terms: RemezSum, step: NewtonStep, points: Floats) -> bool:
    """Whether the tangent meets f within its noise, at the points and between them."""
    if not abs(step.level) < 2 * problem.noise:
        return False
    errors = terms.sample(problem, _between(points)).errors(step)[0]
    return bool(np.abs(errors).max() < 20 * problem.noise)


def _between(points: Floats) -> Floats:
    return np.sqrt(points[:-1]) * np.sqrt(points[1:])


def iterate(
    problem: RemezProblem, terms: T, points: Floats, level: float, goal: RemezGoal
) -> RemezSolution[T] | None:
    """Iterate from a sum whose error is expected near `level`; None if that fails."""
    expected, is_levelled = level, False
    for _ in range(goal.patience):
        step, size = _next_step(problem, terms, points, expected)
        if not math.isfinite(size):
            return None
        level, expected = step.level, min(expected, 10 * abs(step.level))
        moved = terms.moved(step, _LONGEST_STEP / max(size, _LONGEST_STEP))
        if size < 0.03 and level > 1.1 * goal.ceiling:
            return RemezSolution(moved, points, level, False)
        # Once level, the points stay put. Each move would stir the coefficients up again.
        if (
            size < 0.5
            and not is_levelled
            and not (is_levelled := _is_exact(problem, terms, step, points))
        ):
            extrema, peaks = locate_extrema(problem, terms, step, points, level)
            is_levelled = (
                size < 1e-3 and float(peaks.max()) < level * (1 + _LEVELLED) + 2 * problem.noise
            )
            if not is_levelled or _is_final(size, level, goal):
                points = extrema
        if is_levelled and _is_final(size, level, goal):
            return RemezSolution(moved, points, level, True)
        terms = moved
    return None


def _is_final(size: float, level: float, goal: RemezGoal) -> bool:
    return size * size < _LEVELLED * max(level, goal.resolution)


def interpolate(problem: RemezProblem, terms: T, nodes: Floats, patience: int) -> T | None:
    """The sum that meets f at the nodes: the inner iteration of section 4.4.

    It can start from any positive sum. Every mixture of that with f is completely monotone, so it
    has an interpolant with positive coefficients, and short Newton steps follow this path.
    """
    for _ in range(patience):
        step, size = _next_step(problem, terms, nodes, 0.0)
        if not math.isfinite(size):
            return None
        terms = terms.moved(step, _LONGEST_STEP / 2 / max(size, _LONGEST_STEP / 2))
        if size < 1e-3:
            return terms
    return None


def iterate_safely(
    problem: RemezProblem, terms: T, points: Floats, level: float, goal: RemezGoal
) -> RemezSolution[T] | None:
    """`iterate`, and if that fails, again from the paper's variables: interpolation points."""
    if (solution := iterate(problem, terms, points, level, goal)) is not None:
        return solution
    feasible = interpolate(problem, terms, _between(points), 4 * goal.patience)
    return None if feasible is None else iterate(problem, feasible, points, level, goal)
