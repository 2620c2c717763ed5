"""The polynomial method: a function applied as its Chebyshev series, by products alone."""

import cmath
import math
from typing import Any

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array
from fastops.matrices import costs
from fastops.matrices.forms.pencil import reach
from fastops.matrices.polynomials.recurrence import term_cost

from .functions import MAX_DEGREE, MAX_PHASE, NO_PHASE, Rotation, ScalarFunction
from .method import Method, Task
from .series import GROWTH, ChebyshevSeries, bessel_series, cosine_series

# With this factor, measured errors stay below a fifth of the bound, for conditions up to 2**17.
_SCATTER = 3.0


class Chebyshev(Method):
    name = "chebyshev"

    def _pose(self, task: Task) -> ScalarFunction:
        """The rounding of a product must stay small beside the radius."""
        function = task.pose()
        if not (isinstance(function, Rotation) and function.radius):
            return function  # The interval of a real function has its margin already.
        margin = 256 * EPSILON * reach(function.interval)
        return function.on((function.interval[0] - margin, function.interval[1] + margin))

    @property
    def _allowed_tail(self) -> float:
        """For a real function, over the norm of the operand."""
        return max(self.goal * min(self.function.references[0], 1), EPSILON)

    def rounding(self, v: Any, u: Any) -> Any:
        pencil, function = self.pencil, self.function
        if isinstance(function, Rotation):
            products = (2.5 + pencil.matrix.sum_rounding) * pencil.stiffness * function.duration
            timing = reach(function.interval) * function.time_error
            return (EPSILON * (products + 8 * function.steps * pencil.sensitivity) + timing) * v
        share = (1 + pencil.matrix.sum_rounding) * EPSILON
        additions = 16 + math.sqrt(function.degree(self._allowed_tail))
        # What the terms' roundings have in common acts as a change of the matrix. The rest adds
        # up in squares, over about sqrt(steepness) terms.
        scatter = _SCATTER * function.steepness**0.75 * v
        amplified = np.minimum(function.steepness * v, function.perturbation(v, u) + scatter)
        return share * amplified + additions * EPSILON * v

    def _estimate_cost(self) -> float:
        pencil, function = self.pencil, self.function
        if isinstance(function, Rotation):
            degree, series_cost = function.degree(self.goal), costs.BESSEL_SERIES
            is_possible = function.omega <= MAX_PHASE
        else:
            degree, series_cost = function.degree(self._allowed_tail), costs.COSINE_SERIES
            is_possible = degree <= MAX_DEGREE
        step_cost = costs.chebyshev_step(pencil.size, self.uses, degree * term_cost(pencil))
        setup = costs.RECURRENCE_SETUP * pencil.matrix.cost + function.runs * series_cost
        return setup + function.steps * step_cost if is_possible else math.inf

    def prepare(self) -> bool:
        function = self.function
        if not isinstance(function, Rotation):
            series = cosine_series(function, self._allowed_tail)
        elif function.omega >= NO_PHASE or self.pencil.claim is not None:  # The terms test a claim.
            series = bessel_series(function, self.goal)
        else:
            phase = cmath.exp(-1j * function.t * function.centre)
            series = ChebyshevSeries(np.array([phase]), 0.0, 0, function.omega)
        self._coefficients, self._radius, self.degree, self.error, self.substeps = series
        if self.degree:
            self.workspace.recurrence.expect(self.uses * self.substeps * len(self._coefficients))
        return True

    def _check_growth(self, states: Array, *ends: Array) -> None:
        pencil = self.pencil
        limits = GROWTH * pencil.norms(states)
        if all((pencil.norms(end) <= limits).all() for end in ends):
            return
        if pencil.claim is not None:
            raise ValueError(
                f"spectrum=({pencil.claim[0]:.9g}, {pencil.claim[1]:.9g}) must hold all "
                "eigenvalues, but the Chebyshev terms grew; widen it, or leave it out"
            )
        raise ValueError(
            f"the Chebyshev terms grew, so {pencil.matrix.name} is not the Hermitian matrix that "
            "it was when checked; its matvec must be linear, and must not change"
        )

    def _sum(self, states: Array, coefficients: Array) -> Array:
        if not self.degree:
            return coefficients[0] * states
        recurrence, centre = self.workspace.recurrence, self.function.centre
        for _ in range(self.substeps):
            with np.errstate(over="ignore", invalid="ignore"):
                result, *ends = recurrence.sum(states, coefficients, centre, self._radius)
                self._check_growth(states, *ends)
            states = result
        return states

    def apply(self, states: Array) -> Array:
        result = self._sum(states, self._coefficients)
        is_complex = isinstance(self.function, Rotation) or self.pencil.is_complex
        return result if is_complex or states.dtype.kind == "c" else result.real.copy()

    def apply_transposed(self, states: Array) -> Array:
        """The adjoint of f(inv(M) H) is M conj(f)(inv(M) H) inv(M)."""
        result = self._sum(self.pencil.unweigh(states.conj()), self._coefficients.conj())
        return self.pencil.weigh(result).conj()
