"""The rational methods for real functions: best approximants, as sums of shifted solves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants import AccuracyError, Rational
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.threads import default_workers, run_ranges
from approximants.rational.real.requests import decay_degree, decay_of_degree, power_of_degree
from approximants.rational.real.targets import PowerTarget
from fastops._shared.reciprocal import widen
from fastops.matrices import costs
from fastops.matrices.forms.hermitian import Explicit
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.solvers.choice import SuppliedSolver
from fastops.matrices.solvers.shifted import SOLVE_ROUNDING, Factorisations
from fastops.matrices.workspace import Workspace

from .functions import Decay, Power
from .method import Method, Task

_UNIFORMITY = 0.2  # A share of the error is not worth a step.
_APPROXIMATION = 0.7  # of the goal; the rest is for the solves


class _RealFractions(Method):
    name = "rational"
    _shifts: int  # how many, or about as many before `prepare`
    _factors: Factorisations

    def __init__(self, workspace: Workspace, task: Task) -> None:
        super().__init__(workspace, task)
        self._given: Rational | None = workspace.options.approximant
        # Residuals remove the rounding of the matrix only if its entries are known.
        matrix = self.pencil.matrix
        self._noise = 0.0 if isinstance(matrix, Explicit) else matrix.sum_rounding * EPSILON

    @staticmethod
    def least_cost(pencil: Pencil, task: Task) -> float:
        return costs.NEGLIGIBLE + costs.WORTH_FRACTIONS * pencil.cost

    def _solving_cost(self, solves: float, accuracy: float, distance: float) -> float:
        if not self._shifts:
            return 0.0
        solver = self.workspace.solver
        if solver is None or not solver.may_fit(self.workspace.max_bytes / self._shifts):
            return math.inf
        setup = costs.REAL_APPROXIMANT * self.degree + self._shifts * solver.factor_cost
        return setup + solves * solver.resolve_cost(accuracy, distance)

    def _factorise(self, shifts: Array) -> bool:
        if len(shifts):
            solver = self.workspace.solver
            assert solver is not None
            if (factors := solver.factorise(shifts, self.workspace.max_bytes)) is None:
                return False
            self._factors, self.nbytes, self.solver_name = factors, factors.nbytes, solver.name
        return True

    def _add_terms(self, total: Array, term: Callable[[int], Array], count: int) -> Array:
        """The solves run side by side, but are added in one order."""
        solver = self.workspace.solver
        assert solver is not None
        is_serial = isinstance(solver, SuppliedSolver) or len(total) > 8
        is_serial |= solver.solve_cost * len(total) < costs.WORTH_THREADS
        workers = 1 if is_serial else self.workspace.options.workers or default_workers()
        terms: dict[int, Array] = {}

        def work(start: int, _: int) -> None:
            terms[start] = term(first + start)

        for first in range(0, count, workers):
            run_ranges(work, min(workers, count - first), 1, workers)
            for k in range(min(workers, count - first)):
                total = total + terms.pop(k)
        return total


def _measure_power(given: Rational, alpha: float, interval: tuple[float, float]) -> float:
    """The relative error of a caller's approximant; infinite unless its terms are all positive."""
    if given.poles.dtype.kind == "c" or given.poles.max() > 0 or given.residues.min() < 0:
        return math.inf
    shares = np.sin(np.linspace(0, np.pi / 2, 64 * (given.degree + 1))) ** 2
    x = interval[0] * (interval[1] / interval[0]) ** shares
    return 1.01 * float(np.abs(given(x) * x**alpha - 1).max())


class PowerFractions(_RealFractions):
    """x**p = x**whole * x**-alpha, with an integer `whole` and 0 <= alpha < 1.

    The first factor takes products or solves. The partial fractions of the second are all
    positive, so nothing cancels.
    """

    function: Power

    def __init__(self, workspace: Workspace, task: Task) -> None:
        super().__init__(workspace, task)
        pencil, function, goal, given = self.pencil, self.function, self.goal, self._given
        p, (a, b) = function.p, function.interval
        self._whole = math.ceil(p)
        self._alpha = self._whole - p
        if min(self._alpha, 1 - self._alpha) < 1e-15:
            self._whole, self._alpha = round(p), 0.0
        # The rounding of alpha changes the power by this.
        self._exponent_error = abs(self._whole - self._alpha - p) * max(-math.log(a), math.log(b))
        self._target = PowerTarget(self._alpha, *widen((a, b)))
        self._tol = max(_APPROXIMATION * goal, 4e-15)
        if self._alpha:
            self.degree = self._target.degree_for(self._tol) if given is None else given.degree
        self._shifts = self.degree + (self._whole < 0)
        # Each stage is scaled to a norm of 1. The fraction takes in the last product, if any.
        self._is_positive = bool(self._alpha) and self._whole > 0
        self._whole_stages = abs(self._whole) - self._is_positive
        room = goal * function.references[0] / (self._whole_stages + 2)
        self._accuracy = max((1 - _APPROXIMATION) * room, EPSILON)
        self._plain_rounding = 2 * EPSILON * pencil.matrix.sum_rounding
        is_enough = self._plain_rounding <= room / (4 * function.condition**self._alpha)
        self._is_plain = is_enough or not isinstance(pencil.matrix, Explicit)  # no double-double
        self._sum_rounding = SOLVE_ROUNDING + (2 + math.sqrt(self.degree)) * EPSILON

    def _estimate_cost(self) -> float:
        products = max(self._whole, 0) * costs.power_stage(self.pencil.cost, self._is_plain)
        solves = self.uses * (self.degree + max(-self._whole, 0))
        distance = self.function.interval[0]
        return self.uses * products + self._solving_cost(solves, self._accuracy, distance)

    def rounding(self, v: Any, u: Any) -> Any:
        function, each = self.function, self._sum_rounding + EPSILON
        if self._whole > 0:
            # By Hölder's inequality, no stage has a larger norm than this share of the way gives.
            sizes = [v * (u / v) ** (k / function.p) for k in range(self._whole_stages + 1)]
            steps = EPSILON * sum(sizes[1:])
            steps += (
                self._is_positive * 1.5 * each * sizes[-1] ** self._alpha * u ** (1 - self._alpha)
            )
            if not isinstance(self.pencil.matrix, Explicit):
                steps += self._plain_rounding * self._whole * v * function.condition**self._alpha
        else:
            steps = (self._whole_stages + bool(self._alpha)) * each * v
        return (
            steps
            + self._noise * function.perturbation(v, u)
            + (self._exponent_error + 6 * EPSILON) * u
        )

    def prepare(self) -> bool:
        shifts, self._relative_error = np.zeros(int(self._whole < 0)), 0.0
        if self._given is not None:
            r = self._given
            self._relative_error = _measure_power(r, self._alpha, self.function.interval)
            if not (self._alpha and self._relative_error <= 0.9 * self.goal):
                a, b = self.function.interval
                raise AccuracyError(
                    f"approximant must be for x**-{self._alpha:.15g} on the spectral bounds "
                    f"({a:.6g}, {b:.6g}), with an error below {0.9 * self.goal:.2g}; take it from "
                    "rational_power, or leave it out"
                )
        elif self._alpha:
            while (r := power_of_degree(*self._target, self.degree, _UNIFORMITY)).error > self._tol:
                self.degree += 1
            self._relative_error = r.error
        if self._alpha:
            self.approximant, shifts = r, np.append(r.poles, shifts)
            unit = self.function.interval[0] ** self._alpha
            self._constant, self._residues = unit * r.constant, unit * r.residues
        return self._factorise(shifts)

    def _whole_power(self, states: Array) -> tuple[Array, Floats]:
        """One product or solve, and its errors."""
        pencil, (a, b) = self.pencil, self.function.interval
        if self._whole < 0:
            result = a * self._factors.resolve(self.degree, states, a, self._accuracy)
            share = self._accuracy + SOLVE_ROUNDING
        elif self._is_plain:
            result, share = pencil.matrix.product(states) / b, self._plain_rounding
        else:
            result, share = pencil.matrix.accurate_product(states) / b, 0.0
        return result, share * pencil.norms(states) + EPSILON * pencil.norms(result)

    def _resolve(self, k: int, states: Array) -> Array:
        distance = self.function.interval[0] - self._factors.shifts[k]
        return self._factors.resolve(k, states, distance, self._accuracy)

    def _negative_power(self, states: Array) -> tuple[Array, Floats]:
        """x**-alpha."""
        result = self._add_terms(
            self._constant * states,
            lambda k: self._residues[k] * self._resolve(k, states),
            self.degree,
        )
        return result, (self._accuracy + self._sum_rounding) * self.pencil.norms(states)

    def _positive_power(self, states: Array) -> tuple[Array, Floats]:
        """x**(1 - alpha), by terms x / (x + s).

        Such a term can solve with the product, or be 1 - s / (x + s). The first form rounds less
        for large s and the second for small s, so each state takes the better one.
        """
        (a, b), poles = self.function.interval, self._factors.shifts
        share, gain = self._accuracy + self._sum_rounding, self.function.condition**self._alpha
        images, noise = self._whole_power(states)
        noise += share * self.pencil.norms(images)
        first, second = noise / (a - poles[:, None]), share * self.pencil.norms(states) / b

        def term(k: int) -> Array:
            is_first = (first[k] <= second)[:, None]
            solution = self._resolve(k, np.where(is_first, images, states))
            return self._residues[k] * np.where(
                is_first, solution, (states + poles[k] * solution) / b
            )

        result = self._add_terms(self._constant * images, term, self.degree)
        errors = self._constant * noise + self._residues @ np.minimum(first, second)
        return gain * result, gain * errors

    def apply(self, states: Array) -> Array:
        return self.apply_with_errors(states)[0]

    def apply_with_errors(self, states: Array) -> tuple[Array, Floats]:
        """Each stage adds errors in proportion to the norms that it meets."""
        stages = [self._whole_power] * self._whole_stages
        stages += [self._positive_power if self._is_positive else self._negative_power] * bool(
            self._alpha
        )
        result, errors = states.copy(), np.zeros(len(states))
        for stage in stages:
            result, added = stage(result)
            errors += added
        before, after = self.pencil.norms(states), self.pencil.norms(result)
        errors += self._noise * self.function.perturbation(before, after)
        errors += self.asymmetry_error(before, after)
        return result, errors + (self._relative_error + self._exponent_error + 4 * EPSILON) * after


def _distances(poles: Array) -> Floats:
    """From the half line x >= 0."""
    return np.where(poles.real > 0, np.abs(poles.imag), np.abs(poles))


class DecayFractions(_RealFractions):
    """A pair of conjugate poles shares one factorisation, and for a real matrix one solve."""

    function: Decay

    def __init__(self, workspace: Workspace, task: Task) -> None:
        super().__init__(workspace, task)
        self._allowed = self.goal * min(self.function.references[0], 1)  # over the operand's norm
        if self._given is None:
            self.degree = min(decay_degree(_APPROXIMATION * self._allowed), 16)
        else:
            self.degree = self._given.degree
        self._shifts = (self.degree + 1) // 2 if self.function.steepness > EPSILON / 8 else 0
        self._amplification = 1.25 * 1.4**self.degree  # The terms' sizes add up to no more.
        solves_share = (1 - _APPROXIMATION) * self._allowed / self._amplification
        self._accuracy = max(solves_share, EPSILON / 4)

    def _estimate_cost(self) -> float:
        solves = self.uses * self._shifts * (1 + self.pencil.is_complex)
        return self._solving_cost(solves, self._accuracy, 1 / max(self.function.t, 1e-300))

    def rounding(self, v: Any, u: Any) -> Any:
        function = self.function
        shifts = EPSILON * function.t * abs(function.interval[0]) / 2
        each = SOLVE_ROUNDING + EPSILON + shifts + self._noise * function.steepness / 2
        return (self._amplification * each + self._noise * function.steepness) * v

    def prepare(self) -> bool:
        r = self._given or decay_of_degree(self.degree, _UNIFORMITY / 10)
        if r.relative or (self._given is not None and not r.error <= 0.9 * self._allowed):
            raise AccuracyError(
                f"approximant must be for exp(-x), with an error below {0.9 * self._allowed:.2g}; "
                "take it from rational_decay, or leave it out"
            )
        self.approximant, self.error = r, r.error + self._amplification * self._accuracy
        if not self._shifts:
            return True
        t, is_kept = self.function.t, r.poles.imag >= 0
        poles = r.poles[is_kept]
        self._residues, self._distances = r.residues[is_kept] / t, _distances(poles) / t
        return self._factorise(self.function.interval[0] + poles / t)

    def apply(self, states: Array) -> Array:
        pencil, r = self.pencil, self.approximant
        if not self._shifts:
            return states.copy()
        is_split = states.dtype.kind == "c" and not pencil.is_complex
        rows = np.concatenate([states.real, states.imag]) if is_split else states

        def term(k: int) -> Array:
            solve, is_pair = self._factors.resolve, bool(self._factors.shifts[k].imag)
            arguments = k, rows, self._distances[k], self._accuracy
            part = self._residues[k] * solve(*arguments)
            if not pencil.is_complex:
                return (1 + is_pair) * part.real
            return (
                part + self._residues[k].conjugate() * solve(*arguments, True) if is_pair else part
            )

        result = self._add_terms(r.constant * rows, term, self._shifts)
        return result[: len(states)] + 1j * result[len(states) :] if is_split else result
