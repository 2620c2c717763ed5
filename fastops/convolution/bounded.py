"""The plan for a kernel that is an exponential sum, s(|d|).

In each chunk, the terms that vary slowly over a leaf go from leaf to leaf, and the others from
node to node. Both kinds share the states that pass between the chunks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import factorial

from approximants import AccuracyError, ExpSum
from approximants.numerics.checks import EPSILON, Array, Floats, round_up
from approximants.numerics.machine import aligned_empty
from approximants.numerics.simd import LANES
from approximants.sums.exp_sum import real_part_terms

from . import bounded_loops as loops
from .bounded_loops import LEAF_SIZE
from .leaves import even_leaves
from .nodes import Nodes
from .sweep import Sweep, fastest_rates, group_terms, taylor_orders

MAX_TERMS = 4096
_ODD = np.arange(1, 48, 2)
_SAMPLES = np.concatenate([np.linspace(0, 1, 33), (np.arange(1, 32) * 0.618034) % 1])


class Accuracy(NamedTuple):
    """How a tolerance is to be met."""

    chunk_size: int  # in leaves
    largest_argument: float  # |rate| * radius, for a term to go from leaf to leaf
    term_error: float  # what each approximation may add, relative to the size of a term
    error_bound: float


def plan_accuracy(
    weights: Array, rates: Array, closest: float, farthest: float, tol: float
) -> Accuracy:
    """Errors scale with the sizes of the terms, and the promise with the size of their sum."""
    with np.errstate(all="ignore"):
        # Near the peak of the kernel is as good as on it: a low estimate only adds care.
        scales = 1 / np.abs(rates[:: len(rates) // 16 + 1])
        offsets = np.concatenate([(farthest - closest) * _SAMPLES, scales, scales / 4, scales * 4])
        distances = np.minimum(closest + offsets, farthest)
        peak = np.abs((np.exp(-distances[:, None] * rates) * weights).sum(axis=1)).max()
        sizes = np.abs(weights) * np.exp(-rates.real * np.where(rates.real < 0, farthest, closest))
        # A rounded distance shifts a term's argument by 1e-16 of itself.
        lives = np.where(rates.real > 0, np.minimum(closest + 1 / rates.real, farthest), farthest)
        cancellation = max(sizes.sum() / peak, 1.0) if sizes.any() else 1.0
        phase = (sizes * np.abs(rates) * lives).sum() / peak if sizes.any() else 0.0
    if not sizes.sum() < 1e240 or rates.real.min(initial=0) * farthest < -550:
        raise ValueError(
            f"kernel has terms that grow past the limit of 1e240 within the distance {farthest:g} "
            "between the points; rescale its weights, or use exponents with a positive real part"
        )
    for chunk_size, argument in (64, 2.0), (32, 1.0), (16, 1.0), (8, 1.0), (4, 1.0):
        # At worst each node of a chunk adds a rounding of one sign.
        roundings = chunk_size * LEAF_SIZE / 2 + 4 * math.exp(2 * argument)
        floor = EPSILON * (roundings * cancellation + 2 * phase)
        if floor <= 0.8 * tol:
            budget = min(tol - floor, tol / 2, 0.01)
            return Accuracy(chunk_size, argument, budget / cancellation / 4, floor + budget)
    cause = (
        "its terms cancel" if cancellation > 10 else "its phases are large" if phase > 100 else ""
    )
    raise AccuracyError(
        f"tol={tol:g} is below the rounding floor of float64 for this kernel"
        f"{cause and ', since ' + cause}; the least is {round_up(floor / 0.8):g}"
    )


class BoundedSweep(Sweep):
    """The real part of sum(weights * exp(-rates * |d|))."""

    own_leaf = True

    def __init__(
        self, weights: Array, rates: Array, nodes: Nodes, closest: float, accuracy: Accuracy
    ) -> None:
        leaves = even_leaves(nodes, LEAF_SIZE)
        terms = group_terms(weights, rates, -math.log(accuracy.term_error))
        terms.reaches[:] += closest
        super().__init__(nodes, leaves, terms, LEAF_SIZE, accuracy.chunk_size)
        self.scales = fastest_rates(terms)
        radii = self.reduce_halos(np.maximum, (leaves.rights - leaves.lefts) / 2)
        with np.errstate(over="ignore"):
            arguments = radii[:, None] * self.scales
        groups = self.chunks.groups
        groups[:] = (arguments <= accuracy.largest_argument).sum(axis=1)
        self.chunks.orders[:] = taylor_orders(arguments, accuracy.term_error)
        self.has_pointwise = bool(groups.min() < len(self.scales))
        # Within a leaf, distances reach two radii.
        widest = 2 * arguments[np.arange(len(groups)), groups - 1]
        self.degrees = np.minimum(taylor_orders(widest, accuracy.term_error) // 2, len(_ODD))
        self.series = np.zeros((len(self.scales), len(_ODD)))
        for group, scale in enumerate(self.scales):
            part = slice((group + 1) * LANES)
            powers = (terms.rates[part, None] / (scale or 1.0)) ** _ODD
            self.series[group] = (
                -2 * (terms.weights[part, None] * powers).sum(axis=0).real / factorial(_ODD)
            )

    def emit(self, charges: Floats, states: Array, first: int, stop: int) -> None:
        super().emit(charges, states, first, stop)
        if self.has_pointwise:
            for row, state in zip(charges, states, strict=True):
                loops.emit_pointwise(
                    self.x, row, self.chunk_nodes, self.chunks, self.terms, state, first, stop
                )

    def add_near(
        self,
        charges: Floats,
        states: Array,
        first: int,
        stop: int,
        signs: tuple[float, float],
        sums: Floats,
    ) -> None:
        kinks = self.chunk_nodes, self.chunks.groups, self.degrees, self.series, self.scales
        for row, out in zip(charges, sums, strict=True):
            loops.add_kinks(self.x, row, *kinks, first, stop, out)
        if self.has_pointwise:
            shape = self.longest_halo * LEAF_SIZE, LANES
            scratch = aligned_empty(shape, states.dtype), aligned_empty(shape)
            plan = self.chunk_nodes, self.chunks, self.terms
            loops.add_pointwise(self.x, charges, *plan, states, *scratch, first, stop, sums)


def plan_bounded(
    kernel: ExpSum, nodes: Nodes, closest: float, farthest: float, tol: float
) -> tuple[list[Sweep | None], float]:
    """Sweeps for the real part of the kernel and any imaginary part, and their error bound.

    A part that vanishes has None.
    """
    if len(kernel) > MAX_TERMS:
        raise ValueError(f"kernel has {len(kernel)} terms, and the limit is {MAX_TERMS}; split it")
    rates = kernel.exponents
    with np.errstate(all="ignore"):
        weights = kernel.weights * np.exp(rates * kernel.origin)
    accuracy = plan_accuracy(weights, rates, closest, farthest, tol)
    parts = [
        real_part_terms(unit * weights, rates) for unit in ([1] if kernel._is_real else [1, -1j])
    ]
    return [
        BoundedSweep(*part, nodes, closest, accuracy) if len(part[0]) else None for part in parts
    ], accuracy.error_bound
