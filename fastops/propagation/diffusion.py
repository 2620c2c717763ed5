"""exp(-t A) at evenly spaced times, for a Hermitian A of any sign, for `expm_multiply`."""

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
from fastops.matrices.lowest import Lowest
from fastops.matrices.options import Options
from fastops.matrix_functions.functions import Decay
from fastops.matrix_functions.method import Method, Task
from fastops.matrix_functions.operators import MAX_STIFFNESS, start_bracket
from fastops.matrix_functions.planner import Planner

from .taylor import WORST_ERROR

_MOST_GROWTH = 300.0  # in the exponent; the squares of the results must be safe
_STIFF = 1e5  # t times the norm, beyond which the Taylor series takes too long to fall back on


def _step(lowest: Lowest, dt: float, uses: int, count: int, tol: float | None) -> Method:
    """One of `count` steps, prepared."""
    if tol is None:
        allowed = min(100 * EPSILON * (10 + dt * reach(lowest.pencil.bounds)), MAX_TOL)
        goal = 4 * EPSILON
    else:
        allowed, goal = tol / (2 * count), tol / (200 * count)
    is_scaled = tol is None or lowest.lower < 0
    task = Task(lambda: Decay(dt, lowest.interval, is_scaled), allowed, uses, goal)
    planner = Planner(lowest.workspace, task)
    try:
        return planner.prepare()
    except AccuracyError:
        if tol is None or planner.least_tol is None:
            raise
        raise AccuracyError(
            f"tol={tol:g} is below the rounding floor for this A, which grows with num; "
            f"pass tol={round_up(3 * count * planner.least_tol):g}, or leave it out"
        ) from None


def _march(lowest: Lowest, rows: Array, times: Floats, tol: float | None) -> tuple[Array, Floats]:
    """The states at these rising times, and bounds on their errors."""
    count, first = len(times), float(times[0])
    steps = [_step(lowest, first, len(rows), count, tol) if first else None]
    if count > 1:
        dt = float(times[-1] - first) / (count - 1)
        step = _step(lowest, dt, len(rows) * (count - 1), count, tol) if dt else None
        steps += [step] * (count - 1)
    result = np.empty((count, *rows.shape), complex if lowest.pencil.is_complex else rows.dtype)
    bounds, errors = np.empty((count, len(rows))), np.zeros(len(rows))
    for n, step in enumerate(steps):
        if step is not None:
            rows, added = step.apply_with_errors(rows)
            rows, errors = step.function.scale * rows, step.function.scale * (errors + added)
        result[n], bounds[n] = rows, errors
    return result, bounds


def diffuse(A: Hermitian, columns: Array, times: Floats, tol: float | None) -> Array | None:
    """exp(-t A) @ columns for each of these rising times, which are not negative.

    Without a `tol`, the result is None where it would be less accurate than the Taylor series. The
    errors here are relative to the slowest mode, which a state may lack.
    """
    states, pencil, duration = States("B", columns), Pencil(A), float(times[-1])
    lowest = start_bracket(pencil, Options())
    rounding = EPSILON * (10 + duration * reach(pencil.bounds))
    # A loose bound on the least eigenvalue is tried first, unless it suggests growth.
    for is_tight in [True] if duration * lowest.lower < -1 else [False, True]:
        if is_tight and duration * reach(pencil.bounds) <= MAX_STIFFNESS:
            lowest.narrow(lambda upper: 0.5 / max(duration, 1e-300), 0.0)
        is_too_stiff = duration * reach(pencil.bounds) > MAX_STIFFNESS
        if is_too_stiff or -duration * lowest.lower > _MOST_GROWTH:
            if tol is None:
                return None
            raise AccuracyError(
                f"t * A is too large for a tol: the limits are {MAX_STIFFNESS:g} for its norm and "
                f"{_MOST_GROWTH:g} for its eigenvalues; shift or scale it down"
            )
        with np.errstate(under="ignore"):
            result, bounds = _march(lowest, states.rows, times, tol)
            sizes = pencil.norms(result.reshape(-1, pencil.size)).reshape(bounds.shape)
        if tol is not None or (is_tight and duration * reach(pencil.bounds) > _STIFF):
            sizes = np.maximum(sizes, pencil.norms(states.rows))
        allowed = tol or min((1e4 if is_tight else 300) * rounding, WORST_ERROR)
        has_digits = tol is not None or (sizes[:, states.rows.any(axis=1)] > 1e-140).all()
        if has_digits and (bounds <= allowed * sizes).all():
            return np.array([states.restore(rows) for rows in result])
    if tol is None:
        return None
    least = round_up(3 * float((bounds / np.where(sizes > 0, sizes, math.inf)).max()))
    raise AccuracyError(
        f"tol={tol:g} is below the rounding error, which the fastest mode of A amplifies more than "
        f"it does B; the error may reach {least:g}, so raise tol or leave it out"
    )
