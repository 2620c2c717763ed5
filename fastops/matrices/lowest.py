"""A bracket for the least eigenvalue, which decides whether a pencil is definite.

Lanczos' iteration takes steps in proportion to sqrt(condition). A Chebyshev filter takes as many,
but in compiled code, which plans a power up to 4 times as fast. Where both are dear, a shift below
the spectrum is factorised, and the iteration runs on the inverse.
"""

import math
from collections.abc import Callable

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array

from . import costs
from .forms.hermitian import random_states
from .forms.lanczos import Interval, Lanczos
from .forms.pencil import reach
from .polynomials.recurrence import is_fused, term_cost
from .solvers.choice import SuppliedSolver
from .solvers.shifted import Factorisations
from .workspace import Workspace

_MAX_STEPS = 100_000
_INVERSE_STEPS = 40  # They bracket the distance from the shift to a quarter.
_MAX_FILTERS = 100


class Lowest:
    """`lower` is safe, and the least eigenvalue is at most `upper`, up to `slack` for rounding."""

    def __init__(self, name: str, workspace: Workspace) -> None:
        self._name, self.workspace = name, workspace
        self.pencil = pencil = workspace.pencil
        self.slack = 8 * EPSILON * pencil.stiffness + pencil.skew
        self._lower, self.upper = pencil.bounds
        self._is_blocked = False
        self._filtered: Array | None = None  # the state that has least energy so far

    @property
    def lower(self) -> float:
        return self._lower - self.slack

    @property
    def interval(self) -> Interval:
        return self.lower, self.pencil.bounds[1] + self.slack

    def learn(self, values: Array) -> None:
        """From all the eigenvalues."""
        self._lower = self.upper = float(values.min())
        self.pencil.bounds = self.upper, float(values.max())
        self.slack = 0.0 if self.pencil.is_diagonal else 8 * EPSILON * self.pencil.stiffness

    def narrow(self, width: Callable[[float], float], guess: float) -> None:
        """Go on until the bracket is within `width(upper)`, or that is not positive.

        `guess` is a point that should lie below the spectrum.
        """

        def is_done() -> bool:
            goal = width(self.upper)
            return goal <= 0 or self.upper - self._lower <= max(goal, self.slack)

        pencil, steps, is_fusing = self.pencil, 12, is_fused(self.pencil)
        step_cost = 2 * term_cost(pencil) if is_fusing else pencil.lanczos_cost
        while not is_done():
            lanczos = pencil.lanczos
            low, high = lanczos.advance(steps)
            if lanczos.steps > lanczos.exponent or lanczos.is_complete:
                pencil.narrow(lanczos.bounds(steps))
            self._lower, self.upper = max(self._lower, pencil.bounds[0]), min(self.upper, low)
            if is_done() or (lanczos.is_complete and self.workspace.solver is None):
                return
            goal = max(width(self.upper), self.slack, 1e-300)
            needed = 0.6 * lanczos.exponent * math.sqrt(2 + (high - low) / goal)
            if self._prefers_solves(math.inf if lanczos.is_complete else needed * step_cost):
                self._narrow_by_solves(width, guess, is_done)
            elif needed > _MAX_STEPS or lanczos.steps >= _MAX_STEPS:
                raise ValueError(
                    f"{self._name} is too stiff or too nearly singular for products alone: its "
                    f"eigenvalues reach from below {self.upper:.3g} to {high:.3g}; add a shift if "
                    "it is singular, or pass a solver, or a matrix whose factors fit in max_bytes"
                )
            elif is_fusing and needed > 40:
                is_fusing = self._filter(goal)
                continue
            steps = int(min(max(needed, 1.2 * lanczos.steps + 1), 3 * lanczos.steps))

    def _filter(self, goal: float) -> bool:
        """Narrow the bracket by Chebyshev polynomials for the interval from just below `upper`.

        If one makes a random state grow, an eigenvalue lies that far below. And none lies where it
        would outgrow the state's least likely share, which is as in `lanczos`. False if stuck.
        """
        pencil, edge = self.pencil, self.upper - 0.15 * goal
        span, exponent = pencil.bounds[1] + self.slack - edge, pencil.lanczos.exponent + 1
        self.workspace.recurrence.expect(math.inf)
        random, before = random_states(1, pencil.size), (self._lower, self.upper)
        whole = (exponent + 2) / (2 * math.asinh(math.sqrt(0.8 * goal / span)))
        for share in 1 / 64, 1 / 5, 1:  # The short ones mostly show that `upper` is too high.
            state = random if share == 1 or self._filtered is None else self._filtered
            count = 3 * math.ceil((share * whole + 1) / 3)
            with np.errstate(over="ignore", invalid="ignore"):
                ends = self.workspace.recurrence.sum(
                    state, np.zeros(count, complex), edge + span / 2, span / 2
                )[1:]
                last = max(ends, key=pencil.norms)
                growth = float(pencil.norms(last)[0] / pencil.norms(state)[0])
            if not growth < 1e120:
                break
            # The larger of the last two terms has a degree of count - 1, or one less.
            if growth > 2:
                unit = self._filtered = last / pencil.norms(last)
                quotient = float((unit.conj() * pencil.matrix.product(unit)).sum().real)
                depth = span * math.sinh(math.acosh(growth / 1.5) / (2 * count)) ** 2
                self.upper = min(self.upper, quotient, edge - depth)
            if share == 1:
                rate = (exponent + math.log(max(growth, 1))) / (2 * count - 4)
                self._lower = max(self._lower, edge - span * math.sinh(rate) ** 2)
            elif self.upper < edge - goal / 8:
                break
        return (self._lower, self.upper) != before

    def _prefers_solves(self, rival: float) -> bool:
        if self._is_blocked or rival < costs.NEGLIGIBLE + costs.WORTH_INVERTING * self.pencil.cost:
            return False
        solver = self.workspace.solver
        if solver is None or not solver.may_fit(self.workspace.options.max_bytes):
            return False
        step_cost = solver.solve_cost + costs.INVERSE_LANCZOS_STEP
        return solver.factor_cost + _INVERSE_STEPS * step_cost < rival

    def _narrow_by_solves(
        self, width: Callable[[float], float], guess: float, is_done: Callable[[], bool]
    ) -> None:
        solver = self.workspace.solver
        assert solver is not None
        is_supplied = isinstance(solver, SuppliedSolver)
        shift = guess if self._lower - self.slack < guess < self.upper else self.lower - self.slack
        for _ in range(200):
            factors = solver.factorise(np.array([shift]), self.workspace.options.max_bytes)
            if factors is None:
                break
            is_below = is_supplied or factors.is_definite(0)
            if is_below and not is_supplied:
                self._lower = max(self._lower, shift)
            if is_below and not is_done():
                nearest, largest = self._invert(factors, is_supplied)
                is_below = largest > 0 and (
                    not is_supplied or self._filters_out(shift, 1 / largest)
                )
                if is_below:
                    self.upper = min(self.upper, shift + 1 / nearest)
                    self._lower = max(self._lower, shift + 1 / largest)
            if not is_below:
                self.upper = min(self.upper, shift)
            if is_done():
                return
            hoped = self.upper - 0.9 * max(width(self.upper), self.slack)
            shift = hoped if is_below else (self._lower + self.upper) / 2
        self._is_blocked = True

    def _invert(self, factors: Factorisations, is_supplied: bool) -> Interval:
        """A bracket for the largest eigenvalue of the inverse, or zeros if one is negative."""
        pencil = self.pencil

        def apply(states: Array) -> Array:
            if is_supplied:
                return factors.resolve(0, states, self.slack, 1e-6)
            return factors.rough_solve(0, pencil.weigh(states))

        lanczos = Lanczos(apply, pencil.size, pencil.weigh, pencil.condition)
        least, nearest = lanczos.advance(_INVERSE_STEPS)
        return (0.0, 0.0) if least < -1e-3 * nearest else (nearest, lanczos.bounds(0)[1])

    def _filters_out(self, shift: float, gap: float) -> bool:
        """Whether nothing lies below `shift`, given that nothing lies within `gap` above it.

        A user's solver shows no pivots. But the factors (x - s) / (x + s) exceed 1 for x < 0, so
        they could not shrink a random state to 1e-12, except once in 1e12 times.
        """
        assert self.workspace.solver is not None
        span = max((reach(self.pencil.bounds) + abs(shift)) / gap, 1.0)
        sizes = np.geomspace(gap, gap * span, 2 + int(math.log(span, 16)))
        factors = self.workspace.solver.factorise(shift - sizes, math.inf)
        assert factors is not None
        state = random_states(1, self.pencil.size)
        limit = 2 * self.pencil.norms(state)[0]
        for _ in range(_MAX_FILTERS):
            for k, size in enumerate(sizes):
                state = state - 2 * size * factors.resolve(k, state, size, 1e-6)
            if not 1e-12 < (norm := self.pencil.norms(state)[0]) < limit:
                break
        return bool(norm <= 1e-12)
