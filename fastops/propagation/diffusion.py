"""exp(-t A) at evenly spaced times, for a Hermitian A of any sign, for `expm_multiply`."""

import functools
import math

import numpy as np

from approximants._core.runtime.checks import (
    EPSILON,
    MAX_TOL,
    AccuracyError,
    Array,
    Floats,
    round_up,
)
from fastops.matrices.forms.hermitian import Hermitian
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.forms.states import States
from fastops.matrices.options import WORST_ERROR, Options
from fastops.matrix_functions.functions import Decay
from fastops.matrix_functions.operators import MAX_STIFFNESS
from fastops.matrix_functions.real_planner import FloorError, RealPlanner
from fastops.matrix_functions.routes import Route

_MOST_GROWTH = 300.0  # in the exponent; the squares of the results must be safe
_STIFF = 1e5  # t times the norm, beyond which the Taylor series takes too long to fall back on


def _march(
    planner: RealPlanner, rows: Array, times: Floats, tol: float | None
) -> tuple[Array, Floats]:
    """The states at these rising times, and bounds on their errors."""
    pencil, count, lower = planner.lowest.pencil, len(times), planner.lowest.lower

    def plan(dt: float, uses: int) -> Route:
        def pose(interval: tuple[float, float]) -> Decay:
            function = Decay(dt, interval)
            if tol is None or lower < 0:  # The error is then relative to the norm of the step.
                function.references = 1.0, 1.0
            return function

        if tol is not None:
            try:
                return planner.choose(pose, tol / (2 * count), uses, goal=tol / (200 * count))
            except FloorError as error:
                raise AccuracyError(
                    f"tol={tol:g} is below the rounding floor for this A, which grows with num; "
                    f"pass tol={round_up(3 * count * error.least):g}, or leave it out"
                ) from None
        allowed = 100 * EPSILON * (10 + dt * reach(pencil.bounds))
        return planner.choose(pose, min(allowed, MAX_TOL), uses, goal=4 * EPSILON)

    routes = [plan(float(times[0]), len(rows)) if times[0] else None]
    if count > 1:
        dt = float(times[-1] - times[0]) / (count - 1)
        routes += [plan(dt, len(rows) * (count - 1)) if dt else None] * (count - 1)
    result = np.empty((count, *rows.shape), complex if pencil.is_complex else rows.dtype)
    bounds, errors = np.empty((count, len(rows))), np.zeros(len(rows))
    for n, route in enumerate(routes):
        if route is not None:
            rows, added = route.apply(rows)
            rows, errors = route.function.scale * rows, route.function.scale * (errors + added)
        result[n], bounds[n] = rows, errors
    return result, bounds


def diffuse(A: Hermitian, columns: Array, times: Floats, tol: float | None) -> Array | None:
    """exp(-t A) @ columns for each of these rising times, which are not negative.

    Without a `tol`, the result is None where it would be less accurate than the Taylor series. The
    errors here are relative to the slowest mode, which a state may lack.
    """
    states, planner = States("B", columns), RealPlanner(Pencil(A), Options())
    lowest, pencil, duration = planner.lowest, planner.lowest.pencil, float(times[-1])
    rounding = EPSILON * (10 + duration * reach(pencil.bounds))
    narrow = functools.partial(lowest.narrow, lambda upper: 0.5 / max(duration, 1e-300), 0.0)
    for is_tight in duration * lowest.lower < -1, True:
        if is_tight and duration * reach(pencil.bounds) <= MAX_STIFFNESS:
            narrow()
        if (
            duration * reach(pencil.bounds) > MAX_STIFFNESS
            or -duration * lowest.lower > _MOST_GROWTH
        ):
            if tol is None:
                return None
            raise AccuracyError(
                f"t * A is too large for a tol: the limits are {MAX_STIFFNESS:g} for its norm and "
                f"{_MOST_GROWTH:g} for its eigenvalues; shift or scale it down"
            )
        with np.errstate(under="ignore"):
            result, bounds = _march(planner, states.rows, times, tol)
            sizes = pencil.norms(result.reshape(-1, pencil.size)).reshape(bounds.shape)
        if tol is None:
            if is_tight and duration * reach(pencil.bounds) > _STIFF:
                sizes = np.maximum(sizes, pencil.norms(states.rows))
            is_met = (
                bounds <= min((1e4 if is_tight else 300) * rounding, WORST_ERROR) * sizes
            ).all()
            is_met &= (sizes[:, states.rows.any(axis=1)] > 1e-140).all()
        else:
            sizes = np.maximum(sizes, pencil.norms(states.rows))
            is_met = (bounds <= tol * sizes).all()
        if is_met:
            return np.array([states.restore(rows) for rows in result])
        if is_tight:
            break
    if tol is None:
        return None
    least = round_up(3 * float((bounds / np.where(sizes > 0, sizes, math.inf)).max()))
    raise AccuracyError(
        f"tol={tol:g} is below the rounding error, which the fastest mode of A amplifies more than "
        f"it does B; the error may reach {least:g}, so raise tol or leave it out"
    )
