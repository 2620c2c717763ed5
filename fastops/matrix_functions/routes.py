"""Ways to apply a real function of a matrix without solves: its eigenbasis, or a polynomial."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from approximants import Rational
from approximants._core.runtime.checks import EPSILON, Array, Floats
from fastops.matrices.eigenpairs import (
    MAX_DIAGONALISED,
    diagonalise,
    diagonalising_cost,
    eigenbasis_rounding,
)
from fastops.matrices.forms.hermitian import Explicit, times_matrix
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.polynomials.recurrence import FusedRecurrence, Recurrence, is_fused, term_cost

from .functions import Function

MAX_DEGREE = 4 * 10**6
# With this factor, measured errors stay below a fifth of the bound, for conditions up to 2**17.
_SCATTER = 3.0
Eigenpairs = tuple[Floats, Array | None]


def asymmetry_error(pencil: Pencil, function: Function) -> Callable[[Any, Any], Any]:
    """From the norms of an operand and its result to the error of taking A for Hermitian."""
    size = pencil.asymmetry
    if not size:
        return lambda v, u: 0.0
    if (imaginary := pencil.imaginary_parts()) is None:
        return functools.partial(function.skew_error, size)
    assert isinstance(pencil.matrix, Explicit)
    share = function.imaginary_error(pencil.matrix.diagonal, imaginary)
    return lambda v, u: share * function.reference(v, u)


class Route:
    """It errs by `goal` beyond its rounding, in the terms of `tol`. A cost may be infinite."""

    name: str
    solver_name: str | None = None
    approximant: Rational | None = None
    degree: int = 0
    nbytes: int = 0

    def __init__(self, pencil: Pencil, function: Function, goal: float) -> None:
        self.pencil, self.function, self.goal = pencil, function, goal
        self._asymmetry = asymmetry_error(pencil, function)

    def cost(self, uses: int) -> float:
        raise NotImplementedError

    def rounding(self, v: Any, u: Any) -> Any:
        """The error that no number of terms removes, for these norms. It is calibrated."""
        raise NotImplementedError

    def floor(self, luck: float) -> float:
        """The rounding in the terms of `tol`, for operands from the worst (0) to the best (1)."""
        least, most = self.function.references
        u = least ** (1 - luck) * most**luck
        return float((self.rounding(1.0, u) + self._asymmetry(1.0, u)) / u)

    def prepare(self, uses: int) -> bool:
        """False if that takes too much memory after all."""
        raise NotImplementedError

    def apply(self, states: Array) -> tuple[Array, Floats]:
        """Fresh results, and bounds on their errors."""
        result, errors = self._apply(states)
        if self.pencil.matrix.asymmetry:
            errors = errors + self._asymmetry(*map(self.pencil.norms, (states, result)))
        return result, errors

    def _apply(self, states: Array) -> tuple[Array, Floats]:
        """The same for a matrix that is exactly Hermitian."""
        raise NotImplementedError


class Diagonalised(Route):
    name = "diagonalise"

    def __init__(
        self, pencil: Pencil, function: Function, max_bytes: float, known: Eigenpairs | None
    ) -> None:
        super().__init__(pencil, function, 0.0)
        self._known, self._is_diagonal = known, pencil.is_diagonal
        self.nbytes = 0 if self._is_diagonal else 8 * (1 + pencil.is_complex) * pencil.size**2
        self._fits = self._is_diagonal or (
            pencil.size <= MAX_DIAGONALISED and self.nbytes <= max_bytes
        )

    def cost(self, uses: int) -> float:
        setup = 0.0 if self._known else diagonalising_cost(self.pencil)
        return setup + uses * (1e-5 + 1.5e-10 * self.nbytes) if self._fits else math.inf

    def rounding(self, v: Any, u: Any) -> Any:
        if self._is_diagonal:
            return 4 * EPSILON * self.function.reference(v, u)
        # Taking a state into the basis and back costs more, since the vectors are not orthogonal.
        turning = (10 + math.sqrt(self.pencil.size)) * EPSILON * v
        return eigenbasis_rounding(self.pencil) * self.function.drift(v, u) + turning

    def prepare(self, uses: int) -> bool:
        values, self._vectors = self._known or diagonalise(self.pencil)
        self._values = self.function(np.clip(values, *self.function.interval))
        return True

    def _apply(self, states: Array) -> tuple[Array, Floats]:
        if (vectors := self._vectors) is None:
            result = states * self._values
        else:
            amplitudes = times_matrix(states.conj(), vectors).conj()
            result = times_matrix(amplitudes * self._values, vectors.T)
        return result, self.rounding(self.pencil.norms(states), self.pencil.norms(result))


def chebyshev_series(function: Function, error: float) -> tuple[Floats, float]:
    """Coefficients that number a multiple of 3, and the sum of those left out."""
    width, degree = function.interval[1] - function.interval[0], function.degree(error)
    while True:
        count = scipy.fft.next_fast_len(2 * int(degree) + 16, real=True)
        # Squared sines keep the points' digits at the steep, low end.
        offsets = width * np.sin((np.arange(count, 0, -1) - 0.5) * (np.pi / 2 / count)) ** 2
        series = scipy.fft.dct(function.at_offsets(offsets)) / count
        series[0] /= 2
        # The coefficients have the signs of the derivatives. Summed so, their noise cancels.
        tails = np.abs(np.append(np.cumsum((function.signs(count) * series)[::-1])[::-1], 0))
        noise = min(2 * tails[count // 2 :].max(), EPSILON * (3 + function.steepness / 4))
        kept = 3 * max(-(-int(np.argmax(tails <= max(error, EPSILON, noise))) // 3), 1)
        if kept <= 0.7 * count or degree > MAX_DEGREE:
            kept = min(kept, count // 3 * 3)
            return series[:kept], 1.01 * float(tails[kept])
        degree *= 2


class Polynomial(Route):
    name = "chebyshev"

    def __init__(
        self, pencil: Pencil, function: Function, goal: float, workers: int | None
    ) -> None:
        super().__init__(pencil, function, goal)
        self._workers, self._error = workers, max(goal * min(function.references[0], 1), EPSILON)

    def cost(self, uses: int) -> float:
        degree, pencil = self.function.degree(self._error), self.pencil
        each = 3e-5 + 4e-9 * pencil.size + degree * term_cost(pencil)
        return 2e-4 + 3 * pencil.cost + uses * each if degree <= MAX_DEGREE else math.inf

    def rounding(self, v: Any, u: Any) -> Any:
        share = (1 + self.pencil.matrix.sum_rounding) * EPSILON
        additions = 16 + math.sqrt(self.function.degree(self._error))
        # What the terms' roundings have in common acts as a change of the matrix. The rest adds
        # up in squares, over about sqrt(steepness) terms.
        steepness = self.function.steepness
        scatter = _SCATTER * steepness**0.75 * v
        amplified = np.minimum(steepness * v, self.function.drift(v, u) + scatter)
        return share * amplified + additions * EPSILON * v

    def prepare(self, uses: int) -> bool:
        series, self._tail = chebyshev_series(self.function, self._error)
        self._series, self.degree, pencil = series.astype(complex), len(series) - 1, self.pencil
        fused = is_fused(pencil) and FusedRecurrence(pencil, uses * len(series), self._workers)
        self._recurrence = fused or Recurrence(pencil)
        return True

    def _apply(self, states: Array) -> tuple[Array, Floats]:
        (lower, upper), pencil = self.function.interval, self.pencil
        norms, radius = pencil.norms(states), (upper - lower) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            result, *ends = self._recurrence.sum(
                states, self._series, lower + radius, radius or 1e200
            )
            if not all((pencil.norms(end) <= 1.25 * norms).all() for end in ends):
                raise ValueError(
                    "the Chebyshev terms grew, so A is not the Hermitian matrix that it was when "
                    "checked; its matvec must be linear, and must not change"
                )
        is_real = states.dtype.kind == "f" and not pencil.is_complex
        errors = self._tail * norms + self.rounding(norms, pencil.norms(result))
        return result.real.copy() if is_real else result, errors
