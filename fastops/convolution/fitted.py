"""The plan for a kernel that is a function: a sum for each side, fitted at the nodes' distances."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants.hankel.function import Problem, absolute, checked, within_reach
from approximants.hankel.search import GOLDEN, measure
from approximants.hankel.terms import LARGEST, Fit, Target, Terms, as_terms
from approximants.numerics.checks import EPSILON, Array, Floats, call_on_points

from ..kernels import _Logarithm, _Smooth
from .bounded import ROUNDINGS
from .laplace import logarithm_terms
from .line_terms import line_terms
from .nodes import Nodes
from .strip_sweep import Budget, strip_sweeps
from .sweep import Sweep

FIT_SHARE = 0.85  # of tol, with the rounding; the series of the sweep get the rest
ROUNDING = ROUNDINGS * EPSILON
_STEEPEST = 200.0  # a rate times the shortest distance; a weight at 0 is larger by the exp of that


class Expansion(NamedTuple):
    """Errors are in the terms of `tol`: over `unit`, or over max(1, |kernel|) if that is None."""

    sides: list[tuple[int, Terms]]  # as `line_terms` takes them
    diagonal: complex
    gap: float
    fit: Fit  # of the worse side
    unit: float | None
    shortest: float
    approximant: ExpSum | None

    def plan(self, nodes: Nodes, tol: float) -> tuple[list[tuple[Sweep, bool]], float]:
        rest, least = (1 - FIT_SHARE) * tol, self.unit or 1.0
        rates = np.concatenate([[0], *(terms.rates for _, terms in self.sides)])
        budget = Budget(
            rest / 8 / max(self.fit.noise / ROUNDING, 1), negligible=rest * least / (8 * len(rates))
        )
        if self.unit is None or rates.real.max() * self.shortest > 0.5:
            error = min(budget.error, 2 * EPSILON)
            budget = budget._replace(error=error, own_weight=rest * least / (64 * EPSILON))
        parts = line_terms(self.sides, self.diagonal, self.gap)
        return strip_sweeps(parts, nodes, budget), min(self.fit.error + rest, tol)


def singular_scale(values: Array) -> Floats:
    """At most max(1, |values|), also where they pass through 0 between two of them."""
    sizes = np.maximum(np.abs(values), 1.0)
    phases = values / sizes
    sizes[..., 1:][(phases[..., 1:] * phases[..., :-1].conj()).real < 0.5] = 1.0
    backwards = np.minimum.accumulate(sizes[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum(np.minimum.accumulate(sizes, axis=-1), backwards)


def distances(shortest: float, span: float) -> Floats:
    """Many, to see every scale and every ripple at some of them."""
    graded = np.geomspace(shortest, span, int(60 * (math.log(span) - math.log(shortest))) + 2)
    return np.unique(
        np.append(graded, shortest + (span - shortest) * (np.arange(8000) * GOLDEN % 1))
    )


def measure_on(
    kernel: Callable[[Floats], Array], terms: Terms, d: Floats, is_singular: bool
) -> Fit:
    """For a sum in the distance, and a kernel that peaks at 1 unless it is singular."""
    values = kernel(d)
    scales = singular_scale(values) if is_singular else absolute(values)
    fit = measure(Target(d, values, scales, (0, 0), ROUNDING), terms)[0]
    return fit._replace(error=1.05 * fit.error)


def check_fit(fit: Fit, tol: float, why: str) -> None:
    if not fit.error <= FIT_SHARE * tol:
        least = within_reach(fit._replace(error=fit.error / FIT_SHARE))
        raise AccuracyError(
            f"tol={tol:g} cannot be reached, because {why}; "
            + (
                f"the least is {least:g}"
                if least <= 0.1
                else "split the kernel, or sum it directly"
            )
        )


def describe(terms: Terms, start: float, interval: tuple[float, float]) -> ExpSum | None:
    with contextlib.suppress(AccuracyError):
        return terms.as_sum(start)._describe(interval=interval)
    return None


def shortest_gap(nodes: Nodes) -> float:
    x = nodes.x[: nodes.size]
    return float(np.diff(x).min(initial=np.inf))


def _probe(kernel: Callable[[Any], Any], d: Floats) -> Array:
    """Near 0, where the kernel may fail in any way."""
    try:
        with np.errstate(all="ignore"):
            return call_on_points("kernel", kernel, d)
    except (ArithmeticError, ValueError):
        return np.full(len(d), np.nan)


def _examine(
    kernel: Callable[[Any], Any], signs: list[int], d: Floats
) -> tuple[complex, float | None]:
    """The kernel's value at 0, and its peak, or None if it is singular."""
    ends = np.array(
        [_probe(kernel, sign * d[-1] * np.array([1e-30, 1e-60])) for sign in signs or [1]]
    )
    at_zero = complex(_probe(kernel, np.zeros(1))[0])
    if not (np.abs(ends[:, 1]) <= 1.2 * np.abs(ends[:, 0])).all() or np.isinf(ends).any():
        return at_zero if np.isfinite(at_zero) else 0.0, None
    if not np.isfinite(at_zero):  # It has only lost its limit, as sin(d) / d does.
        at_zero = complex(ends[:, 1].mean()) if math.isnan(abs(at_zero)) else 0.0
    peaks = [np.abs(checked("kernel", kernel)(sign * d)).max() for sign in signs]
    return at_zero, max(abs(at_zero), *peaks, 1e-240)


def _images(terms: Terms) -> list[Terms]:
    """What the other side is, if the kernel is even, odd, Hermitian or skew-Hermitian."""
    conjugate = terms._replace(rates=terms.rates.conj(), weights=terms.weights.conj())
    return [
        part._replace(weights=sign * part.weights)
        for part in (terms, conjugate)
        for sign in (1, -1)
    ]


def _fit_sides(
    kernel: Callable[[Any], Any],
    signs: list[int],
    a: float,
    b: float,
    unit: float | None,
    tol: float,
    given: ExpSum | None,
) -> list[Fit]:
    """On [a, b], from a on, and over `unit`."""
    function, fits = checked("kernel", kernel), []
    known = (
        [] if given is None else _images(as_terms("approximant", given / (unit or 1.0), a, b - a))
    )
    for sign in signs:
        problem = Problem(
            lambda d, sign=sign: function(sign * d) / (unit or 1.0),  # type: ignore[misc]
            a,
            b,
            singular_scale if unit is None else absolute,
            tol,
            rounding=ROUNDING,
            steepest=_STEEPEST / a if a else math.inf,
        )
        fit = min(
            (problem.measure(terms) for terms in known), key=lambda fit: fit.error, default=None
        )
        why = f"approximant does not match the kernel at distances from {a:.3g} to {b:.3g}"
        if fit is None or (given is None and fit.error > FIT_SHARE * tol):
            fit = problem.solve(FIT_SHARE * tol)
            why, known = problem.obstacle(fit, "the kernel"), _images(fit.terms)
        check_fit(fit, tol, why)
        fits.append(fit)
    return fits


@functools.lru_cache(maxsize=64)
def _fit_even(kernel: _Smooth, a: float, b: float, tol: float) -> Fit:
    return _fit_sides(kernel, [1], a, b, 1.0, tol, None)[0]


def _in_distance(terms: Terms, a: float, b: float, unit: float) -> Terms:
    weights = terms.weights * unit * np.exp(terms.rates * (a * (terms.rates.real >= 0)))
    return terms._replace(weights=weights, length=b)


def expand_function(
    kernel: Callable[[Any], Any],
    nodes: Nodes,
    has_pairs: tuple[bool, bool],
    tol: float,
    given: ExpSum | None,
) -> Expansion:
    """`has_pairs` tells whether any differences are positive, and whether any are negative."""
    b = span = float(nodes.x[-1]) - float(nodes.x[0])
    a = shortest = min(shortest_gap(nodes), span / 2)
    if span and not 1 / LARGEST <= shortest < span <= LARGEST:
        raise ValueError(
            f"the points are from {shortest:.3g} to {span:.3g} apart, and the limits "
            f"are {1 / LARGEST:g} and {LARGEST:g}; rescale them"
        )
    signs = [sign for sign, has in zip((1, -1), has_pairs, strict=True) if has]
    diagonal, unit = _examine(kernel, signs, distances(a, b) if span else np.ones(1))
    if not signs:
        nothing = Terms(np.empty(0, complex), np.empty(0, complex), 1.0, True)
        return Expansion([], diagonal, 0.0, Fit(nothing, 0.0, 0.0), unit, 0.0, ExpSum([], []))
    if isinstance(kernel, _Logarithm) and given is None:
        terms, a = logarithm_terms(a, b, tol), 0.0
        fits = [measure_on(kernel, terms, distances(shortest, b), True)] * len(signs)
        check_fit(fits[0], tol, "rounding errors are larger")
    elif isinstance(kernel, _Smooth) and given is None:  # Similar points share one fit.
        a = 0.0 if kernel.is_analytic else 256.0 ** math.floor(math.log(a, 256))
        b = max(2 ** (math.ceil(2 * math.log2(b)) / 2), b)
        fits = [_fit_even(kernel, a, b, tol)] * len(signs)
    else:
        fits = _fit_sides(kernel, signs, a, b, unit, tol, given)
    sides = [
        (sign < 0, _in_distance(fit.terms, a, b, unit or 1.0))
        for sign, fit in zip(signs, fits, strict=True)
    ]
    approximant = describe(sides[0][1], 0.0, (shortest if unit is None else a, b))
    worst = Fit(fits[0].terms, max(fit.error for fit in fits), max(fit.noise for fit in fits))
    return Expansion(
        [(int(side), terms) for side, terms in sides],
        diagonal,
        b - span,
        worst,
        unit,
        a,
        approximant,
    )
