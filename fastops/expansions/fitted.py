"""The sums for a kernel that is a function, fitted on each side at the distances that occur."""

import functools
import math

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats
from approximants._core.sampling.probes import NO_PROBES, Probes, share_for
from approximants.fitting.function import ROUNDING_OBSTACLE, Problem, absolute, checked
from approximants.fitting.hankel.anchored_sum import LARGEST, AnchoredSum, Fit, as_terms
from approximants.fitting.survey import Scale
from fastops.kernels import _Listed, _Logarithm, _Smooth

from .accuracy import as_approximant, check_fit, measure_on, sample_distances, singular_scale
from .differences import Differences, Kernel, is_singular, probe, value_at_zero
from .expansion import FIT_SHARE, ROUNDING, Expansion
from .laplace import logarithm_terms
from .pairs import pair_probes

# The logarithms of what a term may gain at distances that are too short to occur, and too long.
_STEEPEST, _MOST_GROWTH = 200.0, 400.0
_FINEST = 1e-29  # the shortest distance that a fit can resolve, over the longest
NO_TERMS = AnchoredSum(np.empty(0, complex), np.empty(0, complex), 1.0, True)
_REMEDY = "take it out, and add its pairs as a sparse matrix"


class RoughKernelError(Exception):
    """No sum follows the function, so its pairs must be summed directly."""

    def __init__(self, diagonal: complex) -> None:
        self.diagonal = diagonal


def _mirrors(terms: AnchoredSum) -> list[AnchoredSum]:
    """What the other side is, if the kernel is even, odd, Hermitian or skew-Hermitian."""
    conjugate = terms._replace(rates=terms.rates.conj(), weights=terms.weights.conj())
    return [
        part._replace(weights=sign * part.weights)
        for part in (terms, conjugate)
        for sign in (1, -1)
    ]


@functools.lru_cache(maxsize=64)
def _fit_smooth(kernel: Kernel, a: float, b: float, tol: float) -> Fit:
    steepest = _STEEPEST / a if a else math.inf, math.inf
    problem = Problem(
        checked("kernel", kernel),
        a,
        b,
        absolute,
        tol,
        rounding=ROUNDING,
        steepest=steepest,
        probes=NO_PROBES,
    )
    fit = problem.solve(FIT_SHARE * tol)
    check_fit(fit, tol, problem.obstacle(fit, "the kernel"))
    return fit


def _from_zero(terms: AnchoredSum, a: float, length: float, unit: float = 1.0) -> AnchoredSum:
    """From a sum that starts at a, to one from 0 to `length`."""
    moves = np.where(terms.rates.real < 0, a + terms.length - length, a)
    return terms._replace(weights=terms.weights * np.exp(terms.rates * moves) * unit, length=length)


def _is_steep(terms: AnchoredSum, a: float) -> bool:
    """Whether a term is much larger at 0 than at a, where its fit starts."""
    return bool(terms.rates.real.max(initial=0) * a > 0.5)


def check_span(span: float) -> None:
    if not 1 / LARGEST <= span <= LARGEST:
        raise ValueError(
            f"the points span {span:.3g}, outside the limits {1 / LARGEST:g} to {LARGEST:g} for "
            "this kernel; rescale them"
        )


def _too_close(shortest: float, span: float) -> ValueError:
    return ValueError(
        f"two points are {shortest:.3g} apart in a span of {span:.3g}, which is too close for this "
        "kernel; merge them"
    )


class SideFitter:
    """Fits a function on each side. A side that mirrors the other reuses its terms."""

    _name = "kernel"
    _least_peak, _floor = 1e-275, 1.0  # of what errors are relative to: if bounded, and if not

    def __init__(
        self,
        kernel: Kernel,
        differences: Differences,
        offset: float,
        tol: float,
        given: ExpSum | None,
        has_fallback: bool,
    ) -> None:
        self._kernel, self._offset, self._tol, self._given = kernel, offset, tol, given
        self._differences, self._has_fallback = differences, has_fallback
        self._function = checked(self._name, kernel)
        self._mirrors: list[AnchoredSum] = []
        self._span = span = differences.span
        self._longest = longest = differences.longest
        shortest = min(differences.shortest, *(d / 2 for d in longest.values()), span)
        signs = [math.copysign(1, offset)] if offset else longest or [1]
        starts = [sign * (span + abs(offset)) or 1.0 for sign in signs]
        is_bounded = self._is_bounded(starts)
        self._diagonal: complex = 0.0
        if differences.has_zero and offset:
            self._diagonal = complex(self._values(1, np.zeros(1))[0])
        elif differences.has_zero:
            self._diagonal = self._at_zero(starts)
        if span:
            check_span(span)
        self._start = a = max(shortest, _FINEST * span)
        values = [
            self._values(sign, sample_distances(a, d)) for sign, d in longest.items() if d > a
        ]
        self._is_complex = any(map(np.iscomplexobj, values)) or np.iscomplexobj(
            probe(kernel, np.array(starts))
        )
        sizes = [float(np.abs(part).max()) for part in values]
        peak = max(abs(self._diagonal), self._least_peak, *sizes)
        self._peak = peak if is_bounded else None
        self._unit = self._peak or self._floor
        for sign in longest if shortest < a else ():  # Below its start, a fit must be flat.
            change = abs(np.diff(self._values(sign, np.array([shortest, a])))[0])
            if not (is_bounded and change < tol * peak / 100):
                raise _too_close(shortest, span)

    def _is_bounded(self, starts: list[float]) -> bool:
        return not is_singular(self._kernel, starts)

    def _at_zero(self, starts: list[float]) -> complex:
        return value_at_zero(self._kernel, starts, self._tol)

    def _scale(self, sign: int) -> Scale:
        return absolute if self._peak else lambda d, values: singular_scale(values)

    def _noise(self, sign: int) -> tuple[float, str]:
        """The error of the values themselves, in the terms of `tol`, and its cause."""
        return 0.0, ""

    def _values(self, sign: int, d: Floats) -> Array:
        return self._function(self._offset + sign * d)

    def _scaled(self, sign: int, d: Floats) -> Array:
        values, unit = self._values(sign, d), self._unit
        if unit < 1 / LARGEST:  # A spike may tower over the peak that was seen.
            values = np.where(np.abs(values) < LARGEST * unit, values, LARGEST * unit)
        return values / unit

    def _probes(self, sign: int) -> Probes:
        if isinstance(self._kernel, _Listed):
            return NO_PROBES
        longest = self._longest[sign]
        share = share_for(self._kernel, self._offset + sign * longest)
        probes = Probes(self._start, longest, share, abs(self._offset))
        return pair_probes(self._differences, sign, probes)

    def _ends(self, sign: int) -> list[float]:
        """Where a side's fit may end. The whole span is best, if the kernel is tame up to there."""
        longest = max(self._longest[sign], 2 * self._start)
        if longest >= self._span:
            return [self._span]
        beyond = probe(self._kernel, self._offset + sign * sample_distances(longest, self._span))
        is_tame = (np.abs(beyond) <= (4 * self._peak if self._peak else LARGEST)).all()
        return [self._span, longest] if is_tame and self._given is None else [longest]

    def _fit_to(self, sign: int, end: float) -> tuple[Fit, str]:
        """The fit, and the reason to give if it misses `tol`."""
        a, tol = self._start, self._tol
        fastest_growth = _MOST_GROWTH / (self._span - end) if end < self._span else math.inf
        noise, cause = self._noise(sign)
        goal = max(FIT_SHARE * tol - noise, noise)
        problem = Problem(
            functools.partial(self._scaled, sign),
            a,
            end,
            self._scale(sign),
            max(tol, noise),
            rounding=ROUNDING,
            steepest=(_STEEPEST / a, fastest_growth),
            probes=self._probes(sign),
            noise=noise,
        )
        if self._has_fallback and problem.has_spike():
            raise RoughKernelError(complex(self._diagonal))
        known = [terms for terms in self._mirrors if terms.length == end - a]
        if self._given is not None:
            given = self._given / self._unit
            known = _mirrors(as_terms("approximant", given, abs(self._offset) + a, end - a))
        fit = min(map(problem.measure, known), key=lambda fit: fit.error, default=None)
        why = "approximant does not match the kernel at all distances between the points"
        must_match = self._given is not None and not self._mirrors  # It stands for the first side.
        if fit is None or (fit.error > goal and not must_match):
            fit = problem.solve(goal)
            why = problem.obstacle(fit, f"the {self._name}", sign, self._offset, _REMEDY)
        self._mirrors = _mirrors(fit.terms)
        return fit._replace(error=fit.error + noise), cause if fit.error <= noise else why

    def _fit_sides(self) -> list[Fit]:
        outcomes = []
        for sign in self._longest:
            for end in self._ends(sign):
                fit, why = self._fit_to(sign, end)
                if fit.error <= FIT_SHARE * self._tol:
                    break
            else:
                if self._has_fallback and why != ROUNDING_OBSTACLE:
                    raise RoughKernelError(complex(self._diagonal))
            outcomes.append((fit, why))
        for fit, why in sorted(outcomes, key=lambda outcome: -outcome[0].error):
            check_fit(fit, self._tol, why)
        return [fit for fit, _ in outcomes]

    def expand(self) -> Expansion:
        fits, a, span = self._fit_sides(), self._start, self._span
        sums = [fit.terms._replace(weights=fit.terms.weights * self._unit) for fit in fits]
        shown = sums[0] if sums else NO_TERMS
        start = abs(self._offset) + a
        return Expansion(
            {
                sign: _from_zero(fit.terms, a, span, self._unit)
                for sign, fit in zip(self._longest, fits, strict=True)
            },
            self._diagonal,
            max((fit.error for fit in fits), default=0.0),
            max((fit.noise for fit in fits), default=0.0),
            self._peak,
            as_approximant(shown, start, (start, start + shown.length)),
            is_steep=any(_is_steep(s, a) or a + s.length < 0.999999 * span for s in sums),
            is_complex=self._is_complex,
            floor=self._floor,
        )


def _expand_logarithm(kernel: _Logarithm, shortest: float, span: float, tol: float) -> Expansion:
    if shortest < span / LARGEST:
        raise _too_close(shortest, span)
    terms = logarithm_terms(shortest, span, tol)
    fit = measure_on(kernel, terms, sample_distances(shortest, span), True)
    check_fit(fit, tol, ROUNDING_OBSTACLE)
    approximant = as_approximant(terms, 0.0, (shortest, span))
    return Expansion({1: terms, -1: terms}, 0.0, fit.error, fit.noise, None, approximant)


def is_resolved(shortest: float, span: float) -> bool:
    """Whether `smooth_interval` can start below the shortest distance."""
    return shortest >= 256 * _FINEST * span


def smooth_interval(kernel: _Smooth, shortest: float, span: float) -> tuple[float, float]:
    """Its ends are put on a grid, so that similar points share one fit."""
    is_cut = is_resolved(shortest, span) and not kernel.is_analytic
    a = 256.0 ** math.floor(math.log(shortest, 256)) if is_cut else 0.0
    return a, max(2 ** (math.ceil(2 * math.log2(span)) / 2), span)


def expand_smooth(
    function: Kernel, interval: tuple[float, float], span: float, tol: float
) -> Expansion:
    """For an even kernel with a peak of 1 at 0. The fit is remembered by the function's hash."""
    a, b = interval
    fit = _fit_smooth(function, a, b, tol)
    terms = _from_zero(fit.terms, a, b)
    return Expansion(
        {1: terms, -1: terms},
        1.0,
        fit.error,
        fit.noise,
        peak=1.0,
        approximant=as_approximant(terms, 0.0, (a, b)),
        overhang=b - span,
        is_steep=_is_steep(terms, a),
    )


def expand_function(
    kernel: Kernel,
    differences: Differences,
    offset: float,
    tol: float,
    given: ExpSum | None,
    has_fallback: bool = False,
) -> Expansion:
    """For the kernel at `offset` plus the differences.

    If the caller `has_fallback`, a function that is not smooth raises `RoughKernelError` in place
    of a refusal.
    """
    span = differences.span
    if not isinstance(kernel, _Logarithm | _Smooth) or given is not None or offset or not span:
        return SideFitter(kernel, differences, offset, tol, given, has_fallback).expand()
    check_span(span)
    shortest = min(differences.shortest, span / 2)
    if isinstance(kernel, _Logarithm):
        return _expand_logarithm(kernel, shortest, span, tol)
    if not (
        is_resolved(shortest, span) or kernel.is_analytic or 1 - kernel(_FINEST * span) < tol / 100
    ):
        raise _too_close(shortest, span)
    return expand_smooth(kernel, smooth_interval(kernel, shortest, span), span, tol)
