"""The plan for a power law, screened or not: a sum between far leaves, and direct near sums."""

import math

import numpy as np
from scipy.special import betainc, gammainccinv

from approximants import AccuracyError, ExpSum
from approximants._core.arithmetic.elementary import power_table
from approximants._core.compiler.machine import aligned_empty
from approximants._core.runtime.checks import EPSILON, Array, Floats, round_up
from approximants.minimax.remez.problem import PowerProblem
from approximants.minimax.search import stored_error
from fastops.expansions.screened import screened_error, screened_sum
from fastops.kernel_sums.plan import LocalPlan
from fastops.kernels import _Pole

from . import direct_loops
from .direct import DirectSum, screen_of, unit_values
from .sweeps.leaf_loops import MAX_ORDER
from .sweeps.leaf_sweep import LeafSweep
from .sweeps.leaves import Leaves, clearances, separated_leaves
from .sweeps.nodes import Nodes, find_nodes
from .sweeps.sweep import Signs

# The costs that the planner weighs.
_MOST_DIRECT_PAIRS = 640**2  # Up to here, sorting the points does not pay.
_FEW_POINTS = 12  # This many divisions for each point cost as much as the sweep.
_NODES_FOR_BEST_SUM = 4000  # Below this, the Remez iteration costs more than a direct sum.
_LEAST_SEPARATION = 1.35  # in radii; at this, a longer series costs what fewer near pairs save
# Nodes in a leaf. Powers cost more than fractions, so fewer pairs should be near.
_FRACTION_LEAF, _POWER_LEAF = 32, direct_loops.WIDTH
# Leaves in a chunk. Long chunks emit less, but a charge passes more roundings in them.
_SHORT_CHUNK, _LONG_CHUNK = 32, 96

_APPROXIMANT_SHARE = 0.7  # of what rounding leaves of tol; the Taylor series get the rest
_LONGEST_PLAIN_SUM = 512  # Fractions are added without compensation.
_MOST_NEAR_PAIRS = 2e9  # or this many for each million nodes
_LARGEST_LOG = 240 * math.log(10)


def rounding_floor(alpha: float) -> float:
    """A charge passes two short chunks, and can meet a rounding at each of their leaves."""
    return 2e-14 + 2e-15 * max(alpha, 1)


def _check_tolerance(kernel: _Pole, tol: float) -> None:
    least = round_up(rounding_floor(kernel.alpha) + kernel.drift + 5e-15)
    if tol < least:
        raise AccuracyError(
            f"tol={tol:g} is below the rounding floor of float64 for {kernel}; "
            f"the least is {least:g}"
        )


def _check_distances(kernel: _Pole, points: Floats) -> None:
    """Refuse points whose distances, or the kernel there, come too close to the ends of float64."""
    limit = _LARGEST_LOG / max(kernel.alpha, 1)
    # Floats can be closer together than the limit only where they are close to 0.
    close = 4 * math.exp(-limit) / EPSILON
    suspects = points[(points > -close) & (points < close)]
    span = float(points.max()) - float(points.min())
    gap = float(np.diff(np.unique(suspects)).min(initial=span)) if len(suspects) > 1 else span
    for distance in span, gap:
        if distance and abs(math.log(distance)) > limit:
            raise ValueError(
                f"two points are {distance:.3g} apart, which takes {kernel} too close to the end "
                "of float64; the limit is 1e-240 to 1e240 for distances and kernel values, so "
                "rescale sources and targets"
            )


def _choose_separation(alpha: float, budget: float) -> tuple[float, int]:
    """The gap between far leaves, in radii, and the Taylor order that then meets the budget."""
    separation, orders = _LEAST_SEPARATION, np.arange(2, MAX_ORDER + 1, 2)
    while True:
        # The tail of the series of (1 - q)**-alpha, against the kernel at the leaf's far end;
        # twice for the two leaves, and twice for the ripple of the sum.
        q = 1 / (1 + separation)
        errors = 4 * betainc(orders, alpha, q) * ((1 + q) / (1 - q)) ** alpha
        # Rounding is relative to the kernel between the nearest ends of two leaves.
        rounding = EPSILON * (1 + 4 / separation) ** alpha
        if errors[-1] <= budget and rounding <= max(budget, 16 * EPSILON):
            return separation, int(orders[np.argmax(errors <= budget)])
        separation *= 1.1


def _measure_given(
    kernel: _Pole, given: ExpSum, a: float, b: float, tol: float, rest: float
) -> float:
    """The error of the caller's approximant, which must leave `rest` of the tolerance."""
    if kernel.screening:
        error = screened_error(kernel, given, a, b)
    else:
        error = stored_error(PowerProblem(a, b, kernel.alpha), given.weights, given.exponents)
    if not error + rest <= tol:
        source = "" if kernel.screening else " from best_power with relative=True"
        raise AccuracyError(
            f"approximant has a relative error of {error:.3g} for {kernel} at the distances from "
            f"{a:.6g} to {b:.6g}; with {rest:.2g} for rounding, that does not meet tol={tol:g}; "
            f"pass a closer sum{source}, or leave approximant out"
        )
    return error


def _windows(leaves: Leaves) -> Array:
    """For each leaf, the range of its nodes and the range of the nodes near to it."""
    starts = leaves.starts
    return np.column_stack(
        [starts[:-1], starts[1:], starts[leaves.first_near], starts[leaves.last_near + 1]]
    )


def _check_near_pairs(leaves: Leaves, shortest: float) -> None:
    start, stop, low, high = _windows(leaves).T
    pairs = float((stop - start) @ (high - low).astype(float))
    limit = _MOST_NEAR_PAIRS * max(1, stop[-1] / 1e6)
    if pairs > limit:
        raise ValueError(
            f"the interval of approximant starts at {shortest:g}, and {pairs:.1e} closer pairs "
            f"would be summed directly; the limit is {limit:.0e}, so pass one that starts lower"
        )


class PowerLawSweep(LeafSweep):
    def __init__(self, kernel: _Pole, nodes: Nodes, tol: float, given: ExpSum | None) -> None:
        alpha, is_fraction = kernel.alpha, kernel.alpha == 1 and not kernel.screening
        chunk_size = _LONG_CHUNK if tol >= 1e-11 and given is None else _SHORT_CHUNK
        floor = rounding_floor(alpha) * chunk_size / _SHORT_CHUNK + kernel.drift
        _check_distances(kernel, nodes.x[: nodes.size])
        span = nodes.span or 1.0
        budget = (1 - _APPROXIMANT_SHARE) * (tol - floor) if given is None else 1e-15
        shortest = given.interval[0] if given is not None and given.interval else 0.0
        separation, order = _choose_separation(alpha, budget / 3)
        leaf_size = _FRACTION_LEAF if is_fraction else _POWER_LEAF
        leaves = separated_leaves(nodes, leaf_size, separation, shortest)
        if is_fraction and shortest and np.diff(_windows(leaves)[:, 2:]).max() > _LONGEST_PLAIN_SUM:
            leaf_size = _POWER_LEAF
            leaves = separated_leaves(nodes, leaf_size, separation, shortest)
        gaps = clearances(leaves)
        closest = min(float(gaps.min()), span)
        if given is None:
            goal, is_best = tol - floor - budget, nodes.size >= _NODES_FOR_BEST_SUM
            self.approximant = screened_sum(kernel, min(closest, span / 2), span, goal, is_best)
            error = self.approximant.error or goal
        else:
            _check_near_pairs(leaves, shortest)
            floor *= max(1, (chunk_size + (leaves.last_near - leaves.first_near).max()) / 64)
            error = _measure_given(kernel, given, closest, span, tol, floor + budget)
            self.approximant = given
        self.error_bound = float(min(error + budget + floor, tol))

        # The terms past their lifetime make up an incomplete gamma function of the kernel.
        lifetime = float(gammainccinv(max(alpha, 1), min(budget, 1e-6) * 1e-3))
        super().__init__(
            self.approximant.weights * kernel.factor,
            self.approximant.exponents,
            kernel.parity,
            nodes,
            leaves,
            gaps,
            leaf_size=leaf_size,
            chunk_size=chunk_size,
            lifetime=lifetime,
            order=order,
            error=budget / 3,
        )
        self.factor, self.screen = kernel.factor, screen_of(kernel)
        self.powers = None if alpha == 1 else power_table(-alpha, math.ceil(-math.log10(budget)))
        self.windows = None if leaf_size == _FRACTION_LEAF else _windows(leaves)

    def add_near(self, charges: Floats, first: int, stop: int, signs: Signs, sums: Floats) -> None:
        x = self.nodes.x
        if self.windows is None:  # for 1/d and 1/|d|, whose factor is 1
            for row, out in zip(charges, sums, strict=True):
                direct_loops.add_near_inverse(x, row, self.leaves, first, stop, signs, out)
            return
        partial = aligned_empty((3, len(charges), direct_loops.WIDTH))
        windows, base = self.windows[first:stop], int(self.leaves.starts[first])
        values = unit_values(self.factor, signs)
        direct_loops.sum_across_targets(
            x, x, charges, windows, self.powers, self.screen, values, partial, sums, base
        )


def plan_power_law(
    kernel: _Pole,
    y: Floats,
    x: Floats | None,
    tol: float,
    given: ExpSum | None,
    workers: int | None,
) -> LocalPlan:
    _check_tolerance(kernel, tol)
    shape = rows, columns = len(y if x is None else x), len(y)
    is_small = rows * columns <= _MOST_DIRECT_PAIRS or min(shape) <= _FEW_POINTS
    if all(shape) and not (is_small and given is None):
        sweep = PowerLawSweep(kernel, find_nodes(y, x, workers), tol, given)
        bound, points = sweep.error_bound, sweep.nodes.points
        return LocalPlan([(sweep, False)], shape, bound, workers, points, lambda: sweep.approximant)
    if all(shape):
        _check_distances(kernel, y if x is None else np.concatenate([y, x]))
    direct, floor = DirectSum(kernel, y, x), rounding_floor(kernel.alpha) + kernel.drift

    def approximant() -> ExpSum:
        """The sum that would serve these points. No product needs it."""
        at = np.unique(np.concatenate([part for part in direct.points() if part is not None]))
        gap, span = (np.diff(at).min(), at[-1] - at[0]) if len(at) > 1 else (1.0, 2.0)
        a, b = float(min(gap, span / 2)), float(span)
        return screened_sum(kernel, a, b, (tol - floor) / 2, True)

    return LocalPlan([(direct, False)], shape, floor, workers, direct.points, approximant)
