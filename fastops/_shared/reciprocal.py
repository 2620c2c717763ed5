"""Approximants to inverse powers: the interval for our own, and the check of a caller's."""

import math

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants._core.runtime.checks import round_up
from approximants.minimax.remez.problem import PowerProblem
from approximants.minimax.search import stored_error

Interval = tuple[float, float]


def check_positive_sum(approximant: object, target: str = "1/x") -> ExpSum:
    """The caller's `approximant`, if it has the form of a sum for a power."""
    if not isinstance(approximant, ExpSum):
        raise TypeError(f"approximant must be an ExpSum, not {approximant!r:.60}")
    approximant._refuse_polynomial("approximant")
    values = np.concatenate([approximant.weights, approximant.exponents])
    if values.dtype.kind == "c" or not len(values) or values.min() <= 0 or approximant.origin:
        raise ValueError(
            f"approximant for {target} must have positive weights and exponents and the origin 0; "
            "take it from best_power or best_inverse"
        )
    return approximant


def measure_reciprocal(
    given: ExpSum,
    interval: Interval,
    tol: float,
    rest: float,
    alpha: float = 1.0,
    what: str = "the denominators",
) -> float:
    """The relative error of a caller's sum for x**-alpha, which must leave `rest` of `tol`."""
    (a, b), (start, end) = interval, given.interval or interval
    # The caller may have rounded the same ends in another way.
    if a < start * (1 - 1e-12) or b > end * (1 + 1e-12):
        raise AccuracyError(
            f"{what} run from {a:.9g} to {b:.9g} in size, and leave the interval "
            f"({start:.9g}, {end:.9g}) of approximant; pass a sum for a wider interval, or leave "
            "approximant out"
        )
    error = stored_error(PowerProblem(a, b, alpha), given.weights, given.exponents)
    needed = error * (1 + 2.5 * error) + rest  # A bound can be relative to the inexact result.
    if not needed <= tol:
        looser = round_up(1.01 * needed)
        raise AccuracyError(
            f"approximant has a relative error of {error:.3g} for x**-{alpha:g} from {a:.6g} to "
            f"{b:.6g}, which with a margin does not meet tol={tol:g}; "
            + (f"pass tol={looser:g}, or " if looser <= 0.1 else "pass ")
            + "a closer sum from best_inverse or best_power with relative=True"
        )
    return error


def widen(interval: Interval) -> Interval:
    """Ends on a grid, so that calls with like intervals share one memoised approximant."""
    (a, a_power), (b, b_power) = map(math.frexp, interval)
    return math.ldexp(math.floor(8 * a) / 8, a_power), math.ldexp(math.ceil(8 * b) / 8, b_power)
