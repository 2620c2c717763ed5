"""The plan for a kernel that is a function: a sum for each side, fitted at the nodes' distances."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats
from approximants._core.sampling.probes import NO_PROBES, Probes, share_for
from approximants.fitting.function import ROUNDING_OBSTACLE, Problem, absolute, checked
from approximants.fitting.hankel.anchored_sum import LARGEST, AnchoredSum, Fit, as_terms
from fastops.kernel_sums.line.dense import DENSE_ERROR
from fastops.kernel_sums.line.sweeps.nodes import Nodes
from fastops.kernels import _Listed, _Logarithm, _Smooth

from .differences import find_differences, is_singular, probe, value_at_zero
from .expansion import (
    FIT_SHARE,
    ROUNDING,
    Expansion,
    check_fit,
    describe,
    distances,
    measure_on,
    singular_scale,
)
from .laplace import logarithm_terms
from .pairs import MOST_PAIRS, pair_probes

Kernel = Callable[[Any], Any]

# The logarithms of what a term may gain at distances that are too short to occur, and too long.
_STEEPEST, _MOST_GROWTH = 200.0, 400.0
_FINEST = 1e-29  # the shortest distance that a fit can resolve, over the longest
_REMEDY = "take it out, and add its pairs as a sparse matrix"


class RoughKernelError(Exception):
    """No sum follows the function, but its pairs are few enough to be summed directly."""

    def __init__(self, diagonal: complex) -> None:
        self.diagonal = diagonal


def close_gap(y: Floats, x: Floats | None, kernel: Kernel) -> tuple[Floats, Floats | None, float]:
    """Sources and targets that lie apart, moved together; and what their differences then lack.

    The sum for such a kernel need not hold across the gap.
    """
    if x is None or isinstance(kernel, _Logarithm) or (x.min() <= y.max() and y.min() <= x.max()):
        return y, x, 0.0
    source, target = (y.max(), x.min()) if x.min() > y.max() else (y.min(), x.max())
    return y - source, x - target, float(target - source)


def _images(terms: AnchoredSum) -> list[AnchoredSum]:
    """What the other side is, if the kernel is even, odd, Hermitian or skew-Hermitian."""
    conjugate = terms._replace(rates=terms.rates.conj(), weights=terms.weights.conj())
    return [
        part._replace(weights=sign * part.weights)
        for part in (terms, conjugate)
        for sign in (1, -1)
    ]


@functools.lru_cache(maxsize=64)
def _fit_listed(kernel: _Smooth, a: float, b: float, tol: float) -> Fit:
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


def _in_distance(terms: AnchoredSum, a: float, length: float, unit: float = 1.0) -> AnchoredSum:
    """From a sum that starts at a, to one from 0 to `length`."""
    moves = np.where(terms.rates.real < 0, a + terms.length - length, a)
    return terms._replace(weights=terms.weights * np.exp(terms.rates * moves) * unit, length=length)


def _check_span(span: float) -> None:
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


class _Sides:
    """The fits of a function of the nodes' differences."""

    def __init__(
        self,
        kernel: Kernel,
        nodes: Nodes,
        offset: float,
        tol: float,
        given: ExpSum | None,
        is_sample: bool,
    ) -> None:
        self._kernel, self._offset, self._tol, self._given = kernel, offset, tol, given
        self._nodes, self._is_sample, self._function = nodes, is_sample, checked("kernel", kernel)
        is_small = nodes.sources.size * nodes.targets.size <= MOST_PAIRS and not is_sample
        self._may_be_dense = is_small and given is None and tol >= DENSE_ERROR
        self.span = span = float(nodes.x[-1]) - float(nodes.x[0])
        found = find_differences(nodes)
        self.longest, shortest = (
            found.longest,
            min(found.shortest, *(d / 2 for d in found.longest.values()), span),
        )
        starts = [
            sign * (span + abs(offset)) or 1.0
            for sign in ([math.copysign(1, offset)] if offset else self.longest or [1])
        ]
        is_bounded = not is_singular(kernel, starts)
        self.diagonal: complex = 0.0
        if found.has_zero:
            self.diagonal = (
                complex(self._values(1, np.zeros(1))[0])
                if offset
                else value_at_zero(kernel, starts, tol)
            )
        if span:
            _check_span(span)
        self.shortest = max(shortest, _FINEST * span)
        values = [
            self._values(sign, distances(self.shortest, d))
            for sign, d in self.longest.items()
            if d > self.shortest
        ]
        self.is_complex = any(np.iscomplexobj(part) for part in values) or np.iscomplexobj(
            probe(kernel, np.array(starts))
        )
        peak = max(abs(self.diagonal), 1e-275, *(float(np.abs(part).max()) for part in values))
        self.unit = peak if is_bounded else None
        for sign in self.longest if shortest < self.shortest else ():
            if (
                not abs(np.diff(self._values(sign, np.array([shortest, self.shortest])))[0])
                < tol * (self.unit or 0) / 100
            ):
                raise _too_close(shortest, span)
        self._known: list[AnchoredSum] = []

    def _values(self, sign: int, d: Floats) -> Array:
        return self._function(self._offset + sign * d)

    def _scaled(self, sign: int, d: Floats) -> Array:
        values, unit = self._values(sign, d), self.unit or 1.0
        if unit < 1 / LARGEST:  # A spike may tower over the peak that was seen.
            values = np.where(np.abs(values) < LARGEST * unit, values, LARGEST * unit)
        return values / unit

    def _probes(self, sign: int) -> Probes:
        if isinstance(self._kernel, _Listed):
            return NO_PROBES
        longest = self.longest[sign]
        share = share_for(self._kernel, self._offset + sign * longest)
        probes = Probes(self.shortest, longest, share, abs(self._offset))
        return pair_probes(self._nodes, sign, probes, self._is_sample)

    def _ends(self, sign: int) -> list[float]:
        """Where a side's fit may end. The whole span is best, if the kernel is tame up to there."""
        longest = max(self.longest[sign], 2 * self.shortest)
        if longest >= self.span:
            return [self.span]
        beyond = np.abs(probe(self._kernel, self._offset + sign * distances(longest, self.span)))
        is_tame = (
            self._given is None and (beyond <= (4 * self.unit if self.unit else LARGEST)).all()
        )
        return [self.span, longest] if is_tame else [longest]

    def _fit_to(self, sign: int, end: float) -> tuple[Fit, str]:
        a, tol = self.shortest, self._tol
        problem = Problem(
            functools.partial(self._scaled, sign),
            a,
            end,
            absolute if self.unit else singular_scale,
            tol,
            rounding=ROUNDING,
            steepest=(
                _STEEPEST / a,
                _MOST_GROWTH / (self.span - end) if end < self.span else math.inf,
            ),
            probes=self._probes(sign),
        )
        if self._may_be_dense and problem.has_spike():
            raise RoughKernelError(complex(self.diagonal))
        is_first, known = (
            not self._known,
            [terms for terms in self._known if terms.length == end - a],
        )
        if self._given is not None:
            known = _images(
                as_terms(
                    "approximant", self._given / (self.unit or 1.0), abs(self._offset) + a, end - a
                )
            )
        fit = min(map(problem.measure, known), key=lambda fit: fit.error, default=None)
        why = "approximant does not match the kernel at all distances between the points"
        if fit is None or (
            fit.error > FIT_SHARE * tol and not (is_first and self._given is not None)
        ):
            fit = problem.solve(FIT_SHARE * tol)
            why = problem.obstacle(fit, "the kernel", sign, self._offset, _REMEDY)
        self._known = _images(fit.terms)
        return fit, why

    def fits(self) -> list[Fit]:
        outcomes = []
        for sign in self.longest:
            for end in self._ends(sign):
                fit, why = self._fit_to(sign, end)
                if fit.error <= FIT_SHARE * self._tol:
                    break
            else:
                if self._may_be_dense and why != ROUNDING_OBSTACLE:
                    raise RoughKernelError(complex(self.diagonal))
            outcomes.append((fit, why))
        for fit, why in sorted(outcomes, key=lambda outcome: -outcome[0].error):
            check_fit(fit, self._tol, why)
        return [fit for fit, _ in outcomes]


def _expand_listed(kernel: _Logarithm | _Smooth, nodes: Nodes, tol: float) -> Expansion:
    span = float(nodes.x[-1]) - float(nodes.x[0])
    _check_span(span)
    a = min(find_differences(nodes).shortest, span / 2)
    if isinstance(kernel, _Logarithm):
        if a < span / LARGEST:
            raise _too_close(a, span)
        terms = logarithm_terms(a, span, tol)
        fit = measure_on(kernel, terms, distances(a, span), True)
        check_fit(fit, tol, "rounding errors are larger")
        return Expansion(
            [(0, terms), (1, terms)], 0.0, 0.0, fit, None, describe(terms, 0.0, (a, span))
        )
    is_flat = kernel.is_analytic or 1 - kernel(_FINEST * span) < tol / 100
    if not is_flat and a < 256 * _FINEST * span:
        raise _too_close(a, span)
    # Similar points share one fit.
    a = (
        0.0
        if kernel.is_analytic or a < 256 * _FINEST * span
        else 256.0 ** math.floor(math.log(a, 256))
    )
    b = max(2 ** (math.ceil(2 * math.log2(span)) / 2), span)
    fit = _fit_listed(kernel, a, b, tol)
    terms, is_strict = _in_distance(fit.terms, a, b), fit.terms.rates.real.max(initial=0) * a > 0.5
    return Expansion(
        [(0, terms), (1, terms)], 1.0, b - span, fit, 1.0, describe(terms, 0.0, (a, b)), is_strict
    )


def expand_function(
    kernel: Kernel,
    nodes: Nodes,
    offset: float,
    tol: float,
    given: ExpSum | None,
    is_sample: bool = False,
) -> Expansion:
    """For the kernel at `offset` plus the differences of the nodes, which may be only a sample."""
    if isinstance(kernel, _Logarithm | _Smooth) and given is None and not offset and nodes.size > 1:
        return _expand_listed(kernel, nodes, tol)
    found = _Sides(kernel, nodes, offset, tol, given, is_sample)
    fits, a, unit = found.fits(), found.shortest, found.unit or 1.0
    sides = [
        (int(sign < 0), _in_distance(fit.terms, a, found.span, unit))
        for sign, fit in zip(found.longest, fits, strict=True)
    ]
    first = (
        fits[0].terms
        if fits
        else AnchoredSum(np.empty(0, complex), np.empty(0, complex), 1.0, True)
    )
    start, scaled = abs(offset) + a, first._replace(weights=first.weights * unit)
    return Expansion(
        sides,
        found.diagonal,
        0.0,
        Fit(
            first,
            max((f.error for f in fits), default=0.0),
            max((f.noise for f in fits), default=0.0),
        ),
        found.unit,
        describe(scaled, start, (start, start + first.length)),
        any(
            fit.terms.rates.real.max(initial=0) * a > 0.5
            or a + fit.terms.length < 0.999999 * found.span
            for fit in fits
        ),
        found.is_complex,
    )
