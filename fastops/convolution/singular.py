"""The plan for a power law: a best sum between far leaves, and direct sums between near ones."""

import math

import numpy as np
from scipy.special import betainc, gammainccinv

from approximants import AccuracyError, ExpSum, best_power
from approximants.minimax.problem import Problem
from approximants.minimax.search import MAX_TERMS, stored_error
from approximants.minimax.start import estimate_terms
from approximants.minimax.trapezoid import trapezoid_terms
from approximants.numerics.checks import EPSILON, Array, Floats, round_up
from approximants.numerics.elementary import split_power
from approximants.numerics.machine import aligned_empty

from ..kernels import _PowerLaw
from . import direct_loops
from .leaves import Leaves, clearances, separated_leaves
from .nodes import Nodes
from .sweep import Sweep, fastest_rates, group_terms, taylor_orders
from .sweep_loops import MAX_ORDER

_CHUNK_SIZE = 32
_LEAST_SEPARATION = 1.5  # in radii
_APPROXIMANT_SHARE = 0.7  # of what rounding leaves of tol; the Taylor series get the rest
# Below this many nodes, the Remez iteration takes longer than a direct sum over all pairs.
_NODES_FOR_BEST_SUM = 3000
_MOST_NEAR_PAIRS = 10**9  # or this many for each million nodes
_LARGEST_LOG = 240 * math.log(10)


def rounding_floor(alpha: float) -> float:
    """A charge meets up to `_CHUNK_SIZE` roundings of one sign on its way; see docs/accuracy.md."""
    return 2e-14 + 2e-15 * max(alpha, 1)


def check_tolerance(kernel: _PowerLaw, tol: float) -> None:
    least = round_up(rounding_floor(kernel.alpha) + 5e-15)
    if tol < least:
        raise AccuracyError(
            f"tol={tol:g} is below the rounding floor of float64 for {kernel}; the least is {least:g}"
        )


def check_distances(kernel: _PowerLaw, shortest: float, longest: float) -> None:
    for distance in shortest, longest:
        if abs(math.log(distance)) * max(kernel.alpha, 1) > _LARGEST_LOG:
            raise ValueError(
                f"two points are {distance:.3g} apart, which takes {kernel} too close to the end of "
                "float64; the limit is 1e-240 to 1e240 for distances and kernel values, so "
                "rescale sources and targets"
            )


def choose_approximant(alpha: float, a: float, b: float, tol: float, best: bool) -> ExpSum:
    """A sum for x**-alpha on [a, b]: the best one, if that is wanted and within reach."""
    problem = Problem(alpha, 0.0, a, b)
    if best and alpha <= 4 and estimate_terms(problem, -math.log(tol)) < MAX_TERMS - 5:
        return best_power(alpha, (a, b), tol=tol, relative=True)
    rounding = 4 * EPSILON * (1 + alpha)
    rule = ExpSum(*trapezoid_terms(alpha, a, b, max(tol - rounding, tol / 2)))
    return rule._describe(interval=(a, b), error=tol, relative=True)


def _choose_separation(alpha: float, budget: float) -> tuple[float, int]:
    """The gap between far leaves, in radii, and the Taylor order that then meets the budget."""
    separation, orders = _LEAST_SEPARATION, np.arange(2, MAX_ORDER - 15, 2)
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


def _measure_given(kernel: _PowerLaw, given: ExpSum, a: float, b: float, tol: float) -> float:
    error = stored_error(Problem(kernel.alpha, 0.0, a, b), given.weights, given.exponents)
    least = error + rounding_floor(kernel.alpha) + 1e-15
    if not least <= tol:
        raise AccuracyError(
            f"approximant has a relative error of {error:.3g} for {kernel} at the distances from "
            f"{a:.6g} to {b:.6g}, which does not meet tol={tol:g}; pass best_power({kernel.alpha:g}, "
            f"({a:.6g}, {round_up(b):g}), tol={tol / 2:g}, relative=True), or leave approximant out"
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
    if pairs > 2 * limit:
        raise ValueError(
            f"the interval of approximant starts at {shortest:g}, and {pairs:.1e} closer pairs would "
            f"be summed directly; the limit is {2 * limit:.0e}, so pass one that starts lower"
        )


class SingularSweep(Sweep):
    def __init__(self, kernel: _PowerLaw, nodes: Nodes, tol: float, given: ExpSum | None) -> None:
        alpha, floor = kernel.alpha, rounding_floor(kernel.alpha)
        x = nodes.x[: nodes.size]
        span = float(x[-1] - x[0]) or 1.0
        check_distances(kernel, _shortest_gap(x, alpha) or span, span)
        # Powers cost ten times as much as fractions, so fewer pairs should be near.
        leaf_size = 32 if alpha == 1 else direct_loops.WIDTH
        budget = (1 - _APPROXIMANT_SHARE) * (tol - floor) if given is None else 1e-15
        shortest = given.interval[0] if given is not None and given.interval else 0.0
        separation, order = _choose_separation(alpha, budget / 3)
        leaves = separated_leaves(nodes, leaf_size, separation, shortest)
        gaps = clearances(leaves)
        closest = min(float(gaps.min()), span)
        if given is None:
            self.approximant = choose_approximant(
                alpha,
                min(closest, span / 2),
                span,
                tol - floor - budget,
                nodes.size >= _NODES_FOR_BEST_SUM,
            )
            error = self.approximant.error or 0.0
        else:
            _check_near_pairs(leaves, shortest)
            self.approximant, error = given, _measure_given(kernel, given, closest, span, tol)
        self.error_bound = min(error + budget + floor, tol)

        # The terms past their lifetime make up an incomplete gamma function of the kernel.
        lifetime = float(gammainccinv(max(alpha, 1), min(budget, 1e-6) * 1e-3))
        terms = group_terms(self.approximant.weights, self.approximant.exponents, lifetime)
        super().__init__(nodes, leaves, terms, leaf_size, _CHUNK_SIZE)
        radii = self.reduce_halos(np.maximum, (leaves.rights - leaves.lefts) / 2)
        self.chunks.groups[:] = (terms.reaches > self.reduce_halos(np.minimum, gaps)[:, None]).sum(
            axis=1
        )
        with np.errstate(over="ignore"):
            arguments = radii[:, None] * fastest_rates(terms)
        self.chunks.orders[:] = np.minimum(taylor_orders(arguments, budget / 3), order)
        self.parity = kernel.parity
        self.exponent = None if alpha == 1 else split_power(-alpha)
        self.windows = None if alpha == 1 else _windows(leaves)

    def add_near(
        self,
        charges: Floats,
        states: Array,
        first: int,
        stop: int,
        signs: tuple[float, float],
        sums: Floats,
    ) -> None:
        low, high = self.chunks.starts[first], self.chunks.starts[stop]
        if self.windows is None:
            for row, out in zip(charges, sums, strict=True):
                direct_loops.add_near_inverse(self.x, row, self.leaves, low, high, signs, out)
            return
        partial = aligned_empty((3, len(charges), direct_loops.WIDTH))
        direct_loops.sum_across_targets(
            self.x,
            self.x,
            charges,
            self.windows[low:high],
            self.exponent,
            signs,
            partial,
            sums,
            self.chunk_nodes[first],
        )


def _shortest_gap(x: Floats, alpha: float) -> float:
    """The shortest gap among the sorted x that are close enough to 0 to break the limit on it."""
    bound = math.exp(-_LARGEST_LOG / max(alpha, 1)) / EPSILON * 4
    low, high = np.searchsorted(x, [-bound, bound])
    return float(np.diff(x[low:high]).min()) if high - low > 1 else 0.0
