"""Steps (iii) to (vi) of the paper's algorithm, for one choice of its parameters."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb

from approximants._core.arithmetic.balls import round_to_digits
from approximants._core.arithmetic.precision import precision
from approximants._core.runtime.checks import EPSILON, Array

from .errors import HalfLineNorm, ImaginaryAxisNorm
from .fraction import (
    BallSum,
    BreakdownError,
    PadeQuotient,
    balls,
    continued_fraction,
    contour,
    partial_fractions,
    split_poles,
)
from .quadrature import Quadrature, along_ray, at_point
from .target import HalfLineFunction, Transform

_ASYMMETRY = 1e-10
_RAISES = 4  # of the working precision, in one trial


class Trial(NamedTuple):
    """`error` allows for the rounding of the coefficients. It is infinite after a `fault`."""

    size: int
    matched: int  # Taylor terms
    corner: complex
    error: float = math.inf
    largest: float = math.inf
    weight: float = math.inf
    terms: BallSum | None = None
    is_exact: bool = False  # whether rounding is all of the error
    fault: str = ""


class Trials:
    """Runs trials for one function. `digits` are those that the coefficients keep."""

    def __init__(
        self,
        source: HalfLineFunction | Transform,
        taylor: list[Any],
        norm: HalfLineNorm | ImaginaryAxisNorm,
        digits: int | None,
    ) -> None:
        self._source, self.taylor, self.norm, self._digits = source, taylor, norm, digits or 16
        self._quadrature = Quadrature(source) if isinstance(source, HalfLineFunction) else None
        self.scale, self.peak = source.scale, source.peak
        self._rounding = 10.0**-digits if digits else EPSILON / 4
        self.level = 0.01 * source.peak  # about the least of the largest errors so far
        # The fraction cannot start from f(0) = 0. It can for the tail integral of f: section 3.4.
        self.uses_tail = abs(float(taylor[0])) < 1e-8 * source.peak
        self._spare = 0  # digits that are added after the fraction has proved unstable
        self._last: dict[int, Array] = {}  # by size, the latest exponents over abs(corner)
        self._rounded: dict[tuple[Any, ...], tuple[BallSum, float]] = {}

    def working_digits(self, size: int) -> int:
        return self._digits + 20 + size + self._spare

    def _data(self, corner: complex, count: int, digits: int) -> tuple[list[Any], list[Any], Any]:
        """The points on the contour, the values there, and the function for a real point."""
        first, step = contour(corner, count)
        points = [first + n * step for n in range(count // 2)]
        source = self._source
        if isinstance(source, Transform):
            values = [source(z, digits) for z in points]

            def at(z: float) -> Any:
                return acb(source(acb(z), digits).real)
        else:
            assert self._quadrature is not None
            error = self.level / self.peak * 10 ** (-3 - count / 4)
            rule = self._quadrature.choose(corner, count, error)
            values = along_ray(rule, first, step, len(points))

            def at(z: float) -> Any:
                return at_point(rule, z)

        is_odd = count % 2
        points = [z.conjugate() for z in points[::-1]] + [acb(0)] * is_odd + points
        middle = [at(0.0)] if is_odd else []
        return points, [a.conjugate() for a in values[::-1]] + middle + values, at

    def _quotient(self, size: int, matched: int, corner: complex) -> tuple[PadeQuotient, float]:
        """The approximant, and a rate r. If `uses_tail`, it is for the integral of
        f(y) exp(-r (y - x)) over y > x."""
        count, digits = 2 * size - matched - self.uses_tail, self.working_digits(size)
        points, values, at = self._data(corner, count, digits)
        taylor, rate = [acb(xi) for xi in self.taylor[:matched]], 0.0
        if self.uses_tail:
            if count % 2 or abs(complex(whole := at(0.0))) < 1e-6 * self._source.mass:
                whole = at(rate := abs(corner) / (count + 0.3))
            values = [((whole - a) / (z - rate)).mid() for z, a in zip(points, values, strict=True)]
            given, taylor = taylor, [whole]
            for xi in given:
                taylor.append((rate * taylor[-1] - xi).mid())
        is_exact = isinstance(self._source, Transform)
        noise = arb(10) ** (-0.75 * digits if is_exact else -self._digits - 8)
        return continued_fraction(points, values, taylor, noise.mid()), rate

    def _measure(self, trial: Trial, terms: BallSum, rate: float) -> Trial:
        if self.uses_tail:  # (43)
            terms = terms._replace(weights=terms.weights * (terms.exponents + rate))
        weights, rates = terms.floats()
        # Zeros all but cancel some poles. If such a term grows, it is left out.
        stray, growing = np.abs(weights[rates.real <= 0]).sum(), "the sum has a growing term"
        is_kept = (np.abs(weights) > 1e-3 * self._rounding * self.peak) & (rates.real > 0)
        terms, weights = BallSum(*(part[is_kept] for part in terms)), weights[is_kept]
        if not (len(weights) and np.isfinite(weights).all() and stray < 1e-3 * self.peak):
            return trial._replace(fault=growing)
        rounding = self._rounding * float(np.linalg.norm(weights))
        level = max(self.level, rounding)
        error, largest = self.norm.measure(terms, level, False)
        while rounding < level and largest < level / 20:
            level = max(largest / 3, rounding)
            error, largest = self.norm.measure(terms, level, False)
        if stray > 10 * (largest + rounding):
            return trial._replace(fault=growing)
        error += rounding * self.norm.unit / self.peak
        is_exact = largest < self._rounding * self.peak / 1000
        weight = float((np.abs(weights) / terms.multiplicities).max())
        return Trial(*trial[:3], max(error, 1e-300), largest + rounding, weight, terms, is_exact)

    def _finish(self, trial: Trial, quotient: PadeQuotient, rate: float) -> Trial:
        top, bottom, _ = quotient
        near = self._last.get(trial.size)
        try:
            terms = partial_fractions(
                top, bottom, None if near is None else near * abs(trial.corner)
            )
        except BreakdownError as fault:
            best = trial._replace(fault=str(fault))
        else:
            rates = terms.floats()[1] / abs(trial.corner)
            self._last[trial.size] = np.append(rates, rates[rates.imag != 0].conj())
            best = self._measure(trial, terms, rate)
            gaps = np.abs(rates[:, None] - self._last[trial.size]) / np.abs(rates[:, None])
            if np.count_nonzero(gaps < 1e-3) == len(rates):
                return best
        # Close poles have weights that cancel. A little error moves them apart.
        for depth in np.linspace(0.25, 0.75, 9) * self._digits:
            try:
                terms = partial_fractions(top, split_poles(bottom, 10**-depth))
            except BreakdownError:
                continue
            best = min(best, self._measure(trial, terms, rate), key=lambda trial: trial.error)
        return best

    def run(self, size: int, matched: int, corner: complex) -> Trial:
        trial, level = Trial(size, matched, corner), self.level
        for _ in range(_RAISES):
            with precision(self.working_digits(size)):
                try:
                    quotient, rate = self._quotient(size, matched, corner)
                except BreakdownError as fault:
                    return trial._replace(fault=str(fault))
                if quotient.asymmetry <= _ASYMMETRY:
                    trial = self._finish(trial, quotient, rate)
                    break
            self._spare = min(self._spare + self.working_digits(size) // 2, 1000)
        else:
            return trial._replace(fault="the continued fraction is unstable at any precision")
        self.level = min(level, trial.largest)
        if self._quadrature is not None and self.level < level / 100:  # The rule was too coarse.
            return min(trial, self.run(size, matched, corner), key=lambda trial: trial.error)
        return trial

    def rounded(self, trial: Trial, digits: int | None) -> tuple[BallSum, float]:
        """The terms in float64 or to these digits, and their error, which is measured closely."""
        assert trial.terms is not None
        if (key := (*trial[:4], digits)) not in self._rounded:
            parts = (
                round_to_digits(p, digits) if digits else p.astype(complex) for p in trial.terms
            )
            terms = BallSum(*map(balls, parts))
            with precision(self.working_digits(trial.size)):
                level = max(trial.largest, 0 if digits else EPSILON * self.peak / 100)
                self._rounded[key] = terms, self.norm.measure(terms, level / 3, True)[0]
        return self._rounded[key]


def corner_at(log_radius: float, angle: float) -> complex:
    """The angle is from the imaginary axis."""
    z = cmath.rect(math.exp(log_radius), min(abs(angle), 1.5))
    return complex(z.imag, z.real)
