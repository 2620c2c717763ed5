"""Propagation by the Chebyshev series of the exponential: Tal-Ezer and Kosloff (1984).

exp(-i omega x) is the sum of (2 - [k = 0]) (-i)**k J_k(omega) T_k(x). By the formula of Christoffel
and Darboux, what follows term K is at most 2 sum(|J_k|, k > K) max(|T_K(x)|, |T_K+1(x)|) for every
real x, once K > omega. So the sizes of the last two terms verify the result, even if the spectrum
reaches beyond its supposed bounds.
"""

import cmath
import math

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.polynomials.chebyshev_loops import bessel
from fastops.matrices.polynomials.recurrence import FusedRecurrence, Recurrence, is_fused, term_cost

from .method import MAX_PHASE, NO_PHASE, Method, Step
from .schedule import Schedule

_MAX_OMEGA = 1e5  # of one substep
_GROWTH = 1.25  # what the last terms may reach, over the norm of the state
_POWERS = np.array([1, -1j, -1, 1j])


def series(omega: float, tol: float) -> tuple[Array, float]:
    """Coefficients that end in a 0 and number a multiple of 3, and the sum of those left out."""
    values = np.empty(int(omega + 14 * omega ** (1 / 3)) + 24)
    bessel(omega, values)
    values *= 2 / (values[0] + 2 * values[2::2].sum())
    values[0] /= 2
    tails = np.cumsum(np.abs(values[::-1]))[::-1]
    count = max(int(np.argmax(tails <= max(tol, 1e-19))), int(omega) + 2)
    count += (2 - count) % 3
    values[count] = 0
    return values[: count + 1] * _POWERS[np.arange(count + 1) % 4], float(tails[count])


def _terms(omega: float, tol: float) -> float:
    """About as many as `series` gives."""
    depth = max(-math.log(max(tol, 1e-19)), 1.0)
    return omega + (depth**2 * omega) ** (1 / 3) + 3


class Chebyshev(Method):
    name = "chebyshev"

    def __init__(self, pencil: Pencil, workers: int | None) -> None:
        lower, upper = pencil.interval
        # The rounding of a product must stay small beside the radius.
        margin = 256 * EPSILON * reach((lower, upper)) if upper > lower else 0.0
        super().__init__(pencil, (lower - margin, upper + margin))
        self._workers = workers
        self._recurrence: Recurrence | None = None

    def roundings(self, duration: float, steps: int) -> float:
        pencil = self.pencil
        return (
            2.5 + pencil.matrix.sum_rounding
        ) * pencil.stiffness * duration + 8 * steps * pencil.sensitivity

    def cost(self, schedule: Schedule, tol: float, states: int) -> float:
        steps, pencil = len(schedule.times), self.pencil
        if self.radius * schedule.duration > MAX_PHASE:
            return math.inf
        terms = _terms(self.radius * schedule.duration / steps, tol / steps)
        each = 1e-5 + 4e-9 * pencil.size + terms * term_cost(pencil)
        return 3 * pencil.matrix.cost + 3e-5 * len(schedule.runs) + steps * (4e-5 + states * each)

    def _check_growth(self, states: Array, *ends: Array) -> None:
        pencil = self.pencil
        limits = _GROWTH * pencil.norms(states)
        if all((pencil.norms(end) <= limits).all() for end in ends):
            return
        if pencil.claim is not None:
            raise ValueError(
                f"spectrum=({pencil.claim[0]:.9g}, {pencil.claim[1]:.9g}) must hold all "
                "eigenvalues, but the Chebyshev terms grew; widen it, or leave it out"
            )
        raise ValueError(
            "the Chebyshev terms grew, so H is not the Hermitian matrix that it was when checked; "
            "its matvec must be linear, and must not change"
        )

    def step(self, dt: float, tol: float, uses: int) -> Step:
        pencil, centre, radius = self.pencil, self.centre, self.radius
        omega = radius * abs(dt)
        if omega < NO_PHASE and pencil.claim is None:
            return self.plain_phase(dt)
        radius = radius or max(EPSILON * abs(centre), NO_PHASE / max(abs(dt), 1.0))
        substeps = max(math.ceil(omega / _MAX_OMEGA), 1)
        part = max(radius * abs(dt) / substeps, NO_PHASE**2)
        coefficients, tail = series(part, tol / (_GROWTH * substeps))
        coefficients = coefficients if dt > 0 else coefficients.conj()
        coefficients *= cmath.exp(-1j * centre * dt / substeps)
        if self._recurrence is None:
            products = uses * substeps * len(coefficients)
            fused = is_fused(pencil) and FusedRecurrence(pencil, products, self._workers)
            self._recurrence = fused or Recurrence(pencil)
        recurrence = self._recurrence

        def advance(states: Array, coefficients: Array) -> Array:
            for _ in range(substeps):
                with np.errstate(over="ignore", invalid="ignore"):
                    result, *ends = recurrence.sum(states, coefficients, centre, radius)
                    self._check_growth(states, *ends)
                states = result
            return states

        def apply(states: Array, transposed: bool) -> Array:
            if not transposed:
                return advance(states, coefficients)
            # The adjoint is M exp(+i dt inv(M) H) inv(M).
            return pencil.weigh(advance(pencil.unweigh(states.conj()), coefficients.conj())).conj()

        return Step(apply, _GROWTH * substeps * tail, len(coefficients) - 2, substeps)
