"""The Remez iteration for exponential sums: Hackbusch (2019), sections 4.2 and 4.6.

The paper shows why the plain method fails: a Newton step of size d in the coefficients leaves a
residual d**2, far above the best error, and the error curve loses its zeros. So the extrema are
sought here on the *tangent* of the step. That curve alternates by construction, and its peaks
are those of the next exact solution up to a relative O(d**2). Each iteration then costs one
linear solve, and the whole converges quadratically.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.checks import Floats
from . import start
from .problem import Problem, Samples, Terms

# Below this error, float64 elimination no longer contracts fast.
_FLOAT64_LEVEL = 1e-11
_LONGEST_STEP = 0.4  # in units of the gap between neighbouring exponents
_MAX_ITERATIONS = 40


class Solution(NamedTuple):
    terms: Terms
    points: Floats  # the 2 k + 1 alternation points
    level: float  # the size of the error there
    converged: bool  # False if the iteration stopped early because `level` is too high


def locate_extrema(
    problem: Problem, terms: Terms, step: Floats | None, points: Floats
) -> tuple[Floats, Floats]:
    """The alternating extrema near `points`, and the size of the error there (section 4.5)."""
    signs = np.ones(len(points))
    signs[1::2] = -1
    for _ in range(6):
        value, slope, bend = (signs * e for e in Samples(problem, terms, points).errors(step))
        gaps = np.log(points[1:] / points[:-1])
        gaps = np.concatenate([gaps[:1], gaps, gaps[-1:]])
        room = 0.4 * np.where(slope > 0, gaps[1:], gaps[:-1])
        # Newton's step where the curve is concave and the step short; else uphill, within `room`.
        shift = room * np.tanh(slope / np.maximum(-bend * room, 1e-300))
        moved = np.minimum(np.maximum(points * np.exp(shift), problem.start), problem.end)
        shift, points = np.log(moved / points), moved
        if (np.abs(shift) < 0.3 * room).all():
            break
    return points, value + slope * shift / 2


def _step_size(alpha: float, terms: Terms, step: Floats) -> float:
    """Newton's method is reliable while no exponent moves by much of the gap to its neighbours."""
    gaps = np.full(len(terms) + 1, 2.0)
    np.minimum(np.diff(terms.logs()[1]), 2.0, out=gaps[1:-1])
    if not gaps.min() > 0:
        return math.nan
    log_w, log_t = step[::2], step[1::2]
    return max(
        (np.abs(log_t) / np.minimum(gaps[1:], gaps[:-1])).max(),
        np.abs(log_w - alpha * log_t).max() / (3 + alpha),
    )


def iterate(
    problem: Problem, terms: Terms, points: Floats, level: float, ceiling: float = math.inf
) -> Solution | None:
    """Iterate from a sum whose error is expected near `level`; None if that fails.

    It stops early once the best error is seen to lie above `ceiling`.
    """
    precise = level < 10 * _FLOAT64_LEVEL
    for _ in range(_MAX_ITERATIONS):
        step, level = Samples(problem, terms, points).levelling_step(precise)
        size = _step_size(problem.alpha, terms, step[0, 0])
        if not math.isfinite(size):
            return None
        precise = precise or abs(level) < _FLOAT64_LEVEL
        moved = terms.moved(step[0, 0] * (_LONGEST_STEP / max(size, _LONGEST_STEP)))
        if size < 0.03 and level > 1.1 * ceiling:
            return Solution(moved, points, level, False)
        if size < 0.5:
            points, peaks = locate_extrema(problem, terms, step, points)
            if peaks.max() < level * (1 + 1e-6) and size**2 < 1e-6 * max(level, 1e-15):
                return Solution(moved, points, level, True)
        terms = moved
    return None


def _iterate_from_guess(
    problem: Problem, count: int, misfit: list[Floats] | None, ceiling: float
) -> tuple[Solution, list[Floats]] | None:
    """Start from the asymptotic guess, corrected by its `misfit` on a neighbouring problem."""
    depth = start.estimate_depth(problem, count)
    log_w, log_t, u = start.guess(problem, count, depth)
    dw, dt, du = misfit or (0.0, 0.0, 1.0)
    terms = Terms.from_logs(log_w + dw + problem.alpha * dt, log_t + dt)
    points = np.minimum(
        problem.start * np.exp(np.append(0.0, np.cumsum(np.diff(u) * du))), problem.end
    )
    solution = iterate(problem, terms, points, math.exp(-depth), ceiling)
    if solution is None:
        return None
    found_w, found_t = solution.terms.logs()
    dt = found_t - log_t
    return solution, [
        found_w - log_w - problem.alpha * dt,
        dt,
        np.diff(np.log(solution.points)) / np.diff(u),
    ]


def _continue_from_inverse(problem: Problem, count: int) -> Solution | None:
    """Reach the problem in steps from one for 1/x, where the guess is at its best (4.6.3)."""
    span = min(problem.span, 2 * start.active_span(problem, start.estimate_depth(problem, count)))
    # A higher power is harder. A longer interval makes up for that, so that the errors on the
    # way stay within reach of the arithmetic.
    first_span = min(span * problem.alpha**0.35, 3.0 * count)

    def stage(share: float) -> Problem:
        if share == 1:
            return problem
        alpha = problem.alpha**share
        easier = replace(problem, alpha=alpha, fade=problem.fade * alpha / problem.alpha)
        return easier.with_span(first_span * (span / first_span) ** share)

    done, stride, misfit, share = 0.0, 0.25, None, 0.0
    while stride > 2.0**-10:
        found = _iterate_from_guess(stage(share), count, misfit, math.inf)
        if found is not None and share == 1:
            return found[0]
        if found is not None:
            done, stride, misfit = share, stride * 1.3, found[1]
        elif misfit is None:
            return None
        else:
            stride /= 3
        share = min(done + stride, 1.0)
    return None


def solve(problem: Problem, count: int, ceiling: float = math.inf) -> Solution | None:
    """The best sum of `count` terms, or None if it cannot be found."""
    with np.errstate(all="ignore"):  # A diverging attempt ends in NaN, and is then dropped.
        found = _iterate_from_guess(problem, count, None, ceiling)
        return _continue_from_inverse(problem, count) if found is None else found[0]
