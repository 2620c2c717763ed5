"""The choice of a plan for points on a line. Each kind of kernel imports only what it needs."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

from approximants import ExpSum
from approximants._core.runtime.checks import Floats
from fastops.expansions.derivatives import Slope, SumSlope, derivative_later
from fastops.expansions.differences import Differences, facing_ends
from fastops.kernel_sums.plan import Kernel, LocalPlan, Points, kept_points
from fastops.kernels import _Logarithm, _Periodic, _Pole

from .power_law import plan_power_law
from .sweeps.nodes import find_nodes

if TYPE_CHECKING:
    from fastops.expansions.expansion import Expansion


def is_fitted(kernel: Kernel) -> bool:
    """Whether its sum is fitted to the differences that occur."""
    return not isinstance(kernel, _Pole | _Periodic | ExpSum | SumSlope)


def origins(kernel: Kernel, y: Floats, x: Floats | None) -> tuple[float, float]:
    """What to subtract from the sources and from the targets.

    If those lie apart, this moves them together, so that a fit need not hold across the gap.
    """
    is_moved = is_fitted(kernel) and not isinstance(kernel, _Logarithm)
    return facing_ends(y, x) if is_moved else (0.0, 0.0)


def expand_fitted(
    kernel: Kernel,
    differences: Differences,
    offset: float,
    tol: float,
    given: ExpSum | None,
    has_fallback: bool = False,
) -> "Expansion":
    """For a kernel that `is_fitted`. The arguments are those of `expand_function`."""
    if isinstance(kernel, Slope):
        from fastops.expansions.slopes import expand_slope

        return expand_slope(kernel.kernel, differences, offset, tol)
    from fastops.expansions.fitted import expand_function

    return expand_function(kernel, differences, offset, tol, given, has_fallback)


def plan_line(
    kernel: Kernel,
    y: Floats,
    x: Floats | None,
    tol: float,
    given: ExpSum | None,
    workers: int | None,
) -> LocalPlan:
    """For the sources y and the targets x. `given` is the caller's approximant."""
    plan = _plan_product(kernel, y, x, tol, given, workers)
    if not hasattr(plan, "plan_gradient"):
        derivative = derivative_later(kernel, [y] if x is None else [y, x], tol)
        plan.plan_gradient = functools.partial(
            _plan_gradient, derivative, plan.points, tol, workers
        )
    return plan


def _plan_gradient(
    derivative: Callable[[], Kernel], points: Callable[[], Points], tol: float, workers: int | None
) -> LocalPlan:
    y, x = points()
    return _plan_product(derivative(), y, x, tol, None, workers)


def _plan_product(
    kernel: Kernel,
    y: Floats,
    x: Floats | None,
    tol: float,
    given: ExpSum | None,
    workers: int | None,
) -> LocalPlan:
    if isinstance(kernel, _Pole):
        return plan_power_law(kernel, y, x, tol, given, workers)
    from .strip_kernel import from_exp_sum, from_expansion

    if isinstance(kernel, ExpSum):
        kernel._refuse_polynomial("kernel")
    if 0 in (shape := (len(y if x is None else x), len(y))):
        is_complex = isinstance(kernel, ExpSum) and not kernel._is_real
        return LocalPlan([], shape, 0.0, workers, kept_points(y, x), is_complex=is_complex)
    if isinstance(kernel, ExpSum | SumSlope):
        nodes = find_nodes(y, x, workers)
        return from_exp_sum(kernel, facing_ends(y, x), nodes.span, tol).plan(nodes, workers)
    if isinstance(kernel, _Periodic):
        from fastops.expansions.periodic import expand_periodic

        x = None if x is None else kernel._into_period(x)
        nodes = find_nodes(kernel._into_period(y), x, workers)
        expansion = expand_periodic(kernel, nodes.differences(), tol, given)
        return from_expansion(expansion, nodes.span, tol).plan(nodes, workers)
    return _plan_fitted(kernel, y, x, tol, given, workers)


def _plan_fitted(
    kernel: Kernel,
    y: Floats,
    x: Floats | None,
    tol: float,
    given: ExpSum | None,
    workers: int | None,
) -> LocalPlan:
    from fastops.expansions.fitted import RoughKernelError
    from fastops.expansions.pairs import MOST_PAIRS
    from fastops.kernel_sums.dense import DENSE_ERROR, plan_dense

    from .strip_kernel import from_expansion

    source, target = origins(kernel, y, x)
    offset = target - source
    moved = (y - source, x - target) if offset and x is not None else (y, x)
    nodes = find_nodes(*moved, workers)
    is_small = nodes.sources.size * nodes.targets.size <= MOST_PAIRS
    has_fallback = is_small and given is None and tol >= DENSE_ERROR
    try:
        expansion = expand_fitted(kernel, nodes.differences(), offset, tol, given, has_fallback)
    except RoughKernelError as rough:
        return plan_dense(kernel, y, x, rough.diagonal)
    plan = from_expansion(expansion, nodes.span, tol).plan(nodes, workers)
    if offset:  # The nodes hold the moved points.
        plan.points = kept_points(y, x)
    return plan
