"""The shifted-solver layer: solves with H - shift * M, to an accuracy that is checked."""

import math

import numpy as np

from approximants._core.runtime.checks import EPSILON, AccuracyError, Array
from fastops.matrices import costs
from fastops.matrices.forms.pencil import Pencil

SOLVE_ROUNDING = 3 * EPSILON
_MAX_REFINEMENTS = 16


class Factorisations:
    """One for each of some real or complex shifts. Several threads may use them at once."""

    nbytes = 0

    def __init__(self, pencil: Pencil, shifts: Array) -> None:
        self.pencil, self.shifts = pencil, shifts

    def solve(self, k: int, states: Array, transposed: bool = False) -> Array:
        """Fresh solutions for shift k, with whatever error the factorisation leaves."""
        raise NotImplementedError

    def is_definite(self, k: int) -> bool:
        """For a real shift."""
        raise NotImplementedError

    def contraction(self, k: int, distance: float) -> float:
        """What one more solve leaves of a residual, if that is known.

        `distance` is that from the shift to the spectrum, or less.
        """
        return math.inf

    def rough_solve(self, k: int, right: Array, transposed: bool = False) -> Array:
        """As `solve`, but real if all that goes in is."""
        solution = self.solve(k, right, transposed)
        is_real = right.dtype.kind == "f" and not (self.shifts[k].imag or self.pencil.is_complex)
        return np.ascontiguousarray(solution.real) if is_real else solution

    def _refined(
        self, k: int, right: Array, goals: Array, distance: float, transposed: bool
    ) -> Array:
        """Solutions whose residuals are below `goals`, but for their own rounding.

        A factorisation errs by a rounding of H, which is large beside the energies of a smooth
        state. Residuals in double-double remove that error, and any that a user's solver leaves.
        """
        pencil, shift = self.pencil, self.shifts[k].conjugate() if transposed else self.shifts[k]
        solution, residual = np.zeros(1), right
        for _ in range(_MAX_REFINEMENTS):
            change = self.rough_solve(k, residual, transposed)
            solution = solution + change
            x = change.conj() if transposed else change
            image = pencil.matrix.accurate_product(x)
            image -= (shift if shift.imag else shift.real) * pencil.weigh(x)
            residual = residual - (image.conj() if transposed else image)
            sizes = pencil.dual_norms(residual)
            if (sizes <= goals).all():
                return solution
            if not (sizes <= 1e6 * pencil.dual_norms(right)).all():
                break
            if (sizes <= goals / self.contraction(k, distance)).all():
                return solution + self.rough_solve(k, residual, transposed)
        raise AccuracyError(
            f"the solves with H - shift * mass do not converge at shift={self.shifts[k]:.6g}; "
            "check that solver solves that system, raise tol, or use method='chebyshev'"
        )

    def resolve(
        self, k: int, states: Array, distance: float, accuracy: float, conjugate: bool = False
    ) -> Array:
        """inv(H - shift * M) M states, for shift k or its conjugate.

        It errs by at most `accuracy` plus `SOLVE_ROUNDING`, times a state's norm over `distance`.
        """
        right = self.pencil.weigh(states)
        right = right.conj() if conjugate else right
        if self.contraction(k, distance) <= accuracy:
            solution = self.rough_solve(k, right, conjugate)
        else:
            goals = accuracy * self.pencil.norms(states)
            solution = self._refined(k, right, goals, distance, conjugate)
        return solution.conj() if conjugate else solution

    def cascade(
        self, states: Array, gains: Array, repeats: int, accuracy: float, transposed: bool = False
    ) -> Array:
        """Apply I + gains[k] * inv(H - shifts[k] * M) M for each k, and all that `repeats` times.

        The shifts are not real. Each factor errs by at most `accuracy` times the norm of a state,
        besides a few roundings.
        """
        pencil = self.pencil
        for _ in range(repeats):
            # The transposed factors keep the dual norm, as the plain ones keep the norm.
            norms = pencil.dual_norms(states) if transposed else pencil.norms(states)
            norms *= accuracy * math.sqrt(pencil.least / pencil.most)
            for k, gain in enumerate(gains):
                distance = abs(self.shifts[k].imag)
                goals = norms * distance / abs(gain)
                if transposed:
                    change = pencil.weigh(
                        self._refined(k, states, goals, distance, True).conj()
                    ).conj()
                else:
                    change = self._refined(k, pencil.weigh(states), goals, distance, False)
                states = states + gain * change
        return states


class ShiftedSolver:
    """A way to factorise a pencil at any shift, and what it costs for each."""

    name: str
    factor_bytes: float  # It may be an estimate until `factorise` has been called.
    factor_cost: float
    solve_cost: float
    most_shifts = math.inf
    overlap = 1  # how many factors in one cascade are cheaper than one at a time

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil

    @property
    def checked_cost(self) -> float:
        """Of one solve and its residual."""
        return self.solve_cost + costs.residual(self.pencil.size, self.pencil.matrix.cost)

    def cascade_cost(self, accuracy: float, damping: float, states: int) -> float:
        """Of one factor on each of that many states, for shifts this far from the real axis."""
        return self.resolve_cost(accuracy, damping)

    def resolve_cost(self, accuracy: float, distance: float) -> float:
        return self.checked_cost * (1 + (EPSILON * self.pencil.stiffness > accuracy * distance))

    def may_fit(self, max_bytes: float) -> bool:
        """Whether one factorisation is worth a try."""
        return self.factor_bytes <= max_bytes

    def factorise(self, shifts: Array, max_bytes: float) -> Factorisations | None:
        """None if they prove too large, after which `factor_bytes` is right."""
        raise NotImplementedError
