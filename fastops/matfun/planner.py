"""The choice of a method, by cost, among those whose rounding leaves room for `tol`."""

import functools
import math
from typing import Any, NamedTuple

from approximants import UnitaryRational
from approximants.numerics.checks import (
    AccuracyError,
    Array,
    check_choice,
    check_positive,
    round_up,
)
from approximants.numerics.threads import check_workers

from .cayley import Cayley
from .chebyshev import Chebyshev
from .eigenbasis import MAX_DIAGONALISED, Eigenbasis
from .hermitian import Explicit, Sparse
from .method import MAX_PHASE, Method
from .pencil import Pencil, reach
from .schedule import Schedule
from .shifted import ShiftedSolver
from .solvers import MAX_BANDWIDTH, UserSolver, choose_solver
from .window import TYPICAL_FILTERS, find_window, measure_occupation

METHODS = "auto", "rational", "chebyshev", "diagonalise"
MAX_BYTES = 2**31
MAX_TOL = 0.1  # A looser one is treated as this.
_ROUNDING_SHARE = 0.75  # the most of `tol` that rounding may take
_OUTSIDE_SHARE = 0.1  # what may lie outside a window; it counts twice


class Options(NamedTuple):
    method: str = "auto"
    solver: UserSolver | None = None
    max_bytes: float = MAX_BYTES
    workers: int | None = None
    approximant: UnitaryRational | None = None


def check_options(
    method: object, solver: Any, max_bytes: object, workers: object, approximant: Any = None
) -> Options:
    method = check_choice("method", method, METHODS)
    if solver is not None and not callable(solver):
        raise TypeError(f"solver must be a function of the shift, not {solver!r:.60}")
    if approximant is not None and not isinstance(approximant, UnitaryRational):
        raise TypeError(f"approximant must come from unitary_exp, not be {approximant!r:.60}")
    if solver is not None or approximant is not None:
        if method not in ("auto", "rational"):
            raise ValueError(
                f"method={method!r} takes no solver and no approximant; leave them out"
            )
        method = "rational"
    limit = math.inf if max_bytes == math.inf else check_positive("max_bytes", max_bytes)
    return Options(method, solver, limit, check_workers(workers), approximant)


def check_tol(tol: object) -> float:
    return min(check_positive("tol", tol), MAX_TOL)


class Plan(NamedTuple):
    """Errors are in the norm of the mass, and relative to a state."""

    method: Method
    cost: float
    fixed: float  # the error from rounding, and from what lies outside the window
    spare: float  # what the steps may add to it


class Planner:
    """Plans for one pencil and one schedule, with `tol` in the plain norm and that of the mass.

    Unless it `is_strict`, rounding comes on top of `tol`, and is no reason to refuse.
    """

    def __init__(
        self,
        pencil: Pencil,
        schedule: Schedule,
        tol: float,
        options: Options,
        is_strict: bool = True,
    ) -> None:
        self._is_strict = is_strict
        self._pencil, self._schedule, self._options = pencil, schedule, options
        self._amplification = math.sqrt(pencil.condition)
        self._asked, self._tol = tol, tol / self._amplification
        self._max_bytes = options.max_bytes - (0 if pencil.mass is None else pencil.mass.nbytes)

    def bound(self, error: float) -> float:
        """An error in the terms of `tol`, which it must meet."""
        if not self._is_strict:
            return error * self._amplification
        if not error <= self._tol * (1 + 1e-9):
            raise self._too_tight(round_up(1.5 * error * self._amplification))
        return min(error * self._amplification, self._asked)

    def _too_tight(self, least: float) -> AccuracyError:
        steps, phase = (
            len(self._schedule.times),
            reach(self._pencil.interval) * self._schedule.duration,
        )
        cause = f"phases of up to {phase:.3g}" + f" over {steps} times" * (steps > 1)
        return AccuracyError(
            f"tol={self._asked:g} is below the rounding error of {cause}; shorten the time"
            + ", or ask for fewer times" * (steps > 1)
            + (f"; the least is {least:g}" if least <= MAX_TOL else "; no tol is enough")
        )

    def _least_on_window(self, states: Array, enough: float) -> float:
        """The least tol, to a factor of 3, for which a window is found; or else `enough`."""
        tol = round_up(3 * max(self._asked, 1e-15))
        while tol < min(enough, MAX_TOL):
            plan = Planner(self._pencil, self._schedule, tol, self._options)._for_window(
                states, math.inf
            )
            if plan is not None and math.isfinite(plan.cost):
                return tol
            tol = round_up(3 * tol)
        return enough

    def _refusal(self, plans: list[Plan], states: Array | None) -> ValueError:
        """Why none of these plans, which cover the whole spectrum, has a finite cost."""
        rounding = min(plan.fixed for plan in plans) if self._is_strict else 0.0
        if not rounding <= _ROUNDING_SHARE * self._tol:
            # The margin is for the spectral bounds, which can differ at another tol.
            least = round_up(1.1 * rounding / _ROUNDING_SHARE * self._amplification)
            if states is not None and self._may_factorise(0, math.inf):
                least = self._least_on_window(states, least)
            return self._too_tight(least)
        phase = reach(self._pencil.interval) * self._schedule.duration
        if phase > MAX_PHASE and self._options.method != "diagonalise":
            return ValueError(
                f"the norm of H times the time is {phase:.3g}, and the limit is {MAX_PHASE:g}; "
                "shorten the time"
            )
        return ValueError(
            f"method={self._options.method!r} needs more memory for this tol than max_bytes="
            f"{self._options.max_bytes:.3g}; raise either, or try method='chebyshev'"
        )

    def _allows(self, name: str) -> bool:
        return self._options.method in ("auto", name)

    def _plan(self, method: Method, states: int, outside: float = 0.0) -> Plan:
        rounding = method.rounding(self._schedule)
        counted = rounding if self._is_strict else 0.0
        if not counted <= _ROUNDING_SHARE * self._tol:
            return Plan(method, math.inf, rounding, 0.0)
        spare = self._tol - counted - 2 * outside
        cost = method.cost(self._schedule, spare, states)
        return Plan(method, cost, rounding + 2 * outside, spare)

    @functools.cached_property
    def _solver(self) -> ShiftedSolver:
        return choose_solver(self._pencil, self._options.solver, self._options.workers)

    def _cayley(self, window: tuple[float, float], together: int) -> Cayley:
        return Cayley(self._solver, window, self._max_bytes, together, self._options.approximant)

    def _may_factorise(self, solves: float, rival: float) -> bool:
        """Whether that many solves could cost less than `rival`, before any ordering is sought."""
        matrix = self._pencil.matrix
        if self._options.method != "auto":
            return self._options.method == "rational"
        if not isinstance(matrix, Explicit):
            return False
        # Seeking an order costs 30 products, which must be a small share if it leads nowhere.
        search = 200 if isinstance(matrix, Sparse) and matrix.bandwidth > MAX_BANDWIDTH else 0
        return 1e-3 + max(solves, search) * matrix.cost < rival

    def _without_solves(self, states: int) -> list[Plan]:
        pencil, plans = self._pencil, []
        if self._allows("diagonalise"):
            basis = Eigenbasis(pencil)
            if pencil.is_diagonal or pencil.size <= MAX_DIAGONALISED:
                plan = self._plan(basis, states)
                plans.append(
                    plan if basis.nbytes <= self._max_bytes else plan._replace(cost=math.inf)
                )
            elif self._options.method != "auto":
                raise ValueError(
                    f"method='diagonalise' takes up to {MAX_DIAGONALISED} rows, not {pencil.size}; "
                    "use method='auto'"
                )
        if self._allows("chebyshev"):
            plans.append(self._plan(Chebyshev(pencil, self._options.workers), states))
        return plans

    def _for_window(self, states: Array, rival: float) -> Plan | None:
        pencil, schedule, count = self._pencil, self._schedule, len(states)
        norms = pencil.norms(states)
        states = states[norms > 0] / norms[norms > 0, None]
        occupation = measure_occupation(pencil, states)
        radius = (pencil.bounds[1] - pencil.bounds[0]) / 2
        if occupation.radius(schedule.duration) > radius / 2:
            return None
        hoped = self._plan(
            self._cayley(occupation.guess(schedule.duration, pencil.bounds), count), count
        )
        solver = self._solver
        search = solver.factor_cost + TYPICAL_FILTERS * count * solver.solve_cost
        if not hoped.cost + search < rival:
            return None
        widest = min(radius, math.pi * rival / (schedule.duration * count * solver.solve_cost))
        budget = _OUTSIDE_SHARE * self._tol
        window = find_window(
            solver, states, occupation, schedule.duration, budget, widest, self._max_bytes
        )
        return window and self._plan(self._cayley(window.energies, count), count, window.outside)

    def choose(self, uses: int, states: Array | None = None) -> Plan:
        """For any states, or for these alone, of which at least one is not 0."""
        pencil = self._pencil
        plans = self._without_solves(uses)

        def cheapest() -> float:
            return min((plan.cost for plan in plans), default=math.inf)

        if states is not None and self._may_factorise(3 * TYPICAL_FILTERS * uses, cheapest()):
            plan = self._for_window(states, cheapest())
            if plan is not None and plan.cost < cheapest():
                return plan
        bounds, is_rational = pencil.bounds, self._options.method == "rational"
        # A claim serves the methods that would notice a false one, and the rational one would not.
        if is_rational or (pencil.claim is None and not pencil.is_diagonal):
            work = Chebyshev(pencil, None).cost(self._schedule, self._tol, uses)
            pencil.tighten(min(work, cheapest(), 1e3) * (3 if is_rational else 1))
        if pencil.bounds != bounds:
            plans = self._without_solves(uses)
        solves = (
            uses * (pencil.bounds[1] - pencil.bounds[0]) * self._schedule.duration / (2 * math.pi)
        )
        if self._may_factorise(solves / (1 if states is None else min(uses, 4)), cheapest()):
            plans.append(
                self._plan(self._cayley(pencil.bounds, 1 if states is None else uses), uses)
            )
        if math.isinf(cheapest()):
            raise self._refusal(plans, states)
        return min(plans, key=lambda plan: plan.cost)
