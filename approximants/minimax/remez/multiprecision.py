"""Sums for x**-alpha in any precision, on FLINT's compiled numbers and matrices.

Only the midpoints of its balls are used. All of it must run inside `precision`.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from approximants._core.arithmetic.balls import round_to_digits, to_binary
from approximants._core.arithmetic.precision import precision as precision
from approximants._core.runtime.checks import Floats
from approximants.results.precise import PreciseSum

from .arithmetic import NewtonStep, alternating
from .double_double import DoubleDoubleSum
from .problem import Curve, PowerProblem, RemezProblem


def _floats(values: Any) -> Floats:
    return np.array([float(value) for value in values])


class MultiprecisionSum(NamedTuple):
    weights: list[Any]
    exponents: list[Any]
    polynomial: list[Any]

    @classmethod
    def from_double_double(cls, terms: DoubleDoubleSum) -> "MultiprecisionSum":
        above, below = ([arb(a) + b for a, b in terms.parts[:, row].T.tolist()] for row in (0, 1))
        monomials = terms.monomials
        return cls([log.exp() for log in above[monomials:]], below[monomials:], above[:monomials])

    @classmethod
    def tangent(cls, problem: PowerProblem) -> "MultiprecisionSum":
        """The term that touches x**-alpha at the start. Its exponent is a float, and so exact."""
        a, exponent = arb(problem.start), arb(problem.alpha / problem.start)
        return cls(
            [(exponent * a).exp() * a**-problem.alpha], [exponent], [arb(0)] * problem.monomials
        )

    def rounded(self, digits: int) -> "MultiprecisionSum":
        return MultiprecisionSum(*(round_to_digits(part, digits) for part in self))

    def as_precise(self, error: float, digits: int) -> PreciseSum:
        weights, exponents, polynomial = map(to_binary, self)
        return PreciseSum(weights, exponents, polynomial, error, digits)

    def to_floats(self) -> tuple[Floats, Floats, Floats]:
        return _floats(self.weights), _floats(self.exponents), _floats(self.polynomial)

    def logs(self) -> tuple[Floats, Floats]:
        return _floats(w.log() for w in self.weights), _floats(t.log() for t in self.exponents)

    def with_logs(self, log_weights: Floats, log_exponents: Floats) -> "MultiprecisionSum":
        weights, exponents = (
            [arb(v).exp().mid() for v in p.tolist()] for p in (log_weights, log_exponents)
        )
        return MultiprecisionSum(weights, exponents, [arb(0)] * len(self.polynomial))

    def sample(self, problem: RemezProblem, x: Floats) -> "_MultiprecisionSamples":
        assert isinstance(problem, PowerProblem)
        return _MultiprecisionSamples(problem, self, x)

    def moved(self, step: NewtonStep, fraction: float) -> "MultiprecisionSum":
        p, q, changes = step.exact
        return MultiprecisionSum(
            [(w * (fraction * d).exp()).mid() for w, d in zip(self.weights, p, strict=True)],
            [(t * (fraction * d).exp()).mid() for t, d in zip(self.exponents, q, strict=True)],
            [(c + fraction * d).mid() for c, d in zip(self.polynomial, changes, strict=True)],
        )


class _MultiprecisionSamples:
    def __init__(self, problem: PowerProblem, terms: MultiprecisionSum, x: Floats) -> None:
        self._problem, self._terms, self._points = problem, terms, x
        self._x = [arb(point) for point in x.tolist()]
        self._scales = [point**problem.alpha for point in self._x]
        log_weights, log_exponents = terms.logs()
        logs = log_weights + problem.alpha * np.log(x)[:, None] - np.outer(x, np.exp(log_exponents))
        zero, rates = arb(0), [-t for t in terms.exponents]
        # Rows of E = w x**alpha exp(-t x). Zeros for the negligible keep the products fast.
        self._rows = [
            [
                (t * point).exp() * w * scale if counts else zero
                for w, t, counts in zip(terms.weights, rates, row, strict=True)
            ]
            for point, scale, row in zip(
                self._x, self._scales, (logs > -ctx.prec).tolist(), strict=True
            )
        ]

    def _relative_errors(self, step: NewtonStep | None) -> list[tuple[Any, Any, Any]]:
        terms, alpha = self._terms, arb(self._problem.alpha)
        zeros = [0] * len(terms.weights)
        p, q, changes = (zeros, zeros, [0] * len(terms.polynomial)) if step is None else step.exact
        # The tangent is sum(E (1 + p - q t x)). Its derivatives need these sums over the terms.
        columns = [
            [1 + a, -t * (1 + a + b), t * t * (1 + a + 2 * b), -t * b, t * t * b, -t * t * t * b]
            for t, a, b in zip(terms.exponents, p, q, strict=True)
        ]
        sums = (arb_mat(self._rows) * arb_mat(columns)).tolist()
        curve = []
        for x, scale, row in zip(self._x, self._scales, sums, strict=True):
            s, first, second = ((row[n] + x * row[n + 3]) * x**n for n in range(3))
            for n, (c, change) in enumerate(zip(terms.polynomial, changes, strict=True)):
                part = (c + change) * x**n * scale
                s, first, second = s + part, first + n * part, second + n * (n - 1) * part
            curve.append(
                (1 - s, -alpha * s - first, -alpha * alpha * s - (2 * alpha + 1) * first - second)
            )
        return curve

    def errors(self, step: NewtonStep | None = None) -> Curve:
        value, slope, bend = map(_floats, zip(*self._relative_errors(step), strict=True))
        return self._problem.weigh(self._points, (value, slope, bend))

    def newton_step(self, expected_level: float) -> NewtonStep:
        count, monomials = len(self._terms.weights), len(self._terms.polynomial)
        is_levelled = len(self._x) > 2 * count + monomials
        levels = (alternating(len(self._x)) / self._problem.weight(self._points)).tolist()
        rates = [-t for t in self._terms.exponents]
        matrix = arb_mat(
            [
                row
                + [entry * t * x for entry, t in zip(row, rates, strict=True)]
                + [scale * x**n for n in range(monomials)]
                + [level] * is_levelled
                for row, x, scale, level in zip(
                    self._rows, self._x, self._scales, levels, strict=True
                )
            ]
        )
        residuals = arb_mat([[errors[0]] for errors in self._relative_errors(None)])
        found = matrix.solve(residuals, nonstop=True, algorithm="approx").entries()
        exact = found[:count], found[count : 2 * count], found[2 * count : 2 * count + monomials]
        return NewtonStep(
            _floats(exact[0]), _floats(exact[1]), float(found[-1]) if is_levelled else 0.0, exact
        )
