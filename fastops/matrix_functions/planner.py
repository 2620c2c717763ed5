"""The choice of a method, by cost, among those whose rounding leaves room for `tol`."""

import functools
import math
from typing import NamedTuple

from approximants._core.runtime.checks import MAX_TOL, AccuracyError, Array, round_up
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.forms.hermitian import Explicit, Sparse
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.options import Options
from fastops.matrices.solvers.banded import BandedSolver
from fastops.matrices.solvers.choice import MAX_BANDWIDTH, choose_solver
from fastops.matrices.solvers.shifted import ShiftedSolver

from .cayley import Cayley
from .chebyshev import Chebyshev
from .eigenbasis import MAX_DIAGONALISED, Eigenbasis, dense_remedy, is_on_request
from .method import MAX_PHASE, Method
from .schedule import Schedule
from .window import TYPICAL_FILTERS, find_window, measure_occupation

_ROUNDING_SHARE = 0.75  # the most of `tol` that rounding may take
_OUTSIDE_SHARE = 0.1  # what may lie outside a window; it counts twice
_PATIENCE = 100.0  # A plan that is dearer must not be 30 times as dear as one for a looser tol.


class Plan(NamedTuple):
    """Errors are in the norm of the mass, and relative to a state."""

    method: Method
    effort: float  # the cost, if rounding were no obstacle
    fixed: float  # the error from rounding, and from what lies outside the window
    spare: float  # what the steps may add to it; 0 if rounding leaves too little

    @property
    def cost(self) -> float:
        return self.effort if self.spare else math.inf


def _cheapest(plans: list[Plan]) -> float:
    return min((plan.cost for plan in plans), default=math.inf)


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
        self._pencil, self._schedule, self._options = pencil, schedule, options
        self._amplification, self._is_strict = math.sqrt(pencil.condition), is_strict
        self._asked, self._tol = tol, tol / self._amplification
        self._max_bytes = options.max_bytes - (0 if pencil.mass is None else pencil.mass.nbytes)

    def bound(self, error: float) -> float:
        """An error in the terms of `tol`, which it must meet."""
        if not self._is_strict:
            return error * self._amplification
        if not error <= self._tol * (1 + 1e-9):
            raise self._too_tight(round_up(1.5 * error * self._amplification))
        return min(error * self._amplification, self._asked)

    def _too_tight(self, least: float, hint: str = "") -> AccuracyError:
        steps, duration = len(self._schedule.times), self._schedule.duration
        cause = f"the rounding error over a time of {duration:.3g}; shorten the time"
        if steps > 100:
            cause = f"the rounding error of {steps} steps; ask for fewer times, or a shorter one"
        return AccuracyError(
            f"tol={self._asked:g} is below {cause}{hint}; "
            + (f"the least is {least:g}" if least <= MAX_TOL else "no tol is enough")
        )

    def _least(self, plans: list[Plan]) -> float:
        """The margin is for the spectral bounds, which can differ at another tol."""
        rounding = min(plan.fixed for plan in plans)
        return round_up(1.1 * rounding / _ROUNDING_SHARE * self._amplification)

    def _least_on_window(self, states: Array, enough: float) -> float:
        """The least tol, to a factor of 3, for which a window is found; or else `enough`."""
        tol = round_up(3 * max(self._asked, 1e-15))
        while tol < min(enough, MAX_TOL):
            looser = Planner(self._pencil, self._schedule, tol, self._options)
            plan = looser._for_window(states, [], _PATIENCE)
            if plan is not None and math.isfinite(plan.cost):
                return tol
            tol = round_up(3 * tol)
        return enough

    def _refusal(self, plans: list[Plan], states: Array | None) -> ValueError:
        """Why none of these plans, which cover the whole spectrum, has a finite cost."""
        inexact = [plan for plan in plans if not plan.spare]
        possible = [plan for plan in inexact if math.isfinite(plan.effort)]
        phase = reach(self._pencil.interval) * self._schedule.duration
        is_too_long = phase > MAX_PHASE and self._options.method != "diagonalise"
        if possible or (is_too_long and len(inexact) == len(plans)):
            least = self._least(possible or inexact)
            if states is not None and self._may_factorise(0, math.inf):
                least = self._least_on_window(states, least)
            return self._too_tight(least)
        if is_too_long:
            return ValueError(
                f"the norm of H times the time is {phase:.3g}, and the limit is {MAX_PHASE:g}; "
                "shorten the time" + dense_remedy(self._pencil, self._options)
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
        spare = self._tol - counted - 2 * outside if counted <= _ROUNDING_SHARE * self._tol else 0.0
        effort = method.cost(self._schedule, spare or min(rounding / 3, MAX_TOL), states)
        return Plan(method, effort, rounding + 2 * outside, spare)

    @functools.cached_property
    def _solver(self) -> ShiftedSolver:
        return choose_solver(self._pencil, self._options.solver, self._options.workers)

    def _cayley(self, window: Interval, together: int) -> Cayley:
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
        if self._allows("diagonalise") and not is_on_request(pencil, self._options):
            basis = Eigenbasis(pencil)
            if pencil.is_diagonal or pencil.size <= MAX_DIAGONALISED:
                plan = self._plan(basis, states)
                plans.append(
                    plan if basis.nbytes <= self._max_bytes else plan._replace(effort=math.inf)
                )
            elif self._options.method != "auto":
                raise ValueError(
                    f"method='diagonalise' takes up to {MAX_DIAGONALISED} rows, not {pencil.size}; "
                    "use method='auto'"
                )
        if self._allows("chebyshev"):
            plans.append(self._plan(Chebyshev(pencil, self._options.workers), states))
        return plans

    def _tighten(self, plans: list[Plan], uses: int, cost: float) -> None:
        """Narrow the spectral bounds, and bring the plans up to date."""
        bounds = self._pencil.bounds
        self._pencil.tighten(min(cost, 1e3), any(not plan.spare for plan in plans))
        if plans and self._pencil.bounds != bounds:
            plans[:] = self._without_solves(uses)

    def _for_window(self, states: Array, rivals: list[Plan], most: float) -> Plan | None:
        """A window is sought if it may cost less than its rivals, and than `most`."""
        pencil, schedule, count = self._pencil, self._schedule, len(states)
        norms, budget = pencil.norms(states), _OUTSIDE_SHARE * self._tol
        states = states[norms > 0] / norms[norms > 0, None]
        occupation = measure_occupation(pencil, states, schedule.duration, budget)
        if occupation.radius(schedule.duration) > (pencil.bounds[1] - pencil.bounds[0]) / 4:
            return None
        guess, solver = occupation.guess(schedule.duration, pencil.bounds), self._solver
        hoped = self._plan(self._cayley(guess, count), count).cost
        hoped += solver.factor_cost + TYPICAL_FILTERS * count * solver.solve_cost
        if hoped < _cheapest(rivals) and not isinstance(solver, BandedSolver):
            self._tighten(rivals, count, hoped)  # Loose bounds may be all that holds them back.
        most = min(most, _cheapest(rivals))
        if not hoped < most:
            return None
        radius = (pencil.bounds[1] - pencil.bounds[0]) / 2
        widest = min(radius, math.pi * most / (schedule.duration * count * solver.solve_cost))
        window = find_window(
            solver, states, occupation, schedule.duration, budget, widest, self._max_bytes
        )
        return window and self._plan(self._cayley(window.energies, count), count, window.outside)

    def choose(self, uses: int, states: Array | None = None) -> Plan:
        """For any states, or for these alone, of which at least one is not 0."""
        pencil, schedule = self._pencil, self._schedule
        if self._is_strict:
            effects = pencil.asymmetries(schedule.duration * self._amplification)
            check_asymmetry(effects, self._asked)
        plans = self._without_solves(uses)
        most = max(_PATIENCE, 30 * min((plan.effort for plan in plans), default=math.inf))
        if states is not None and self._may_factorise(3 * TYPICAL_FILTERS * uses, _cheapest(plans)):
            plan = self._for_window(states, plans, most)
            if plan is not None and plan.cost < min(_cheapest(plans), most):
                return plan
        # A claim serves the methods that would notice a false one, and the rational one would not.
        is_rational = self._options.method == "rational"
        if is_rational or (pencil.claim is None and not pencil.is_diagonal):
            work = Chebyshev(pencil, None).cost(schedule, self._tol, uses)
            self._tighten(plans, uses, min(work, _cheapest(plans)) * (3 if is_rational else 1))
        together = 1 if states is None else uses
        solves = uses * (pencil.bounds[1] - pencil.bounds[0]) * schedule.duration / (2 * math.pi)
        if self._may_factorise(solves / min(together, 4), _cheapest(plans)):
            plans.append(self._plan(self._cayley(pencil.bounds, together), uses))
        best = min(plans, key=lambda plan: plan.cost)
        if math.isinf(best.cost):
            raise self._refusal(plans, states)
        if best.cost > most:
            quick = [plan for plan in plans if 30 * plan.effort < best.cost]
            hint = f", or pass method={best.method.name!r}, which is far slower"
            raise self._too_tight(self._least(quick), hint)
        return best
