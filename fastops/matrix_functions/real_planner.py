"""The choice of a route for a real function of a matrix."""

import math
from collections.abc import Callable

from approximants import AccuracyError, Rational
from approximants._core.runtime.checks import MAX_TOL, round_up
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.lowest import Lowest
from fastops.matrices.options import Options

from .eigenbasis import (
    MAX_DIAGONALISED,
    dense_remedy,
    diagonalise,
    diagonalising_cost,
    is_on_request,
)
from .functions import Decay, Function, Power
from .partial_fractions import DecayFractions, PowerFractions
from .routes import Diagonalised, Eigenpairs, Polynomial, Route, asymmetry_error

_ROUNDING_SHARE = 0.6  # the most of `tol` that rounding may take
_AT_ONCE = 2e-3  # To diagonalise for less costs no more than to bound the spectrum.
_PATIENCE = 30.0  # how much dearer a route may be for the sake of unlikely operands


class FloorError(AccuracyError):
    least = math.inf  # a tol that works


class RealPlanner:
    def __init__(self, pencil: Pencil, options: Options) -> None:
        self._pencil, self._options = pencil, options
        self.lowest = Lowest("A", pencil, options)
        self._known: Eigenpairs | None = None
        if (
            options.method == "diagonalise"
            and pencil.size > MAX_DIAGONALISED
            and not pencil.is_diagonal
        ):
            raise ValueError(
                f"method='diagonalise' takes up to {MAX_DIAGONALISED} rows, not {pencil.size}; "
                "use method='auto'"
            )
        if options.method == "diagonalise" or diagonalising_cost(pencil) < _AT_ONCE:
            self._known = diagonalise(pencil)
            self.lowest.learn(self._known[0])

    def _routes(
        self, function: Function, goal: float, uses: int, given: Rational | None
    ) -> list[Route]:
        pencil, options = self._pencil, self._options
        routes: list[Route] = [Polynomial(pencil, function, goal, options.workers)]
        if not is_on_request(pencil, options):
            routes.insert(0, Diagonalised(pencil, function, options.max_bytes, self._known))
        routes = [route for route in routes if options.method in ("auto", route.name)]
        # Seeking an order for the factorisation costs 30 products, which must be a small share.
        sure = [r.cost(uses) for r in routes if r.floor(0) <= goal]
        is_worth = min(sure, default=math.inf) > 1e-3 + 100 * pencil.cost
        if options.method == "rational" or (options.method == "auto" and is_worth):
            solver = self.lowest.solver
            if isinstance(function, Power):
                routes.append(PowerFractions(pencil, function, goal, solver, options, given))
            elif isinstance(function, Decay):
                routes.append(DecayFractions(pencil, function, goal, solver, options, given))
        return routes

    def choose(
        self,
        pose: Callable[[tuple[float, float]], Function],
        tol: float,
        uses: int,
        given: Rational | None = None,
        goal: float | None = None,
    ) -> Route:
        """A prepared route whose rounding leaves room for `goal`, by default the rest of `tol`.

        `pose` makes the function for some spectral bounds. If no route is safe for all operands,
        one that is safe for some will do, since each product is checked.
        """
        goal = goal or (1 - _ROUNDING_SHARE) * tol
        if self._known is None:
            polynomial = Polynomial(self._pencil, pose(self.lowest.interval), goal, None)
            self._pencil.tighten(min(polynomial.cost(uses), 1.0), polynomial.floor(0) > tol / 2)
        function = pose(self.lowest.interval)
        effect = asymmetry_error(self._pencil, function)
        worst, best = (effect(1.0, u) / u for u in function.references)
        check_asymmetry([(self._pencil.matrix, best)], tol, growth=worst / (best or 1.0))
        routes = self._routes(function, goal, uses, given)
        routes = [route for route in routes if math.isfinite(route.cost(uses))]
        while routes:
            route = _cheapest_sound(routes, _ROUNDING_SHARE * tol, uses)
            if route is None:
                # The floor of partial fractions rises as tol falls, so this errs on the safe side.
                least = round_up(1.1 * min(r.floor(0) for r in routes) / _ROUNDING_SHARE)
                lucky = round_up(1.1 * min(r.floor(1) for r in routes) / _ROUNDING_SHARE)
                advice = (
                    f"a tol that works is {least:g}" if least <= MAX_TOL else "no tol is enough"
                )
                if lucky < min(least / 2, MAX_TOL):
                    advice += f" for the worst operand, and {lucky:g} for the best"
                error = FloorError(f"tol={tol:g} is below the rounding floor for this A; {advice}")
                error.least = least
                raise error
            if route.prepare(uses):
                return route
            routes.remove(route)
        if self._options.method == "rational" and self.lowest.solver is None:
            raise ValueError(
                "method='rational' cannot factorise a LinearOperator; pass a matrix or a solver, "
                "or use method='chebyshev'"
            )
        raise ValueError(
            f"method={self._options.method!r} needs more than max_bytes="
            f"{self._options.max_bytes:.3g} for this A, or millions of products; raise max_bytes, "
            "or use method='auto' with a matrix or a solver"
            + dense_remedy(self._pencil, self._options)
        )


def _cheapest_sound(routes: list[Route], allowed: float, uses: int) -> Route | None:
    def cheapest(luck: float) -> Route | None:
        sound = (route for route in routes if route.floor(luck) <= allowed)
        return min(sound, key=lambda route: route.cost(uses), default=None)

    sure, likely = cheapest(0), cheapest(0.5)
    if sure is not None and likely is not None:
        return sure if sure.cost(uses) < _PATIENCE * max(likely.cost(uses), 0.1) else likely
    hopeful = (route for route in routes if route.floor(1) <= allowed)
    return likely or min(hopeful, key=lambda route: route.floor(0.5), default=None)
