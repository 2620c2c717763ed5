"""The choice of the cheapest method whose rounding leaves room for `tol`, or else the refusal."""

import math
from collections.abc import Iterator

from approximants._core.runtime.checks import MAX_TOL, AccuracyError, round_up
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.forms.hermitian import Explicit
from fastops.matrices.solvers.banded import BandedSolver
from fastops.matrices.workspace import Workspace

from .cayley import Cayley, least_solving_cost
from .chebyshev import Chebyshev
from .eigenbasis import Eigenbasis
from .functions import MAX_PHASE, Decay, Power, Rotation
from .method import Method, Task
from .partial_fractions import DecayFractions, PowerFractions
from .window import TYPICAL_FILTERS, Window, find_window, measure_occupation

# The eigenbasis and the Chebyshev series serve every function. Each has its own rational method.
_RATIONAL: dict[type, type[Method]] = {
    Rotation: Cayley,
    Power: PowerFractions,
    Decay: DecayFractions,
}
_MAX_UNASKED = 2000  # rows of a matrix-free operator that may be read into a dense matrix
_OUTSIDE_SHARE = 0.1  # of `tol`, for what lies outside a window
_FAR_DEARER = 30.0  # Accuracy is not bought at this many times the cost, unless on request.
_LONG_WAIT = 100.0  # A rotation that costs less is never refused for its cost.


def _cheapest(methods: list[Method]) -> float:
    """The least cost among those that are accurate for all operands."""
    return min((method.cost for method in methods if method.is_accurate()), default=math.inf)


def _best(methods: list[Method]) -> Method | None:
    """If none is accurate for all operands, one for some will do, as each product is checked."""
    possible = sorted((m for m in methods if m.cost < math.inf), key=lambda method: method.cost)
    likely = next((method for method in possible if method.is_accurate(0.5)), None)
    if likely is None:
        hopeful = (method for method in possible if method.is_accurate(1))
        return min(hopeful, key=lambda method: method.floor(0.5), default=None)
    most = _FAR_DEARER * max(likely.cost, 0.1)
    return next((m for m in possible if m.cost < most and m.is_accurate()), likely)


class Planner:
    """It plans one task."""

    least_tol: float | None = None  # one that works, once `tol` has been refused for rounding

    def __init__(self, workspace: Workspace, task: Task) -> None:
        self._workspace, self._task, self._function = workspace, task, task.pose()
        self._pencil, self._wanted = workspace.pencil, workspace.options.method
        self._methods: list[Method] = []  # the candidates, which all cover the whole spectrum

    def choose(self) -> Method:
        """The best method, for a trajectory."""
        return next(self._ranked())

    def prepare(self) -> Method:
        """The best method that proves to fit in memory, ready to apply."""
        return next(method for method in self._ranked() if method.prepare())

    def bound(self, method: Method, error: float) -> float:
        """The whole error of a rotation in the terms of `tol`, from that of its approximations."""
        error = (method.floor() + method.window_error + error) * self._pencil.amplification
        if not error <= self._task.tol * (1 + 1e-9):
            raise self._too_tight(round_up(1.5 * error))
        return min(error, self._task.tol)

    def _ranked(self) -> Iterator[Method]:
        """The methods from the best on, and then the refusal."""
        task, most = self._task, math.inf
        self._list_candidates()
        if isinstance(self._function, Rotation):
            self._check_asymmetry()  # Its effect on a power is only known for the final bounds.
            quickest = min((method.cost for method in self._methods), default=math.inf)
            most = max(_LONG_WAIT, _FAR_DEARER * quickest)
        if self._may_find_window(3 * TYPICAL_FILTERS * task.uses):
            method = self._on_window(most)
            if method is not None and _cheapest([method]) < min(_cheapest(self._methods), most):
                yield method
        self._tighten_for_polynomial()
        self._check_asymmetry()
        rational = _RATIONAL[type(self._function)]
        if self._may_factorise(rational.least_cost(self._pencil, task)):
            self._methods.append(rational(self._workspace, task))
        while (best := _best(self._methods)) is not None:
            if best.cost > most:
                quick = [m for m in self._methods if _FAR_DEARER * m.cost < best.cost]
                hint = f", or pass method={best.name!r}, which is far slower"
                raise self._too_tight(self._least_tol(quick), hint=hint)
            yield best
            self._methods.remove(best)
        raise self._refusal()

    @property
    def _is_dense_on_request(self) -> bool:
        """Whether "auto" must not diagonalise. An operator may be matrix-free to save memory."""
        is_large = self._pencil.size > _MAX_UNASKED
        return self._wanted == "auto" and is_large and not isinstance(self._pencil.matrix, Explicit)

    def _check_asymmetry(self) -> None:
        pencil, tol = self._pencil, self._task.tol
        if tol < math.inf and (size := pencil.asymmetry):
            function = self._task.pose()
            error = function.asymmetry_error(pencil)
            worst, best = (error(1.0, u) / u for u in function.references)
            effects = pencil.asymmetries(best / size * pencil.amplification)
            check_asymmetry(effects, tol, growth=worst / (best or 1.0))

    def _list_candidates(self) -> None:
        """Those that need no solves, for the latest bounds of the spectrum."""
        workspace, task = self._workspace, self._task
        may_diagonalise = workspace.may_diagonalise and not self._is_dense_on_request
        kinds: list[type[Method]] = [Eigenbasis, Chebyshev] if may_diagonalise else [Chebyshev]
        self._methods = [
            kind(workspace, task) for kind in kinds if self._wanted in ("auto", kind.name)
        ]

    def _may_factorise(self, least_cost: float) -> bool:
        if self._wanted != "auto":
            return self._wanted == "rational"
        return least_cost < _cheapest(self._methods)

    def _tighten(self, cost: float, is_needed: bool = False) -> None:
        """Narrow the bounds of the spectrum as far as it pays for work of this cost."""
        bounds = self._pencil.bounds
        if isinstance(self._function, Rotation):
            is_needed = not all(method.is_accurate() for method in self._methods)
        self._pencil.tighten(min(cost, 1e3), is_needed)
        if self._methods and self._pencil.bounds != bounds:
            self._list_candidates()

    def _tighten_for_polynomial(self) -> None:
        """Its cost grows with the width of the bounds, so it tells what narrower ones can save."""
        pencil, is_rational = self._pencil, self._wanted == "rational"
        # A claim serves the methods that would notice a false one, and the rational one would not.
        is_known = not is_rational and (pencil.claim is not None or pencil.is_diagonal)
        if is_known or self._workspace.eigenpairs:
            return
        task = self._task
        polynomial = Chebyshev(self._workspace, task._replace(goal=task.goal or task.tol))
        if isinstance(self._function, Rotation):
            cost = min(polynomial.cost, _cheapest(self._methods))
            self._tighten(cost * (3 if is_rational else 1))
        else:  # Beyond a second, partial fractions take over, and the width hardly matters to them.
            self._tighten(min(polynomial.cost, 1.0), polynomial.floor() > task.tol / 2)

    def _may_find_window(self, solves: float) -> bool:
        has_states = self._task.states is not None
        return has_states and self._may_factorise(least_solving_cost(self._pencil, solves))

    def _on_window(self, most: float) -> Method | None:
        """Cayley factors for the energies that the states occupy, if that may cost below `most`."""
        workspace, pencil, task = self._workspace, self._pencil, self._task
        assert task.states is not None and isinstance(self._function, Rotation)
        budget = _OUTSIDE_SHARE * (task.goal or task.tol) / pencil.amplification
        norms, duration = pencil.norms(task.states), self._function.duration
        states = task.states[norms > 0] / norms[norms > 0, None]
        occupation = measure_occupation(pencil, states, duration, budget)
        is_wide = occupation.radius(duration) > (pencil.bounds[1] - pencil.bounds[0]) / 4
        if is_wide or (solver := workspace.solver) is None:
            return None
        guess = Window(occupation.guess(duration, pencil.bounds), 0.0)
        solve_cost = task.uses * solver.solve_cost
        hoped = _cheapest([Cayley(workspace, task._replace(window=guess))])
        hoped += solver.factor_cost + TYPICAL_FILTERS * solve_cost
        if hoped < _cheapest(self._methods) and not isinstance(solver, BandedSolver):
            self._tighten(hoped)  # Loose bounds may be all that holds the other methods back.
        most = min(most, _cheapest(self._methods))
        if not hoped < most:
            return None
        radius = (pencil.bounds[1] - pencil.bounds[0]) / 2
        widest = min(radius, math.pi * most / (duration * solve_cost))
        window = find_window(
            solver, states, occupation, duration, budget, widest, workspace.max_bytes
        )
        return window and Cayley(workspace, task._replace(window=window))

    def _least_tol(self, methods: list[Method], luck: float = 0.0) -> float:
        """The margin is for the bounds of the spectrum, which can differ at another tol."""
        floor = min(method.floor(luck) for method in methods)
        return round_up(1.1 * floor / self._task.rounding_share * self._pencil.amplification)

    def _least_tol_on_window(self, enough: float) -> float:
        """The least tol, to a factor of 3, for which a window is found; or else `enough`."""
        tol = round_up(3 * max(self._task.tol, 1e-15))
        while tol < min(enough, MAX_TOL):
            method = Planner(self._workspace, self._task._replace(tol=tol))._on_window(_LONG_WAIT)
            if method is not None and _cheapest([method]) < math.inf:
                return tol
            tol = round_up(3 * tol)
        return enough

    def _too_tight(self, least: float, lucky: float = math.inf, hint: str = "") -> AccuracyError:
        self.least_tol = least
        return AccuracyError(
            f"tol={self._task.tol:g} is below {self._function.explain_floor(least, lucky, hint)}"
        )

    def _refusal(self) -> ValueError:
        """Why no candidate will do."""
        workspace, function, methods = self._workspace, self._task.pose(), self._methods
        inaccurate = [method for method in methods if method.cost < math.inf]
        if self._wanted == "rational" and not inaccurate and workspace.solver is None:
            return ValueError(
                "method='rational' cannot factorise a LinearOperator; pass a matrix or a solver, "
                "or use method='chebyshev'"
            )
        is_too_long = isinstance(function, Rotation) and function.steepness > MAX_PHASE
        is_too_long &= self._wanted != "diagonalise"
        if is_too_long and not any(method.is_accurate() for method in methods):
            inaccurate = inaccurate or methods
        if inaccurate:
            # The floor of partial fractions rises as tol falls, so this errs on the safe side.
            least, lucky = (self._least_tol(inaccurate, luck) for luck in (0, 1))
            if self._may_find_window(0):
                least = self._least_tol_on_window(least)
            return self._too_tight(least, lucky)
        remedy = "; or pass method='diagonalise', which makes the operator dense"
        remedy *= self._is_dense_on_request and workspace.may_diagonalise
        if is_too_long:
            return ValueError(
                f"the norm of H times the time is {function.steepness:.3g}, and the limit is "
                f"{MAX_PHASE:g}; shorten the time{remedy}"
            )
        needs = (
            f"method={self._wanted!r} needs more than max_bytes={workspace.options.max_bytes:.3g}"
        )
        if isinstance(function, Rotation):
            return ValueError(f"{needs} for this tol; raise either, or try method='chebyshev'")
        return ValueError(
            f"{needs} for this A, or millions of products; raise max_bytes, or use method='auto' "
            f"with a matrix or a solver{remedy}"
        )
