"""What all products of a `KroneckerInverse` share: the sum of exponentials, and the error budget.

With S the Kronecker sum and a the lower bound on its spectrum,

    S**-power = sum(weights[k] * exp(-rates[k] * (S - a))).

A negative definite sum is negated first.
"""

import math
from typing import Any

import numpy as np

from approximants import AccuracyError, ExpSum, best_power
from approximants._core.runtime.checks import EPSILON, MAX_TOL, round_up
from fastops._shared.reciprocal import measure_reciprocal, widen
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.forms.pencil import reach
from fastops.matrices.options import MAX_BYTES, Options

from .axis import Axis, make_axes
from .krylov import RationalKrylov
from .spectrum import SumSpectrum

_SUM_SHARE, _TRAIN_SHARE = 0.35, 0.2  # of `tol`; the rest is for rounding
_ASYMMETRY_SHARE = 0.45  # which comes out of that rest
_PLAIN_CONDITION = 1e6  # of the masses, up to which `tol` holds in the plain norm too


def _find_sign(factors: list[Any], masses: list[Any], shift: float) -> float:
    """That of one Rayleigh quotient, which a definite sum has throughout."""
    firsts = [
        M.diagonal[0] if M is not None and M.size and M.diagonal[0] > 0 else 1.0 for M in masses
    ]
    quotient = shift + sum(A.diagonal[0] / m for A, m in zip(factors, firsts, strict=True))
    return -1.0 if quotient < 0 else 1.0


class KroneckerPlan:
    """Errors are relative, in the norm of the masses. A product's must stay within `budget`."""

    def __init__(
        self,
        factors: list[Any],
        masses: list[Any],
        shift: float,
        power: float,
        tol: float,
        given: ExpSum | None,
        workers: int | None,
    ) -> None:
        self._tol, self._given, self.workers = tol, given, workers
        self.sign = _find_sign(factors, masses, shift)
        self.result_sign = -1.0 if self.sign < 0 and power % 2 else 1.0
        axes = make_axes(factors, masses, self.sign, Options(workers=workers))
        log_condition = sum(math.log(axis.pencil.condition) for axis in axes)
        is_plain = log_condition <= math.log(_PLAIN_CONDITION)
        self._amplification = math.exp(log_condition / 2) if is_plain else 1.0  # in the plain norm
        goal = tol / self._amplification
        self.spectrum = spectrum = self._find_spectrum(axes, shift, power, goal)
        self.approximant, self.sum_error = self._find_sum(goal)
        self.rates = self.approximant.exponents
        with np.errstate(under="ignore"):
            self.weights = self.approximant.weights * np.exp(-self.rates * spectrum.interval[0])
        self.truncation = min(_TRAIN_SHARE * goal, (goal - self.sum_error) / 3)  # of a train
        self.krylov = {a: self._plan_krylov(a, goal) for a in spectrum.distinct if a.is_large}
        self.perturbation = sum(
            axis.count * spectrum.perturbation(axis, axis.eigen(spectrum.is_polished))
            for axis in spectrum.small
        )
        # Orthogonalising long vectors errs by a share of each term, whatever the gain.
        self.orthogonalising_error = EPSILON * sum(math.sqrt(a.size) for a in axes if a.is_large)
        fixed = self.sum_error + self.truncation
        if fixed + self.rounding(1.0) > goal:
            raise self._refusal(self.rounding(1.0), "these factors")
        worst = fixed + 2 * self.rounding(spectrum.most_gain)
        self.error_bound = min(max(worst * self._amplification, tol / 2), tol)
        self.budget = self.error_bound / self._amplification

    def _find_spectrum(
        self, axes: list[Axis], shift: float, power: float, goal: float
    ) -> SumSpectrum:
        # The least effect comes first, since the Hermitian parts may add up to a singular sum.
        largest = abs(shift) + sum(reach(axis.pencil.bounds) for axis in axes)
        least_gain = power / (largest or 1e-300)
        check_asymmetry(effect for axis in axes for effect in axis.pencil.asymmetries(least_gain))
        spectrum = SumSpectrum(axes, self.sign * shift, power, goal, self.sign, self.workers)
        effects = [(part, size * self._amplification) for part, size in spectrum.asymmetries(1.0)]
        growth = spectrum.most_gain ** max(1 - 1 / power, 0)
        check_asymmetry(effects, self._tol, _ASYMMETRY_SHARE, growth)
        if self.sign < 0 and not power.is_integer():
            raise ValueError(
                f"the sum of the factors is negative definite, so it has no real power "
                f"-{power:g}; change their sign"
            )
        a, b = spectrum.interval
        if max(abs(power * math.log(end)) for end in (a, b)) > math.log(1e200):
            raise ValueError(
                f"the eigenvalues of the sum run from {a:.3g} to {b:.3g} in size, so their powers "
                "leave the limits 1e-200 to 1e200; rescale the factors"
            )
        return spectrum

    def _find_sum(self, goal: float) -> tuple[ExpSum, float]:
        """The sum for x**-power on the spectrum, and its error."""
        (a, b), power = self.spectrum.interval, self.spectrum.power
        if self._given is not None:
            what = "the eigenvalues of the sum"
            return self._given, measure_reciprocal(self._given, (a, b), goal, 0.0, power, what)
        share = max(_SUM_SHARE * goal, 1e-15 * (1 + power))
        try:
            approximant = best_power(power, widen((a, b)), tol=share, relative=True)
        except AccuracyError as cause:
            raise AccuracyError(
                f"tol={self._tol:g} takes too many terms for this power of eigenvalues from "
                f"{a:.3g} to {b:.3g}; raise tol, or lower the power"
            ) from cause
        return approximant, approximant.error or 0.0

    def _plan_krylov(self, axis: Axis, goal: float) -> RationalKrylov:
        """For the rate 0 and those of the sum."""
        spectrum, solver = self.spectrum, axis.lowest.workspace.solver
        assert solver is not None
        error = max(goal / (20 * len(spectrum.axes) * spectrum.most_gain), 20 * EPSILON)
        offset, rates = spectrum.interval[0] / 8, np.append(0, self.rates)
        return RationalKrylov(solver, spectrum.bounds(axis), offset, rates, error, MAX_BYTES)

    def gain(self, log_ratio: float) -> float:
        """From log(norm(right side) / norm(result))."""
        log_gain = log_ratio - self.spectrum.power * math.log(self.spectrum.interval[0])
        return min(math.exp(min(max(log_gain, 0), 600)), self.spectrum.most_gain)

    def krylov_error(self, axis: Axis, gain: float) -> float:
        error = float(self.weights @ self.krylov[axis].errors[1:])
        return gain * error * self.spectrum.interval[0] ** self.spectrum.power

    def rounding(self, gain: float) -> float:
        """That of a product by the sum of exponentials, for a right side of this gain."""
        spectrum = self.spectrum
        error = spectrum.result_error(self.perturbation, gain) + self.orthogonalising_error
        for axis in spectrum.distinct:
            own = self.krylov_error if axis.is_large else spectrum.transform_error
            error += axis.count * own(axis, gain)
        return error

    def verify(self, rounding: float, others: float) -> None:
        """Refuse a product whose rounding, with its other errors, is over the budget."""
        if not rounding + others <= self.budget:
            raise self._refusal(rounding, "this right side, which the operator nearly annuls")

    def _refusal(self, rounding: float, what: str) -> AccuracyError:
        # A looser tol has a coarser sum, and may go without polishing or refining.
        least = round_up(
            (5 * rounding + 2 * self.sum_error * (self._given is not None)) * self._amplification
        )
        return AccuracyError(
            f"tol={self._tol:g} is below the rounding floor for {what}; "
            + (f"it takes about {least:g}" if least <= MAX_TOL else "no tol is enough")
        )
