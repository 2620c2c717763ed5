"""Starting values and error estimates from the asymptotic theory of best sums.

Near each x, a good sum acts like a trapezoid rule in log t for

    x**-alpha = integral of t**(alpha - 1) exp(-x t) dt / Gamma(alpha).

Its relative error oscillates in log x with some frequency omega, and with the amplitude
2 |Gamma(alpha + i omega)| / Gamma(alpha). Asking for a level error fixes omega at each x, and so
the density of the alternation points. The exponents follow from these by a saddle-point argument.
All of it is well conditioned in float64, however small the error.

Errors are handled as their *depth*, -log(error).
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import ellipkm1, loggamma

from approximants._core.runtime.checks import Floats

from .remez.problem import PowerProblem

# A midpoint rule on [0, 1] in the Chebyshev angle, which absorbs the square roots at the ends.
_ANGLES = np.linspace(0, np.pi, 129)
_MIDDLES = (1 - np.cos((_ANGLES[1:] + _ANGLES[:-1]) / 2)) / 2
_WIDTHS = np.sqrt(_MIDDLES * (1 - _MIDDLES)) * _ANGLES[1]


@functools.lru_cache(maxsize=16)
def _ripples(alpha: float) -> tuple[Floats, Floats]:
    """A table of omega, and of log(Gamma(alpha) / |Gamma(alpha + i omega)|)."""
    omega = np.concatenate([[0.0], np.geomspace(0.01 * min(alpha, 1), 1e4, 200)])
    return omega, math.lgamma(alpha) - loggamma(alpha + 1j * omega).real


def active_span(problem: PowerProblem, depth: float) -> float:
    """The log of the ratio of the last alternation point to the first.

    A falling weight ends the alternation early, at the R* of Hackbusch (2019), section 3.3.
    """
    if not problem.falloff:
        return problem.span
    return min(problem.span, max(depth - 0.3, depth / 2) / abs(problem.falloff))


def _count_zeros(problem: PowerProblem, depth: float) -> tuple[Floats, Floats]:
    """The number of zeros of the error that lie left of each of `_ANGLES`, and omega between."""
    span = max(active_span(problem, depth), 1e-17)
    u = span * _MIDDLES
    omegas, depths = _ripples(problem.alpha)
    # The square roots, and the elliptic integral, are those of Zolotarev's problem. They make
    # the points crowd at the ends, and a short interval easier than the trapezoid rule says. For
    # a high power the ends are thinner, by the angle of the saddle point alpha + i omega.
    typical = np.interp(depth + math.log(2), depths, omegas)
    thinness = math.pi / math.atan2(typical, problem.alpha)
    shortness = (ellipkm1(-math.expm1(-thinness * span)) - math.pi / 2) * 2 / thinness
    local = depth + math.log(2) - abs(problem.falloff) * (u if problem.falloff > 0 else u[::-1])
    omega = np.interp(local, depths + shortness * omegas, omegas)
    ends = np.expm1(-thinness * u)
    counts = np.zeros(len(_ANGLES))
    np.cumsum(omega * _WIDTHS / np.sqrt(ends * ends[::-1]), out=counts[1:])
    return counts * (span / np.pi), omega


def estimate_terms(problem: PowerProblem, depth: float) -> float:
    """About how many terms reach this depth. A polynomial's coefficient is worth half a term."""
    return (float(_count_zeros(problem, depth)[0][-1]) - problem.monomials) / 2


def bisect(is_below: Callable[[float], bool], low: float, high: float, steps: int) -> float:
    """The positive number at which `is_below` turns false, by bisection of its logarithm."""
    for _ in range(steps):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_below(middle) else (low, middle)
    return math.sqrt(low * high)


def estimate_depth(problem: PowerProblem, count: int, steps: int = 10) -> float:
    """About the depth that this many terms reach: the inverse of `estimate_terms`."""
    return bisect(lambda depth: estimate_terms(problem, depth) < count, 1e-3, 1e4, steps)


def _phase(p: Floats, zeros: Floats, charges: Floats) -> tuple[Floats, Floats]:
    """The phase of the exponents, 2 pi for each, and its derivative p t by log t.

    The error is about the Blaschke product of its zeros, prod (x - zero) / (x + zero). At its
    saddle point x = i p the exponents have the density p / (2 pi) around t = -d log(error) / dx.
    """
    ratio = zeros / p[:, None]
    rate = (2 * charges / (ratio + 1 / ratio)).sum(axis=1)
    return rate + (2 * charges * np.arctan(ratio)).sum(axis=1), rate


def _laguerre_phases(alpha: float, count: int) -> tuple[Floats, float]:
    """The phases of the exponents, and a correction to the log of the first weight.

    They are those that give the Gauss-Laguerre rule, the best sum on a vanishing interval.
    """
    n = np.arange(count)
    roots = eigvalsh_tridiagonal(
        2 * n + alpha, np.sqrt(n[1:] * (n[1:] + alpha - 1)), check_finite=False
    )
    total = 2 * count + alpha
    p = np.sqrt(2 * total / roots - 1)
    phases = p * roots + 2 * total * np.arctan(1 / p)
    if alpha >= 1:
        return phases, 0.0
    # For a small alpha nearly all the mass lies in the first term, and asymptotics miss it.
    log_weights = (alpha - 1) * np.log(roots) + np.log(2 * np.pi / p) - math.lgamma(alpha)
    return phases, math.log(1 - np.exp(log_weights - roots)[1:].sum()) - (log_weights - roots)[0]


def _flank_steps(points: Floats, steps: Floats, keep_last: bool) -> None:
    """Terms that lie far apart make a staircase, whose error peaks just beside each step."""
    gaps, last = points[2::2] - points[:-2:2], points[-1]
    lone = (gaps > 8) & (points[1::2] < steps) & (steps < points[2::2])
    points[1::2][lone] = np.maximum(points[1::2], steps - np.log1p(gaps))[lone]
    points[2::2][lone] = np.minimum(points[2::2], steps + 1.5)[lone]
    if keep_last:
        points[-1] = last


def guess(problem: PowerProblem, count: int, depth: float) -> tuple[Floats, Floats, Floats]:
    """Roughly, the best sum's log weights, log exponents and log(alternation points / start)."""
    alpha, size = problem.alpha, 2 * count + problem.monomials
    counts, omegas = _count_zeros(problem, depth)
    angles = np.interp(np.linspace(0, counts[-1], 2 * size + 1), counts, _ANGLES)
    span = active_span(problem, depth)
    u = span * (1 - np.cos(angles)) / 2
    # The factor t**alpha of the integrand acts like alpha / 2 more zeros at each end.
    zeros, charges = np.exp(u[1::2]), np.ones(size)
    charges[[0, -1]] += alpha / 2
    # A polynomial part is a multiple exponent at 0, as in a Gauss-Radau rule.
    phases, correction = _laguerre_phases(alpha + problem.monomials, count)
    reach = math.log(size + alpha)
    log_p = np.arange(span + reach + 1 - math.log(min(alpha, 1)) / 2, -reach / 3 - 2, -0.25)
    table = _phase(np.exp(log_p), zeros, charges)[0]
    # The phase runs into both its limits exponentially, so its logit is nearly linear.
    limit = np.pi * (size + alpha)
    log_p = np.interp(np.log(phases / (limit - phases)), np.log(table / (limit - table)), log_p)
    rate = _phase(np.exp(log_p), zeros, charges)[1]
    skipped = problem.span - span if problem.falloff < 0 else 0.0
    log_t = np.log(rate) - log_p - math.log(problem.start) - skipped
    if alpha > 3 and span > 4 and abs(problem.falloff) * span < depth and not problem.monomials:
        # The saddle point needs omega >> alpha. In the middle of a long interval there is better:
        # the trapezoid rule overshoots most at log(t x) = arg Gamma(alpha + i omega) / omega.
        peaks, omega = u[2::4][::-1], omegas[len(omegas) // 2]
        exact = loggamma(alpha + 1j * omega).imag / omega - peaks[count // 2] - skipped
        offset = exact - math.log(problem.start) - log_t[count // 2]
        log_t += offset * np.tanh(np.minimum(peaks, span - peaks) / 2 + 0.2)
    log_w = alpha * log_t + np.log(2 * np.pi / rate) - math.lgamma(alpha)
    log_w[0] += correction
    points = u[::2] + skipped
    if alpha < 0.3 and not problem.monomials:
        _flank_steps(points, -log_t[::-1] - math.log(problem.start), span == problem.span)
    return log_w, log_t, points
