"""The sweep for a kernel that is an exponential sum at all distances between the nodes.

The nodes are cut into strips of 128, with an anchor between each two. A term that varies slowly
over a strip is a polynomial there, and all such terms together cost as much as a few. The others
go from node to node as in the paper, with one decay for each gap serving both directions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats

from .line_terms import LineTerms
from .nodes import Nodes
from .strip_emit_loops import emit
from .strip_receive_loops import receive
from .strip_tiles import MAX_ORDER, SHORT_ORDER, STRIP, TILE, StripTerms, TileScratch
from .sweep import Sweep, carry_in, in_groups, taylor_limits

# The decays from node to node come from a series up to this order; a longer one costs more than a
# real, or a complex, exp. With exp alone, complex terms take a third longer.
_STEP_ORDERS = {"f": 10, "c": 18}


class StripBudget(NamedTuple):
    error: float  # what each approximation may add, relative to a term; a pair meets four
    closest: float = 0.0  # the distance at which a term's size is taken; no pair is closer
    negligible: float = 0.0  # a value that may be dropped; by default `error` times a term's size
    # If finite, a node's own charge stays out of its sum, but for slow terms of this total weight.
    # That suits terms that are far larger at distance 0 than at any other.
    own_weight: float = math.inf


class StripSweep(Sweep):
    def __init__(self, line: LineTerms, nodes: Nodes, overhang: float, budget: StripBudget) -> None:
        """`overhang` is the length L of the terms, less the span of the nodes."""
        error, closest, is_exclusive = budget.error, budget.closest, budget.own_weight < math.inf
        count = len(line.rates)
        (weights, wraps), self.rates = in_groups(np.array([line.weights, line.wraps]), line.rates)
        # A state is weighed only as it is received, so a wrap enters as a ratio to the weight.
        least = np.minimum(1e-30 * np.abs(wraps), budget.negligible or np.inf)
        weights = np.where(np.abs(weights) < least, least, weights)
        self._entries = None
        if wraps.any():
            ratios = np.divide(wraps, weights, out=np.zeros_like(wraps), where=weights != 0)
            self._entries = ratios * np.exp(-self.rates * overhang)
        wrapped = wraps * np.exp(-self.rates * (nodes.span + overhang))  # their values at d = 0
        diagonal = line.diagonal - float(wrapped.sum().real)
        self.nodes = nodes
        self.chunk_nodes = np.append(np.arange(0, nodes.size, TILE), nodes.size)
        ends = np.append(
            nodes.x[0], nodes.x[STRIP - 1 : (len(self.chunk_nodes) - 1) * TILE : STRIP]
        )
        self.anchors = np.array([ends, ends[::-1]])

        # A strip emits a term by the series of exp(z u), whose rounding is relative to exp(|z|).
        # The decay to the strip's end leaves exp(|z| - Re z), which may be up to exp(2). If errors
        # must be relative to the term at a distance, it is exp(2 |z|) that is held to that.
        moduli, damping = np.abs(self.rates), self.rates.real
        moment_limits = gammaincinv(np.arange(MAX_ORDER + 1), error / math.e**2)
        with np.errstate(all="ignore"):
            radii = np.minimum(
                moment_limits[-1] / moduli,
                2 / (moduli - (-moduli if closest or is_exclusive else damping)),
            )
            sizes = np.maximum(np.abs(weights), np.abs(wraps)).max(axis=0)
            lifetimes = (
                np.log(np.maximum(sizes / budget.negligible, 2))
                if budget.negligible
                else -math.log(error)
            )
            reaches = np.where(damping > 0, closest + lifetimes / damping, np.inf)
        self.terms = StripTerms(
            len(self.rates) - count,
            int(np.searchsorted(np.cumsum(sizes), budget.own_weight, "right")),
            bool((weights[0] == weights[1]).all()),
            is_exclusive,
            diagonal,
            weights,
            self.rates,
            moduli,
            reaches,
            2 * radii,
            moment_limits,
            np.minimum(taylor_limits(SHORT_ORDER, error), 1.0),
            taylor_limits(_STEP_ORDERS[self.rates.dtype.kind], error / STRIP),
        )

    def _arguments(self, charges: Floats, states: Array, terms: StripTerms) -> tuple[object, ...]:
        rows, dtype = len(charges), self.rates.dtype
        padded_charges = aligned_empty((rows + 1, TILE + LANES))
        padded_charges[:, TILE:] = 0
        work = TileScratch(
            aligned_empty((TILE + LANES,)),
            aligned_empty((TILE,)),
            padded_charges[1:],
            aligned_empty((rows, TILE)),
            aligned_empty((rows, MAX_ORDER * LANES)),
            np.empty((SHORT_ORDER + 1, SHORT_ORDER + 1)),
            aligned_empty((TILE + LANES,), dtype),
            aligned_empty((TILE + LANES,), dtype),
            np.zeros((rows, 2, len(self.rates), LANES), dtype),
            np.empty(_STEP_ORDERS[dtype.kind], dtype),
        )
        return self.nodes.x, charges, self.anchors, terms, states, work

    def emit(self, charges: Floats, states: Array, first: int, stop: int) -> None:
        emit(*self._arguments(charges, states, self.terms), first, stop)

    def wrap(self, states: Array, transposed: bool) -> None:
        if self._entries is None:
            return
        for column in states:
            for side, line in enumerate(column):
                entering = line[-1] * self._entries[side ^ transposed]
                carry_in(self.anchors[side], self.rates, entering, line)

    def receive(
        self, charges: Floats, states: Array, first: int, stop: int, transposed: bool, sums: Floats
    ) -> None:
        terms = self.terms
        terms = terms._replace(weights=terms.weights[::-1].copy()) if transposed else terms
        receive(*self._arguments(charges, states, terms), first, stop, sums)
