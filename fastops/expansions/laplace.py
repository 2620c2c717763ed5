"""Sums for log d, the digamma function and log Gamma, from their Laplace integrals.

Each is the integral of density(t) exp(-t d) dt / t, less the constant or the line that makes it
converge. The trapezoid rule in log t gives the fast terms at once, down to any distance. Its
endless tail of slow terms is a smooth function, which a short fit replaces.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from approximants._core.runtime.checks import Floats
from approximants._core.sampling.probes import NO_PROBES
from approximants.fitting.function import Problem, absolute
from approximants.fitting.hankel.anchored_sum import AnchoredSum

from .expansion import ROUNDING

Density = Callable[[Floats], Floats]


def flat(t: Floats) -> Floats:
    """For -log d."""
    return np.ones_like(t)


def digamma_density(t: Floats) -> Floats:
    """For -psi(d)."""
    return t / -np.expm1(-t)


def trigamma_density(t: Floats) -> Floats:
    """For psi'(d)."""
    return t * t / -np.expm1(-t)


def log_gamma_density(t: Floats) -> Floats:
    return 1 / -np.expm1(-t)


@functools.lru_cache(maxsize=64)
def _rule(density: Density, tol: float) -> tuple[float, AnchoredSum]:
    """The ratio of the rule's rates, and what stands for those below 1 on [0, 1]."""
    ratio = math.exp(math.pi**2 / (4.5 - math.log(tol)))
    rates = ratio ** -np.arange(1.0, 45 / math.log(ratio))
    weights = math.log(ratio) * density(rates)

    def tail(d: Floats) -> Floats:
        arguments = np.outer(d - 0.5, rates)  # About the middle, it is smallest.
        changes = np.expm1(-arguments) + arguments * (density is log_gamma_density)
        return changes @ (weights * np.exp(-rates / 2))

    problem = Problem(tail, 0.0, 1.0, absolute, tol, rounding=ROUNDING, probes=NO_PROBES)
    return ratio, problem.solve(tol).terms


def laplace_terms(density: Density, shortest: float, tol: float) -> AnchoredSum:
    """On [shortest, 1], up to a constant; for log Gamma, up to a line."""
    ratio, slow = _rule(density, max(tol, 5e-14))
    half = ratio ** (np.arange(math.log((6 - math.log(tol)) / shortest, ratio) + 1) / 2)
    rates = half * half
    weights = math.log(ratio) * density(rates)
    return slow._replace(
        rates=np.append(slow.rates, rates), weights=np.append(slow.weights, weights)
    )


def with_constant(terms: AnchoredSum, factor: float, d: float, value: float) -> AnchoredSum:
    """`factor` times the sum, plus the constant that gives it this value at d."""
    constant = value - factor * terms.evaluate(np.array([d]))[0][0]
    return terms._replace(
        rates=np.append(terms.rates, 0), weights=np.append(factor * terms.weights, constant)
    )


def logarithm_terms(shortest: float, span: float, tol: float) -> AnchoredSum:
    terms = laplace_terms(flat, shortest / span, tol / 4)
    return with_constant(
        terms._replace(rates=terms.rates / span, length=span), -1.0, span / 2, math.log(span / 2)
    )
