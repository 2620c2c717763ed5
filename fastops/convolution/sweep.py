"""The Yarvin-Rokhlin recursion, from leaf to leaf: Beylkin and Monzon (2005), section 5.3.

For one term exp(-t d), all charges to the left of a point act through one number, its *state*,
which moves along the line by a multiplication; likewise from the right. The paper steps from
point to point, with an exponential for each point and term. Here a leaf's charges enter all
states at once through their moments, and the states leave through one polynomial, so that only
the steps between leaves depend on the number of terms.

Threads share the work by chunks: each chunk `emit`s its charges to its neighbours, `carry` passes
these states along the line, and each chunk can then `receive` them on its own.
"""

import math

import numpy as np
from scipy.special import gammaln

from approximants.numerics.checks import Array, Floats
from approximants.numerics.machine import aligned_empty
from approximants.numerics.simd import LANES

from . import sweep_loops as loops
from .leaves import Leaves
from .nodes import PADDING, Nodes
from .sweep_loops import MAX_ORDER, Chunks, Terms

_ORDERS = np.arange(2, MAX_ORDER + 1, 2)
_LOG_FACTORIALS = gammaln(_ORDERS + 1)
_LARGEST_ARGUMENT = 64.0  # exp(-64) is far below any tolerance, and 64**64 far from overflow


def group_terms(weights: Array, rates: Array, lifetime: float) -> Terms:
    """A term is negligible at the distance d once the real part of rate * d passes `lifetime`."""
    order = np.argsort(np.abs(rates), kind="stable")
    padding = -len(order) % LANES
    order = np.concatenate([np.full(padding, order[0]), order])
    weights, rates = weights[order], rates[order]
    weights[:padding] = 0
    slowest = np.minimum.accumulate(rates.real[::-1])[::-1][::LANES]
    with np.errstate(divide="ignore", over="ignore"):
        caps = _LARGEST_ARGUMENT / np.abs(rates)
        return Terms(rates, weights, caps, np.where(slowest > 0, lifetime / slowest, np.inf))


def fastest_rates(terms: Terms) -> Floats:
    return np.abs(terms.rates[LANES - 1 :: LANES])


def taylor_orders(z: Floats, error: float) -> Array:
    """The even number of Taylor coefficients that carry exp(z u) from one leaf to another.

    On |u| <= 1 each of the two series errs by at most 2 z**n / n!, or exp(z) times that in
    relative terms.
    """
    limits = np.exp((math.log(error / 4) + _LOG_FACTORIALS) / _ORDERS)
    limits *= np.exp(-np.minimum(limits / _ORDERS, 0.5))
    return _ORDERS[np.minimum(np.searchsorted(limits, z), len(_ORDERS) - 1)]


class Sweep:
    """The sum over all pairs of leaves that are not near.

    A subclass sets `chunks.groups` and `chunks.orders`, and adds the rest in `add_near`.
    """

    error_bound: float
    own_leaf = False
    parity = 1.0  # K(-d) / K(d)

    def __init__(
        self, nodes: Nodes, leaves: Leaves, terms: Terms, leaf_size: int, chunk_size: int
    ) -> None:
        self.x, self.leaves, self.terms = nodes.x, leaves, terms
        self.width = (0,) * (leaf_size // LANES)
        count = len(leaves.lefts)
        starts = np.append(np.arange(0, count, chunk_size), count)
        self.halos = leaves.first_near[starts[:-1]], leaves.last_near[starts[1:] - 1] + 1
        anchors = np.array([leaves.lefts[self.halos[0]], leaves.rights[self.halos[1][::-1] - 1]])
        groups = np.zeros(len(starts) - 1, np.int64)
        self.chunks = Chunks(
            starts, anchors, groups, np.zeros((len(groups), len(terms.reaches)), np.int64)
        )
        self.longest_halo = int((self.halos[1] - self.halos[0]).max())
        self.chunk_nodes = leaves.starts[starts]

    def reduce_halos(self, reduction: np.ufunc, values: Floats) -> Floats:
        """Reduce values on the leaves over each chunk and the leaves near to it."""
        return reduction.reduceat(np.append(values, 0.0), np.column_stack(self.halos).ravel())[::2]

    def new_states(self, columns: int) -> Array:
        shape = columns, 2, len(self.chunks.groups), len(self.terms.rates)
        states = aligned_empty(shape, self.terms.rates.dtype)
        states.fill(0)
        return states

    def _scratch(self, leaves: int) -> tuple[Floats, Floats]:
        scratch = aligned_empty((LANES + leaves, MAX_ORDER))
        rows = scratch[:LANES].reshape(MAX_ORDER, LANES)
        rows.fill(0)  # Whole blocks of rows are summed; stray denormals there would be slow.
        return rows, scratch[LANES:]

    def emit(self, charges: Floats, states: Array, first: int, stop: int) -> None:
        """Add what the chunks first:stop send to their neighbours into `states`."""
        plan, scratch = (self.leaves, self.chunks, self.terms, self.width), self._scratch(1)
        for row, state in zip(charges, states, strict=True):
            loops.emit(self.x, row, *plan, state, *scratch, first, stop)

    def carry(self, states: Array) -> None:
        for state in states:
            loops.carry(self.chunks.anchors, self.terms.rates, state)

    def receive(
        self, charges: Floats, states: Array, first: int, stop: int, transposed: bool
    ) -> Floats:
        """The sums at the nodes of the chunks first:stop, as a row for each row of charges."""
        count = int(self.chunk_nodes[stop] - self.chunk_nodes[first])
        sums = aligned_empty((len(charges), (count + PADDING + 7) // 8 * 8))
        sums[:, count:] = 0
        plan = self.leaves, self.chunks, self.terms, self.width
        scratch = self._scratch(self.longest_halo)
        trail = aligned_empty((3, self.longest_halo, len(self.terms.rates)), states.dtype)
        signs = (self.parity, 1.0) if transposed else (1.0, self.parity)
        for row, state, out in zip(charges, states, sums, strict=True):
            loops.receive(
                self.x, row, *plan, state, *scratch, first, stop, trail, signs, self.own_leaf, out
            )
        self.add_near(charges, states, first, stop, signs, sums)
        return sums

    def add_near(
        self,
        charges: Floats,
        states: Array,
        first: int,
        stop: int,
        signs: tuple[float, float],
        sums: Floats,
    ) -> None:
        raise NotImplementedError
