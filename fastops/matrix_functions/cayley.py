"""Propagation by a unitary best approximant, as a product of Cayley factors.

A pole p of the approximant for omega gives the shift s = centre + i p omega / dt, and the factor
(A - conj(s)) / (A - s) = I + 2i Im(s) inv(A - s). It is unitary whatever the energies of A.
"""

import cmath
import functools
import math

import numpy as np

from approximants import UnitaryRational
from approximants._core.runtime.checks import EPSILON, AccuracyError, Array, Floats
from approximants.rational.unitary.best import best_of_degree
from approximants.rational.unitary.frequency import estimate_frequency
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import reach
from fastops.matrices.solvers.shifted import ShiftedSolver

from .method import MAX_PHASE, NO_PHASE, Method, Step
from .schedule import Schedule

_DEGREES = np.append(np.arange(1, 48), np.geomspace(48, 512, 41).astype(int))
_UNIFORMITY = 0.2  # The starting nodes meet this, and a share of the error is not worth a step.
_APPROXIMATION, _SOLVES = 0.6, 0.25  # shares of the tolerance


@functools.lru_cache(maxsize=256)
def _capacities(bits: int) -> Floats:
    """The omega at which each degree has an error of 2**-bits."""
    return estimate_frequency(_DEGREES, 2.0**-bits)


def _bits(error: float) -> int:
    """Errors are rounded down to powers of two, so that few approximants are ever computed."""
    return min(max(math.ceil(-math.log2(max(error, 1e-17))), 4), 56)


class Cayley(Method):
    name = "rational"

    def __init__(
        self,
        solver: ShiftedSolver,
        window: Interval,
        max_bytes: float,
        together: int,
        approximant: UnitaryRational | None = None,
    ) -> None:
        """`together` is the number of states that each product will take."""
        super().__init__(solver.pencil, window)
        self.solver, self.solver_name = solver, solver.name
        self._max_bytes, self._together, self._given = max_bytes, together, approximant

    def _step_roundings(self, dt: float) -> float:
        """Of the few factors that a step has however short it is."""
        return 14 + 18 * min(self.radius * abs(dt), 1) ** (1 / 3)

    def roundings(self, duration: float, steps: int) -> float:
        pencil = self.pencil
        energy = reach(self.window) * pencil.sensitivity
        if not self.solver.is_exact:
            energy = max(energy, pencil.stiffness)
        each = self._step_roundings(duration / steps)
        return 4 * energy * duration + each * steps * pencil.sensitivity

    def _choose(self, dt: float, tol: float, uses: float) -> tuple[float, int, int, int]:
        """The cheapest cost, and its degree, substeps and bits of accuracy."""
        solver, omega = self.solver, self.radius * abs(dt)
        most = min(self._max_bytes / max(solver.factor_bytes, 1), solver.most_shifts)
        count = max(int(np.searchsorted(_DEGREES, most, "right")), solver.may_fit(self._max_bytes))
        best = math.inf, 0, 0, 0
        if not count or omega > MAX_PHASE:
            return best
        degrees = _DEGREES[:count]
        # More substeps need more bits each. Each number of bits allows up to so many.
        least = _bits(_APPROXIMATION * tol)
        for bits in range(least, 57):
            allowed = max(_APPROXIMATION * tol * 2.0**bits, 1) if bits < 56 else math.inf
            substeps = np.ceil(omega / _capacities(bits)[:count])
            if substeps[-1] > allowed:
                continue
            factors = substeps * degrees
            i = int(np.argmax(substeps <= allowed))
            damping = min(0.7 * bits, degrees[i]) * substeps[i] / abs(dt)
            solve_cost = solver.cascade_cost(_SOLVES * tol / factors[i], damping, self._together)
            costs = degrees * (solver.factor_cost + 1e-7 * degrees) + uses * factors * solve_cost
            # A low degree takes so many substeps that their rounding would break the budget.
            is_sound = (substeps <= allowed) & (
                10 * EPSILON * (substeps - 1) * degrees**0.5 <= tol / 10 + EPSILON * omega
            )
            costs = np.where(is_sound, costs, np.inf)
            i = int(costs.argmin())
            if costs[i] < best[0]:
                best = float(costs[i]), int(degrees[i]), int(substeps[i]), bits
            elif math.isfinite(best[0]):
                break
        return best

    def cost(self, schedule: Schedule, tol: float, states: int) -> float:
        steps, runs = len(schedule.times), len(schedule.runs)
        dt = schedule.duration / steps
        if self.radius * dt < NO_PHASE or self._given is not None:  # There is nothing to choose.
            return 0.0
        run_cost = self._choose(dt, tol / steps, states * steps / runs)[0]
        return 1e-3 + runs * (2e-4 + run_cost) + 5e-5 * steps

    def _approximant(self, dt: float, tol: float, uses: int) -> tuple[UnitaryRational, int]:
        if self._given is not None:
            r, omega = self._given, self.radius * abs(dt)
            if not omega <= MAX_PHASE * r.omega or math.ceil(omega / r.omega) * r.error > tol:
                raise AccuracyError(
                    f"approximant has an error of {r.error:.3g} for omega={r.omega:g}, but the "
                    f"step spans omega={omega:g} and allows {tol:.3g}; raise tol, or leave "
                    "approximant out"
                )
            if r.degree * self.solver.factor_bytes <= self._max_bytes:
                return r, math.ceil(omega / r.omega)
        else:
            cost, degree, substeps, bits = self._choose(dt, tol, uses)
            if math.isfinite(cost):
                omega = float(_capacities(bits)[np.searchsorted(_DEGREES, degree)])
                return best_of_degree(degree, omega, _UNIFORMITY), substeps
        raise ValueError(
            f"max_bytes={self._max_bytes:.3g} holds too few factorisations for this tol, at about "
            f"{self.solver.factor_bytes:.3g} bytes each; raise it, or use method='chebyshev'"
        )

    def step(self, dt: float, tol: float, uses: int) -> Step:
        if self.radius * abs(dt) < NO_PHASE:
            return self.plain_phase(dt)
        factors = None
        while factors is None:
            r, substeps = self._approximant(dt, tol, uses)
            shifts = self.centre + 1j * r.poles * (r.omega * substeps / dt)
            factors = self.solver.factorise(shifts, self._max_bytes)
        # The poles' own rounding grows with omega, and `roundings` has allowed for that much.
        allowed = EPSILON * (2 * self.radius * abs(dt) + self._step_roundings(dt) - 2)
        error = max(substeps * r.error - allowed, 0.0)
        accuracy = max(min(_SOLVES * tol, tol - error), tol / 100) / (r.degree * substeps)
        phase = cmath.exp(-1j * dt * self.centre) * (-1) ** (r.degree * substeps)
        cascade, gains = factors.cascade, 2j * shifts.imag

        def apply(states: Array, transposed: bool) -> Array:
            result = cascade(states, gains, substeps, accuracy, transposed)
            return np.multiply(result, phase, out=result)

        error += accuracy * r.degree * substeps
        return Step(apply, error, r.degree, substeps, factors.nbytes, r)
