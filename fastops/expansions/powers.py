"""The sum for a power of the distance."""

import math

from approximants import ExpSum, best_power
from approximants.minimax.remez.problem import PowerProblem
from approximants.minimax.search import LONGEST_SPAN, MAX_TERMS
from approximants.minimax.start import estimate_terms
from approximants.minimax.trapezoid import rule_rounding, trapezoid_terms


def power_sum(alpha: float, a: float, b: float, tol: float, best: bool) -> ExpSum:
    """A sum for x**-alpha on [a, b]: the best one, if that is wanted and within reach."""
    problem = PowerProblem(a, b, alpha)
    is_wanted = best and alpha <= 4 and problem.span < LONGEST_SPAN
    if is_wanted and estimate_terms(problem, -math.log(tol)) < MAX_TERMS - 5:
        return best_power(alpha, (a, b), tol=tol, relative=True)
    rounding = rule_rounding(alpha)
    rule = ExpSum(*trapezoid_terms(alpha, a, b, max(tol - rounding, tol / 2)))
    return rule._with_facts(interval=(a, b), error=tol, relative=True)
