"""The choice of a plan for points in the plane or in space."""

import functools
from dataclasses import replace

import numpy as np

from approximants import AccuracyError
from approximants._core.runtime.checks import Floats, check_finite
from approximants._core.runtime.sizing import check_floor
from fastops.expansions.derivatives import derivative_later
from fastops.expansions.differences import probe, value_at_zero
from fastops.expansions.pairs import MOST_PAIRS
from fastops.kernel_sums.dense import plan_dense
from fastops.kernel_sums.plan import Kernel, LocalPlan, kept_points

from .matrices import NearSum
from .planner import SpacePlanner
from .splitting.profile import Profile

FLOOR = 1e-13


def _as_plan(parts: list[NearSum], workers: int | None) -> LocalPlan:
    """From the real part, and the imaginary one if there is one."""
    first, bound = parts[0], max(part.error_bound for part in parts)
    matrices = [*zip(parts, (False, True), strict=False)]
    return LocalPlan(
        matrices, first.shape, bound, workers, first.tree.points, is_complex=len(parts) > 1
    )


def _plan_gradient(
    planner: SpacePlanner, profile: Profile, like: NearSum, workers: int | None
) -> LocalPlan:
    return _as_plan(planner.plan(replace(profile, is_slope=True), like), workers)


def _plan_empty(kernel: Kernel, y: Floats, x: Floats | None, workers: int | None) -> LocalPlan:
    for name, points in ("sources", y), ("targets", y if x is None else x):
        check_finite(name, points)
    is_complex = np.iscomplexobj(probe(kernel, np.ones(2)))

    def plan(rows: int) -> LocalPlan:
        return LocalPlan([], (rows, len(y)), 0.0, workers, kept_points(y, x), is_complex=is_complex)

    result = plan(rows := len(y if x is None else x))
    result.plan_gradient = functools.partial(lambda known: known, plan(rows * y.shape[1]))
    return result


def _plan_rough(kernel: Kernel, y: Floats, x: Floats | None, span: float, tol: float) -> LocalPlan:
    """For a kernel that no table follows. Its gradient has one more try, which gives the reason."""
    has_zero = x is None or bool({*map(tuple, y.tolist())} & {*map(tuple, x.tolist())})
    plan = plan_dense(kernel, y, x, value_at_zero(kernel, [span], tol) if has_zero else 0.0)
    check_unchanged, points = derivative_later(kernel, [np.array([0, span])], tol), plan.points

    def plan_gradient() -> LocalPlan:
        check_unchanged()
        planner = SpacePlanner(*points(), None, tol, 1)
        return _as_plan(planner.direct(replace(planner.describe(kernel), is_slope=True)), 1)

    plan.plan_gradient = plan_gradient
    return plan


def _plan_points(
    kernel: Kernel,
    y: Floats,
    x: Floats | None,
    tol: float,
    period: Floats | None,
    workers: int | None,
) -> LocalPlan:
    planner = SpacePlanner(y, x, period, tol, workers)
    try:
        profile = planner.describe(kernel)
        parts = planner.plan(profile)
    except AccuracyError:
        if period is not None or len(y) * len(y if x is None else x) > MOST_PAIRS:
            raise
        return _plan_rough(kernel, y, x, planner.extent.span, tol)
    planner.release(parts[0].tree)
    plan = _as_plan(parts, workers)
    plan.plan_gradient = functools.partial(_plan_gradient, planner, profile, parts[0], workers)
    return plan


def plan_space(
    kernel: Kernel,
    y: Floats,
    x: Floats | None,
    tol: float,
    period: Floats | None,
    workers: int | None,
) -> LocalPlan:
    """For the sources y and the targets x, of shape (n, 2) or (n, 3)."""
    check_floor(tol, FLOOR, "the rounding floor of float64 in two and three dimensions")
    if len(y) and (x is None or len(x)):
        plan = _plan_points(kernel, y, x, tol, period, workers)
    else:
        plan = _plan_empty(kernel, y, x, workers)
    plan.gradient_axes = y.shape[1:]
    return plan
