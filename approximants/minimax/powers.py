"""The best sum for a power: from the asymptotic guess, or else by continuation towards it."""

import math
from dataclasses import replace

import numpy as np

from approximants._core.runtime.checks import Floats

from . import start
from .remez.iteration import RemezGoal, RemezSolution, T, iterate, iterate_safely
from .remez.problem import PowerProblem

Misfit = tuple[Floats, Floats, Floats]


def _from_guess(
    problem: PowerProblem, count: int, blank: T, goal: RemezGoal, misfit: Misfit | None = None
) -> tuple[RemezSolution[T], Misfit] | None:
    """Start from the asymptotic guess, corrected by its `misfit` on a neighbouring problem."""
    depth = start.estimate_depth(problem, count)
    log_w, log_t, u = start.guess(problem, count, depth)
    dw, dt, stretch = misfit or (0.0, 0.0, 1.0)
    terms = blank.with_logs(log_w + dw + problem.alpha * dt, log_t + dt)
    places = np.append(0.0, np.cumsum(np.diff(u) * stretch))
    places *= min(problem.span / places[-1], 1)
    places += problem.span - places[-1] if problem.falloff < 0 else 0.0
    points = problem.clip(problem.start * np.exp(places))
    solution = (iterate if misfit else iterate_safely)(
        problem, terms, points, math.exp(-depth), goal
    )
    if solution is None:
        return None
    found_w, found_t = solution.terms.logs()
    stretch = np.log(solution.points[1:] / solution.points[:-1]) / np.diff(u)
    return solution, (found_w - log_w - problem.alpha * (found_t - log_t), found_t - log_t, stretch)


def _by_continuation(
    problem: PowerProblem, count: int, blank: T, goal: RemezGoal
) -> RemezSolution[T] | None:
    """Go there in steps from the relative error of 1/x, where the guess is at its best."""
    active = start.active_span(problem, start.estimate_depth(problem, count))
    span = problem.span if problem.monomials else min(problem.span, 2 * active, 650.0)
    # A higher power is harder. A longer interval makes up for that, so that the errors on the
    # way stay within reach of the arithmetic.
    first_span = min(active * problem.alpha**0.35, 3.0 * count)

    def stage(share: float) -> PowerProblem:
        if share == 1:
            return problem
        alpha = problem.alpha**share
        easier = replace(problem, alpha=alpha, falloff=problem.falloff * share)
        return easier.with_span(first_span * (span / first_span) ** share)

    done, stride, misfit, share = 0.0, 0.25, None, 0.0
    while stride > 2.0**-10:
        found = _from_guess(stage(share), count, blank, RemezGoal(goal.resolution), misfit)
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


def solve(problem: PowerProblem, count: int, blank: T, goal: RemezGoal) -> RemezSolution[T] | None:
    """The best sum of `count` terms in the precision of `blank`, or None if it is not found."""
    found = _from_guess(problem, count, blank, goal)
    return _by_continuation(problem, count, blank, goal) if found is None else found[0]
