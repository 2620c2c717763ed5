"""The sum for a periodic kernel: Beylkin and Monzon (2005), sections 5.1 and 5.2.

Within a period, the kernel is G(d) + parity * G(1 - d), where G decays. G is a sum of shifted sinc
functions for Dirichlet's kernel, the digamma function for cot, and log Gamma for log sin**2.
"""

import functools
import math

import numpy as np
from scipy.special import polygamma, psi

from approximants import ExpSum
from approximants._core.runtime.checks import Floats
from approximants._core.sampling.probes import NO_PROBES
from approximants.fitting.function import ROUNDING_OBSTACLE, Problem, absolute
from approximants.fitting.hankel.anchored_sum import LARGEST, AnchoredSum, as_terms
from fastops.kernels import _Periodic, _sinc_slopes

from .accuracy import as_approximant, check_fit, measure_on, sample_distances
from .derivatives import PeriodicSlope
from .differences import Differences
from .expansion import FIT_SHARE, ROUNDING, Expansion
from .laplace import (
    digamma_density,
    laplace_terms,
    log_gamma_density,
    trigamma_density,
    with_constant,
)


@functools.lru_cache(maxsize=64)
def _dirichlet_half(order: int, tol: float, is_slope: bool = False) -> AnchoredSum:
    count = 2 * order + 1

    def half(d: Floats) -> Floats:
        """The sum of sinc(count (d + k)) over k >= 0."""
        tail = (psi(d / 2 + 1) - psi(d / 2 + 0.5)) / 2
        if not is_slope:
            return np.sinc(count * d) * (1 - d * tail)
        bend = (polygamma(1, d / 2 + 1) - polygamma(1, d / 2 + 0.5)) / 4
        waves = _sinc_slopes(count * d) * (1 - d * tail)
        return waves - np.sinc(count * d) * (tail + d * bend) / count  # the slope, over `count`

    problem = Problem(half, 0.0, 1.0, absolute, tol, rounding=ROUNDING, probes=NO_PROBES)
    return problem.solve(tol).terms


def _half(kernel: _Periodic, shortest: float, tol: float) -> AnchoredSum:
    """G for the period 1."""
    if kernel.name == "dirichlet":
        return _dirichlet_half(kernel.order, 0.48 * FIT_SHARE * tol)
    if kernel.name == "cot":
        terms = laplace_terms(digamma_density, shortest, tol / 4)
        return terms._replace(weights=terms.weights / math.pi)
    return with_constant(laplace_terms(log_gamma_density, shortest, tol / 10), -2.0, 0.5, 0.0)


def _slope_half(kernel: PeriodicSlope, shortest: float, tol: float) -> AnchoredSum:
    """The slope of G by the distance, for the period 1."""
    if kernel.name == "dirichlet":
        terms = _dirichlet_half(kernel.order, 0.48 * FIT_SHARE * tol, True)
        return terms._replace(weights=terms.weights * (2 * kernel.order + 1) * (kernel.order > 0))
    if kernel.name == "log_sin2":
        terms = laplace_terms(digamma_density, shortest, tol / 10)
        return with_constant(terms, 2.0, 0.5, 0.0)
    terms = laplace_terms(trigamma_density, shortest, tol / 40)
    return with_constant(terms, -1 / math.pi, 0.5, -math.pi / 2)


def _split(half: AnchoredSum, parity: float) -> AnchoredSum:
    """G(d) + parity * G(period - d). Mirroring swaps the anchor of a term that decays or grows."""
    turned = np.exp(-half.rates * (half.length * (half.rates.real == 0)))
    return half._replace(
        rates=np.append(half.rates, -half.rates),
        weights=np.append(half.weights, parity * half.weights * turned),
    )


def expand_periodic(
    kernel: _Periodic, differences: Differences, tol: float, given: ExpSum | None
) -> Expansion:
    """For points in [-period / 2, period / 2)."""
    period, is_singular = kernel.period, kernel.name != "dirichlet"
    gap = (period / 2 - float(differences.x[-1])) + (float(differences.x[0]) + period / 2)
    shortest = (
        min(differences.shortest, gap, period / 4)
        if is_singular
        else 1e-9 * period / (kernel.order + 1)
    )
    limit = 1 / LARGEST
    if isinstance(kernel, PeriodicSlope) and kernel.name == "cot":
        limit = math.sqrt(limit)
    if shortest < period * limit:
        raise ValueError(
            f"two points are {shortest:.3g} apart, and the limit for {kernel} is {limit:g} "
            "periods; merge them"
        )
    unit, why = 1.0, ROUNDING_OBSTACLE
    if isinstance(kernel, PeriodicSlope):
        half, unit = _slope_half(kernel, shortest / period, tol), kernel.unit
        half = half._replace(
            rates=half.rates / period, weights=half.weights / period, length=period
        )
    elif given is None:
        half = _half(kernel, shortest / period, tol)
        half = half._replace(rates=half.rates / period, length=period)
    else:
        half = as_terms("approximant", given, 0.0, period)
        why = f"approximant is not the G of {kernel} at distances from {shortest:.3g} on"
    whole = _split(half, kernel.parity)
    fit = measure_on(kernel, whole, sample_distances(shortest, period / 2), is_singular, unit)
    check_fit(fit, tol, why, margin=1 if is_singular else 2)  # A looser tol gives a looser G.
    return Expansion(
        {1: whole, -1: whole._replace(weights=kernel.parity * whole.weights)},
        complex(kernel(0.0)),
        fit.error,
        fit.noise,
        peak=None if is_singular else unit,
        approximant=as_approximant(half, 0.0, (shortest * is_singular, period)),
        overhang=gap,
        floor=unit,
    )
