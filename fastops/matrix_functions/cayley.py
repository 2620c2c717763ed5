"""The rational method for a rotation: a unitary best approximant, as a product of Cayley factors.

A pole p of the approximant for omega gives the shift s = centre + i p omega / dt, and the factor
(A - conj(s)) / (A - s) = I + 2i Im(s) inv(A - s). It is unitary whatever the energies of A.
"""

import cmath
import functools
import math
from typing import Any

import numpy as np

from approximants import UnitaryRational
from approximants._core.runtime.checks import EPSILON, AccuracyError, Array, Floats
from approximants.rational.unitary.best import best_of_degree
from approximants.rational.unitary.frequency import estimate_frequency
from fastops.matrices import costs
from fastops.matrices.forms.hermitian import Explicit, Sparse
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.solvers.choice import MAX_BANDWIDTH
from fastops.matrices.solvers.shifted import Factorisations, ShiftedSolver
from fastops.matrices.workspace import Workspace

from .functions import MAX_PHASE, NO_PHASE, Rotation
from .method import Method, Task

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


def least_solving_cost(pencil: Pencil, solves: float) -> float:
    """What this many solves cost at least. It is known before any order of the rows is sought."""
    matrix = pencil.matrix
    if not isinstance(matrix, Explicit):
        return math.inf
    is_wide = isinstance(matrix, Sparse) and matrix.bandwidth > MAX_BANDWIDTH
    return costs.NEGLIGIBLE + max(solves, costs.WORTH_ORDERING * is_wide) * matrix.cost


def _together(task: Task) -> int:
    """The number of states that each product will take."""
    return 1 if task.states is None else task.uses


class Cayley(Method):
    name = "rational"
    function: Rotation
    _factors: Factorisations | None

    def __init__(self, workspace: Workspace, task: Task) -> None:
        super().__init__(workspace, task)
        self._together, self._given = _together(task), workspace.options.approximant
        self.solver_name = None if workspace.solver is None else workspace.solver.name

    @staticmethod
    def least_cost(pencil: Pencil, task: Task) -> float:
        function = task.pose()
        assert isinstance(function, Rotation)
        solves = task.uses * function.on(pencil.bounds).omega / math.pi
        return least_solving_cost(pencil, solves / min(_together(task), 4))

    def _pose(self, task: Task) -> Rotation:
        """It would not notice a false claim about the spectrum, so it takes none."""
        function = task.pose()
        assert isinstance(function, Rotation)
        return function.on(self.pencil.bounds if task.window is None else task.window.energies)

    @property
    def _step_roundings(self) -> float:
        """Of the few factors that a step has however short it is."""
        return 14 + 18 * min(self.function.omega / self.function.steps, 1) ** (1 / 3)

    def rounding(self, v: Any, u: Any) -> Any:
        pencil, function = self.pencil, self.function
        energy = reach(function.interval) * pencil.sensitivity
        if not isinstance(pencil.matrix, Explicit):  # No residual removes the rounding of H.
            energy = max(energy, pencil.stiffness)
        factors = self._step_roundings * function.steps * pencil.sensitivity
        timing = reach(function.interval) * function.time_error
        return (EPSILON * (4 * energy * function.duration + factors) + timing) * v

    def _choose(self, solver: ShiftedSolver) -> tuple[float, int, int, int]:
        """For a run of equal steps: the least cost, and its degree, substeps and bits."""
        function, max_bytes = self.function, self.workspace.max_bytes
        dt, tol = function.duration / function.steps, self.goal / function.steps
        omega, uses = function.radius * dt, self.uses * function.steps / function.runs
        most = min(max_bytes / max(solver.factor_bytes, 1), solver.most_shifts)
        count = max(int(np.searchsorted(_DEGREES, most, "right")), solver.may_fit(max_bytes))
        best = math.inf, 0, 0, 0
        if not count or omega > MAX_PHASE:
            return best
        degrees = _DEGREES[:count]
        setups = degrees * (solver.factor_cost + costs.UNITARY_APPROXIMANT * degrees)
        # More substeps need more bits each. Each number of bits allows up to so many.
        for bits in range(_bits(_APPROXIMATION * tol), 57):
            allowed = max(_APPROXIMATION * tol * 2.0**bits, 1) if bits < 56 else math.inf
            substeps = np.ceil(omega / _capacities(bits)[:count])
            if substeps[-1] > allowed:
                continue
            factors = substeps * degrees
            i = int(np.argmax(substeps <= allowed))
            damping = min(0.7 * bits, degrees[i]) * substeps[i] / dt
            solve_cost = solver.cascade_cost(_SOLVES * tol / factors[i], damping, self._together)
            # A low degree takes so many substeps that their rounding would break the budget.
            is_accurate = (substeps <= allowed) & (
                10 * EPSILON * (substeps - 1) * degrees**0.5 <= tol / 10 + EPSILON * omega
            )
            totals = np.where(is_accurate, setups + uses * factors * solve_cost, np.inf)
            i = int(totals.argmin())
            if totals[i] < best[0]:
                best = float(totals[i]), int(degrees[i]), int(substeps[i]), bits
            elif math.isfinite(best[0]):
                break
        return best

    def _estimate_cost(self) -> float:
        function, solver = self.function, self.workspace.solver
        if solver is None:
            return math.inf
        if function.omega / function.steps < NO_PHASE or self._given is not None:
            return 0.0  # There is nothing to choose.
        overhead = costs.cayley_overhead(function.runs, function.steps)
        return overhead + function.runs * self._choose(solver)[0]

    def _approximant(self, solver: ShiftedSolver) -> tuple[UnitaryRational, int]:
        """With its number of substeps."""
        omega, max_bytes = self.function.omega, self.workspace.max_bytes
        if (r := self._given) is not None:
            if not omega <= MAX_PHASE * r.omega or math.ceil(omega / r.omega) * r.error > self.goal:
                raise AccuracyError(
                    f"approximant has an error of {r.error:.3g} for omega={r.omega:g}, but the "
                    f"step spans omega={omega:g} and allows {self.goal:.3g}; raise tol, or leave "
                    "approximant out"
                )
            if r.degree * solver.factor_bytes <= max_bytes:
                return r, math.ceil(omega / r.omega)
        else:
            cost, degree, substeps, bits = self._choose(solver)
            if math.isfinite(cost):
                widest = float(_capacities(bits)[np.searchsorted(_DEGREES, degree)])
                return best_of_degree(degree, widest, _UNIFORMITY), substeps
        raise ValueError(
            f"max_bytes={max_bytes:.3g} holds too few factorisations for this tol, at about "
            f"{solver.factor_bytes:.3g} bytes each; raise it, or use method='chebyshev'"
        )

    def prepare(self) -> bool:
        function, solver, goal = self.function, self.workspace.solver, self.goal
        assert solver is not None
        self._phase, self.error = cmath.exp(-1j * function.t * function.centre), function.omega
        # Those of the last run go first, as two sets would exceed the limit on memory.
        self._factors, self.degree, self.substeps = None, 0, 1
        if function.omega < NO_PHASE:
            return True
        factors = None
        while factors is None:  # The solver knows the size of its factors after a failure.
            r, substeps = self._approximant(solver)
            shifts = function.centre + 1j * r.poles * (r.omega * substeps / function.t)
            factors = solver.factorise(shifts, self.workspace.max_bytes)
        self.approximant, self.degree, self.substeps = r, r.degree, substeps
        self._factors, self._gains, self.nbytes = factors, 2j * shifts.imag, factors.nbytes
        # The poles' own rounding grows with omega, and `rounding` has allowed for that much.
        allowed = EPSILON * (2 * function.omega + self._step_roundings - 2)
        error, solves = max(substeps * r.error - allowed, 0.0), r.degree * substeps
        self._accuracy = max(min(_SOLVES * goal, goal - error), goal / 100) / solves
        self._phase *= (-1) ** solves
        self.error = error + self._accuracy * solves
        return True

    def apply(self, states: Array, transposed: bool = False) -> Array:
        if self._factors is None:
            return self._phase * states
        cascade = self._factors.cascade
        result = cascade(states, self._gains, self.substeps, self._accuracy, transposed)
        return np.multiply(result, self._phase, out=result)

    def apply_transposed(self, states: Array) -> Array:
        return self.apply(states, transposed=True)
