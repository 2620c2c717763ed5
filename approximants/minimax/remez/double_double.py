"""Sums in double-double, on the compiled loops. They serve for errors down to about 1e-20."""

from fractions import Fraction

import numpy as np

from approximants._core.arithmetic.double_double import as_pair
from approximants._core.compiler.machine import aligned_empty, padded
from approximants._core.runtime.checks import Floats

from . import loops
from .arithmetic import NewtonStep, alternating
from .problem import Curve, FunctionProblem, RemezProblem

_FLOAT64_LEVEL = 1e-10  # Below this error, elimination in float64 no longer contracts fast.


def _padded(x: Floats) -> Floats:
    return padded(x, -(-len(x) // loops.WIDTH) * loops.WIDTH)


def _logarithms(*rows: Floats) -> Floats:
    """[high or low, row, point] for one or two padded rows. A missing row gets zeros."""
    out, block = np.zeros((2, 2, len(rows[0]))), np.empty((2, 1, loops.WIDTH))
    for row, values in enumerate(rows):
        loops.logarithms(values, out, row, block)
    return out


def _add(parts: Floats, change: Floats) -> Floats:
    """Double-doubles plus floats, by Knuth's exact sum."""
    high = parts[0] + change
    share = high - parts[0]
    low = (parts[0] - (high - share)) + (change - share) + parts[1]
    return np.array([high + low, low - ((high + low) - high)])


class DoubleDoubleSum:
    """`parts[0] + parts[1]` has a column (log w, t) for each term.

    Before those come `monomials` columns (coefficient, 0) for the polynomial part.
    """

    def __init__(self, parts: Floats, monomials: int = 0) -> None:
        self.parts, self.monomials = parts, monomials

    @classmethod
    def empty(cls, monomials: int = 0) -> "DoubleDoubleSum":
        return cls(np.zeros((2, 2, monomials)), monomials)

    @classmethod
    def from_floats(
        cls, weights: Floats, exponents: Floats, polynomial: Floats | None = None
    ) -> "DoubleDoubleSum":
        monomials = 0 if polynomial is None else len(polynomial)
        parts = np.zeros((2, 2, monomials + len(weights)))
        parts[:, 0, monomials:] = _logarithms(_padded(weights))[:, 0, : len(weights)]
        parts[0, 0, :monomials], parts[0, 1, monomials:] = (
            polynomial if monomials else 0.0,
            exponents,
        )
        return cls(parts, monomials)

    def to_floats(self) -> tuple[Floats, Floats, Floats]:
        """The weights, exponents and polynomial, correctly rounded."""
        own = self.parts[:, :, self.monomials :]
        rough = np.exp(own[0, 0])
        missing = (own - DoubleDoubleSum.from_floats(rough, own[0, 1]).parts)[:, 0].sum(axis=0)
        return rough + rough * missing, own[0, 1], self.parts[0, 0, : self.monomials]

    def shifted(self, new: float, old: float) -> "DoubleDoubleSum":
        """The same sum about a new origin: log w - t (new - old), in exact arithmetic."""
        if new == old:
            return self
        parts, distance = self.parts.copy(), Fraction(new) - Fraction(old)
        for m, ((w_high, w_low), (t_high, t_low)) in enumerate(self.parts.T.tolist()):
            log = (
                Fraction(w_high) + Fraction(w_low) - (Fraction(t_high) + Fraction(t_low)) * distance
            )
            parts[:, 0, m] = as_pair(log)
        return DoubleDoubleSum(parts)

    def drifted(self, drift: float, least: float = 0.0) -> "DoubleDoubleSum":
        """The sum times exp(-drift x), with no exponent below `least`."""
        parts = _add(self.parts, np.array([[0.0], [drift]]))
        parts[:, 1, parts[0, 1] < least] = [[least], [0.0]]
        return DoubleDoubleSum(parts)

    def logs(self) -> tuple[Floats, Floats]:
        return self.parts[0, 0, self.monomials :], np.log(self.parts[0, 1, self.monomials :])

    def with_logs(self, log_weights: Floats, log_exponents: Floats) -> "DoubleDoubleSum":
        parts = np.zeros((2, 2, self.monomials + len(log_weights)))
        parts[0, :, self.monomials :] = log_weights, np.exp(log_exponents)
        return DoubleDoubleSum(parts, self.monomials)

    def sample(self, problem: RemezProblem, x: Floats) -> "_DoubleDoubleSamples":
        return _DoubleDoubleSamples(problem, self, x)

    def moved(self, step: NewtonStep, fraction: float) -> "DoubleDoubleSum":
        change, monomials = np.zeros(self.parts.shape[1:]), self.monomials
        change[0, :monomials] = fraction * step.exact[0, 0, :monomials]
        change[0, monomials:] = fraction * step.log_weights
        change[1, monomials:] = self.parts[0, 1, monomials:] * np.expm1(
            fraction * step.log_exponents
        )
        return DoubleDoubleSum(_add(self.parts, change), monomials)


class _DoubleDoubleSamples:
    def __init__(self, problem: RemezProblem, terms: DoubleDoubleSum, x: Floats) -> None:
        self._problem, self._count, self._x = problem, len(x), _padded(x)
        self._head = problem.alpha, terms.parts, terms.monomials
        self._parameters = 2 * terms.parts.shape[2] - terms.monomials
        if isinstance(problem, FunctionProblem):
            self._x, values, self._weight = problem.evaluate(self._x)
            logs = _logarithms(self._x, values)
            logs[:, 1] = _add(logs[:, 1], -problem.drift * self._x)
        else:
            self._weight, logs = problem.weight(self._x), _logarithms(self._x)
        # Three more rows hold the level, the right side and the scratch of `newton_step`.
        self._table = aligned_empty((2, self._parameters + 3, len(self._x)))
        loops.tabulate(*self._head, self._x, logs, self._table, np.empty((2, 1, loops.WIDTH)))

    def _relative_errors(self, step: NewtonStep | None) -> Floats:
        exact = np.zeros((2, 1, self._parameters)) if step is None else step.exact
        out = np.empty((2, 3, len(self._x)))
        loops.relative_errors(*self._head, exact, self._x, self._table, out)
        return out

    def errors(self, step: NewtonStep | None = None) -> Curve:
        value, slope, bend = self._relative_errors(step)[0, :, : self._count]
        if isinstance(self._problem, FunctionProblem):
            unknown = np.full(self._count, np.nan)
            return value * self._weight[: self._count], unknown, unknown
        return self._problem.weigh(self._x[: self._count], (value, slope, bend))

    def newton_step(self, expected_level: float) -> NewtonStep:
        size, known, system = self._count, self._parameters, self._table
        system[:, size] = self._relative_errors(None)[:, 0]
        if size > known:
            system[:, known] = 0.0
            system[0, known, :size] = alternating(size) / self._weight[:size]
        loops.eliminate(system, size, not abs(expected_level) > _FLOAT64_LEVEL)
        exact, monomials = system[:, size : size + 1, :known].copy(), self._head[2]
        level = float(system[0, size, known]) if size > known else 0.0
        return NewtonStep(exact[0, 0, monomials::2], exact[0, 0, monomials + 1 :: 2], level, exact)
