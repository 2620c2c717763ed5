"""The spectrum of a Kronecker sum, and what rounding does to its inverse powers.

A *perturbation* is a relative error of the sum's eigenvalues. The *gain* of a right side f is
norm(operator) * norm(f) / norm(result). An error that is relative to f grows by it in the result.
"""

import math
from collections.abc import Iterable

import numpy as np

from approximants._core.runtime.checks import EPSILON
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from fastops.matrices.forms.hermitian import Hermitian
from fastops.matrices.forms.lanczos import Interval
from fastops.tensor.costs import THREADED_EIGENBASIS

from .axis import Axis, AxisEigenpairs

MAX_CONDITION = 1e16


class SumSpectrum:
    """`interval` holds the eigenvalues of the sum with its shift, which must be positive.

    The eigenpairs are polished if the plain ones would take too much of `tol`. The factors have
    been multiplied by `sign`, which only messages need.
    """

    def __init__(
        self,
        axes: list[Axis],
        shift: float,
        power: float,
        tol: float,
        sign: float,
        workers: int | None,
    ) -> None:
        self.axes, self.shift, self.power = axes, shift, power
        self.distinct = list(dict.fromkeys(axes))
        self.small = [axis for axis in self.distinct if not axis.is_large]
        self._asymmetric = [
            axis
            for axis in self.distinct
            if any(part.asymmetry for part, _ in axis.pencil.asymmetries())
        ]
        self._diagonalise(False, workers)
        self._bracket_large()
        self._check(sign)
        self.is_polished = not self.is_plain_enough(self.small, tol)
        if self.is_polished:
            self._diagonalise(True, workers)
            self._check(sign)

    def _diagonalise(self, is_polished: bool, workers: int | None) -> None:
        self.is_polished = is_polished
        if len(self.small) > 1 or all(axis.size < THREADED_EIGENBASIS for axis in self.small):
            with one_blas_thread():
                run_ranges(
                    lambda n, _: self.small[n].eigen(is_polished), len(self.small), 1, workers
                )
        for axis in self.small:
            axis.lowest.learn(axis.eigen(is_polished).values)

    def _least_from_above(self) -> float:
        return math.fsum([self.shift, *(axis.lowest.upper for axis in self.axes)])

    def _bracket_large(self) -> None:
        """Narrow their lower bounds, until these lose at most a quarter of the least eigenvalue."""
        large = [axis for axis in self.distinct if axis.is_large]
        share, before = 4 * sum(axis.count for axis in large), math.inf
        while large and 0 < (start := self._least_from_above()) < 0.9 * before:
            before = start
            for axis in large:
                axis.lowest.narrow(
                    lambda _: self._least_from_above() / share, -2 * axis.lowest.slack
                )

    def bounds(self, axis: Axis) -> Interval:
        return axis.lowest.interval if axis.is_large else axis.pencil.bounds

    def _check(self, sign: float) -> None:
        lowers, uppers = zip(*map(self.bounds, self.axes), strict=True)
        self.interval = a, b = math.fsum([self.shift, *lowers]), math.fsum([self.shift, *uppers])
        noise = sum(axis.lowest.slack for axis in self.axes)
        start = self._least_from_above()
        if a > max(2 * noise, b / MAX_CONDITION):
            return
        fault = "indefinite, and may be singular" if start < -2 * noise else "singular to rounding"
        if start >= -2 * noise and len(self.small) < len(self.distinct):  # `start` is a bound.
            fault = "singular or indefinite"
        ends = sorted([sign * start, sign * b])
        raise ValueError(
            f"the sum of the factors is {fault}: with the shift, its eigenvalues reach from "
            f"{ends[0]:.3g} to about {ends[1]:.3g}; it must be definite, so add a shift or fix a "
            "boundary value"
        )

    def perturbation(self, axis: Axis, eigen: AxisEigenpairs) -> float:
        """From the errors of one axis's eigenpairs."""
        sums = np.maximum(eigen.values - self.bounds(axis)[0], 0) + self.interval[0]
        return float((eigen.noise / sums).max())

    def is_plain_enough(self, axes: Iterable[Axis], tol: float) -> bool:
        total = sum(axis.count * self.perturbation(axis, axis.eigen(False)) for axis in axes)
        return self._result_error(total + 2 * EPSILON, self.most_gain) <= tol / 4

    @property
    def most_gain(self) -> float:
        return math.exp(min(self.power * math.log(self.interval[1] / self.interval[0]), 600))

    def result_error(self, perturbation: float, gain: float) -> float:
        """The relative error that a perturbation leaves in a result, with that of any asymmetry."""
        effects = self.asymmetries(gain)
        return self._result_error(perturbation + 2 * EPSILON, gain) + sum(
            size for _, size in effects
        )

    def _result_error(self, perturbation: float, gain: float) -> float:
        return self.power * perturbation * gain ** max(1 - 1 / self.power, 0)

    def asymmetries(self, gain: float) -> list[tuple[Hermitian, float]]:
        """The relative error of a result from taking each factor and mass for Hermitian."""
        effects = []
        for axis in self._asymmetric:
            pencil, unit = axis.pencil, axis.count * self._result_error(1.0, gain)
            if (imaginary := pencil.imaginary_parts()) is not None:
                eigen = axis.eigen(False)._replace(noise=imaginary)
                effects.append((pencil.matrix, unit * self.perturbation(axis, eigen)))
                continue
            effects += pencil.asymmetries(unit / self.interval[0])
            if pencil.mass is not None:  # The operator also ends in the inverse of the mass.
                change = axis.count * pencil.mass.matrix.asymmetry / pencil.lightest
                effects.append((pencil.mass.matrix, change * self._own_gain(axis, gain)))
        return effects

    def _own_gain(self, axis: Axis, gain: float) -> float:
        """Only an axis's own eigenvalues can amplify an error along it."""
        lower, upper = self.bounds(axis)
        return math.exp(
            min(self.power * math.log1p((upper - lower) / self.interval[0]), math.log(gain))
        )

    def transform_error(self, axis: Axis, gain: float) -> float:
        """The relative error in a result from going into an axis's eigenbasis and back."""
        return axis.transform_error * self._own_gain(axis, gain)
