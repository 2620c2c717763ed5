"""The sweep for a kernel that is an exponential sum only between leaves that are not near.

The paper steps from point to point, with an exponential for each point and term. Here a leaf's
charges enter all states at once through their moments, and the states leave through one
polynomial, so that only the steps from leaf to leaf depend on the number of terms.

`StripSweep` needs no leaves, but it takes the fast terms from node to node. For 1/d that takes
twice as long as the direct sums between near leaves.
"""

from abc import abstractmethod

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats

from . import leaf_loops as loops
from .leaf_loops import MAX_ORDER, LeafChunks, LeafTerms
from .leaves import Leaves
from .nodes import Nodes
from .sweep import Signs, Sweep, in_groups, side_signs, taylor_limits

_LARGEST_ARGUMENT = 64.0  # exp(-64) is far below any tolerance, and 64**64 far from overflow


class LeafSweep(Sweep):
    """A subclass supplies the near pairs.

    `parity` is K(-d) / K(d). A term is negligible once rate * d passes `lifetime`. Its Taylor
    series is cut at the relative error `error`, or else after `order` coefficients.
    """

    def __init__(
        self,
        weights: Floats,
        rates: Floats,
        parity: float,
        nodes: Nodes,
        leaves: Leaves,
        clearances: Floats,
        *,
        leaf_size: int,
        chunk_size: int,
        lifetime: float,
        order: int,
        error: float,
    ) -> None:
        weights, self.rates = in_groups(weights, rates)
        self.parity, self.nodes, self.leaves = parity, nodes, leaves
        self.terms = LeafTerms(
            self.rates, weights, _LARGEST_ARGUMENT / self.rates, lifetime / self.rates[::LANES]
        )
        self.width = (0,) * (leaf_size // LANES)

        starts = np.append(np.arange(0, len(leaves.lefts), chunk_size), len(leaves.lefts))
        low, high = leaves.first_near[starts[:-1]], leaves.last_near[starts[1:] - 1] + 1
        self.chunk_nodes, self.longest_halo = leaves.starts[starts], int((high - low).max())
        self.anchors = np.array([leaves.lefts[low], leaves.rights[high[::-1] - 1]])

        def over_halos(reduction: np.ufunc, values: Floats) -> Floats:
            cuts = np.column_stack([low, high]).ravel()
            return reduction.reduceat(np.append(values, 0.0), cuts)[::2, None]

        groups = (self.terms.reaches > over_halos(np.minimum, clearances)).sum(axis=1)
        radii = over_halos(np.maximum, leaves.rights - leaves.lefts) / 2
        with np.errstate(over="ignore"):
            halves = np.searchsorted(
                taylor_limits(order - 2, error)[::2], radii * self.rates[LANES - 1 :: LANES]
            )
        self.chunks = LeafChunks(starts, self.anchors, groups, 2 * np.maximum(halves, 1))

    def _arguments(self, leaves: int) -> tuple[object, ...]:
        scratch = aligned_empty((LANES + leaves, MAX_ORDER))
        rows = scratch[:LANES].reshape(-1)
        rows.fill(0)  # Whole blocks of it are summed; stray denormals there would be slow.
        return self.nodes.x, self.leaves, self.chunks, self.terms, self.width, rows, scratch[LANES:]

    def emit(self, charges: Floats, states: Array, first: int, stop: int) -> None:
        count, arguments = len(self.chunks.groups), self._arguments(1)
        states[:, 0, first + 1 : stop + 1] = 0
        states[:, 1, count + 1 - stop : count + 1 - first] = 0
        for row, state in zip(charges, states, strict=True):
            loops.emit(*arguments, row, state, first, stop)

    def receive(
        self, charges: Floats, states: Array, first: int, stop: int, transposed: bool, sums: Floats
    ) -> None:
        arguments = self._arguments(self.longest_halo)
        arrivals = aligned_empty((self.longest_halo, len(self.rates) // LANES, 3, LANES))
        signs = side_signs(self.parity, transposed)
        for row, state, out in zip(charges, states, sums, strict=True):
            loops.receive(*arguments, row, state, first, stop, arrivals, signs, out)
        self.add_near(
            charges, int(self.chunks.starts[first]), int(self.chunks.starts[stop]), signs, sums
        )

    @abstractmethod
    def add_near(self, charges: Floats, first: int, stop: int, signs: Signs, sums: Floats) -> None:
        """Add the near pairs for the targets in the leaves first:stop."""
