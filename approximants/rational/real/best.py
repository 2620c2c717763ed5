"""Real best approximants, by interpolation in corrected nodes on FLINT's polynomials.

The zeros and poles are as ill-conditioned as the error is small, so all that leads to them is in
multiprecision. Only the midpoints of FLINT's balls are used.
"""

import functools
import math
from typing import Any

import numpy as np
from flint import arb, arb_poly

from approximants._core.arithmetic.balls import find_roots, from_roots, midpoints
from approximants._core.arithmetic.precision import precision, undisturbed
from approximants._core.runtime.checks import AccuracyError, Floats
from approximants.rational.correction import Path, Ripples, equalise, locate_extrema, log_excess
from approximants.results.rational import Rational

from .targets import PowerTarget, RealTarget


class _RealQuotient:
    """top / bottom, as an approximant to the target."""

    def __init__(self, target: RealTarget, top: Any, bottom: Any) -> None:
        self.target, self.top, self.bottom = target, midpoints(top), midpoints(bottom)
        self._is_relative = isinstance(target, PowerTarget)

    def _error(self, x: Any) -> Any:
        value, exact = self.top(x) / self.bottom(x), self.target.exact(x)
        return value / exact - 1 if self._is_relative else value - exact

    def __call__(self, u: Floats) -> Floats:
        return np.array([float(self._error(arb(x))) for x in self.target.points(u).tolist()])

    def _log_envelope(self, x: Floats, nodes: Floats) -> Floats:
        """log |g(x)|, for the envelope g = (top - f * bottom) * bottom / prod(x - nodes)."""
        points = map(arb, x.tolist())
        values = (
            (self.top(p) - self.target.exact(p) * self.bottom(p)) * self.bottom(p) for p in points
        )
        logs = np.array([float(abs(value).mid().log()) for value in values])
        return logs - np.log(np.abs(x[:, None] - nodes)).sum(axis=1)

    def path(self, ripples: Ripples) -> Path:
        """Maehly's step, with the change of the denominator that makes it Newton's.

        Moving node j changes the log of the error at x by g(node) / g(x) / (node - x), where g is
        the envelope. Maehly takes g for a constant, which fails over many decades.
        """
        u = ripples.nodes
        nudges = 1e-5 * np.diff(u, append=self.target.ends[1])
        nodes, beside, peaks = map(self.target.points, (u, u + nudges, ripples.peaks))
        logs = self._log_envelope(beside, nodes) - self._log_envelope(peaks, nodes)[:, None]
        slopes = np.exp(logs) * (beside - nodes) / nudges / (peaks[:, None] - nodes)
        system = np.column_stack([slopes, np.ones(len(peaks))])
        step = np.linalg.solve(system, log_excess(ripples.errors))[:-1]
        return lambda share: u + share * step


def _interpolate(target: RealTarget, u: Floats) -> _RealQuotient:
    """The rational interpolant at these nodes, by Thiele's continued fraction."""
    nodes = [arb(x) for x in target.points(u).tolist()]
    terms = [target.exact(x) for x in nodes]
    for k, node in enumerate(nodes[:-1]):
        pairs = zip(nodes[k + 1 :], terms[k + 1 :], strict=True)
        terms[k + 1 :] = [((x - node) / (value - terms[k])).mid() for x, value in pairs]
    top, bottom = arb_poly([terms[-1]]), arb_poly([1])
    for node, term in zip(nodes[-2::-1], terms[-2::-1], strict=True):
        top, bottom = top * term + arb_poly([-node, 1]) * bottom, top
    return _RealQuotient(target, top, bottom)


def _digits(degree: int) -> int:
    return 70 + 2 * degree


def level_nodes(target: RealTarget, degree: int, uniformity: float) -> Ripples:
    """The error of the best approximant. Its `curve` is that approximant."""
    with precision(_digits(degree)), np.errstate(all="ignore"):
        return equalise(
            functools.partial(_interpolate, target),
            target.nodes(degree),
            target.ends,
            uniformity,
            lambda ripples: ripples.curve.path(ripples),
        )


@undisturbed
def solve(target: RealTarget, degree: int, uniformity: float) -> Rational:
    """The best approximant to this error in uniformity, rounded and measured."""
    posed = target.harder(degree)
    alpha, a, b = target if isinstance(target, PowerTarget) else (None, 0.0, math.inf)
    unit, start = (1.0, 0) if alpha is None else (a, 1)  # The polynomials are in x / unit.
    ripples = level_nodes(posed, degree, uniformity)
    best = ripples.curve
    with precision(_digits(degree)), np.errstate(all="ignore"):
        zeros, poles = (unit * find_roots(part) for part in (best.top, best.bottom))
        if (
            ripples.unevenness > 10 * uniformity
            or ((poles.imag == 0) & (a <= poles.real) & (poles.real <= b)).any()
            or len(zeros) + len(poles) != 2 * degree
        ):
            raise AccuracyError(
                f"degree={degree} is too low for this interval, since the error is nearly as large "
                "as the function; raise it, or pass tol"
            )
        level = posed.exact(arb(a))
        first = float(best.top(start) / best.bottom(start) * level)
        top = from_roots(zeros, unit, start) * (arb(first) / level)
        stored = _RealQuotient(posed, top, from_roots(poles, unit, start))
        cuts = ripples.nodes[ripples.nodes < target.ends[1]]
        error = locate_extrema(stored, cuts, target.ends, uniformity / 10).largest
    points = np.clip(unit * posed.points(ripples.peaks), a, b)
    points[-1] = math.inf if alpha is None else points[-1]
    is_own = posed.ends == target.ends  # The alternation of a harder problem bounds nothing here.
    return Rational._build(
        zeros=zeros,
        poles=poles,
        first=first,
        interval=(a, b),
        error=error * (1 + uniformity / 10),
        relative=alpha is not None,
        alpha=alpha,
        lower_bound=ripples.least if is_own else 0.0,
        alternation_points=points if is_own else None,
    )
