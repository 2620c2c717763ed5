"""The sweep for a kernel that is itself an exponential sum, s(|d|).

The nodes are cut into strips of 128, with an anchor between each two. A term that varies slowly
over a strip is a polynomial there, and all such terms together cost as much as a few. The others
go from node to node as in the paper, with one decay for each gap serving both directions.
"""

import math

import numpy as np
from scipy.special import gammaincinv

from approximants.numerics.checks import Array, Floats
from approximants.numerics.machine import aligned_empty
from approximants.numerics.simd import LANES

from . import strip_loops as loops
from .nodes import Nodes
from .strip_loops import MAX_ORDER, SHORT_ORDER, STRIP, TILE, Scratch, Terms
from .sweep import Sweep, in_groups, taylor_limits


class StripSweep(Sweep):
    """The real part of sum(weights * exp(-rates * |d|)), at distances from `closest` on.

    Each approximation may add `error` relative to the size of a term, and a pair meets four.
    """

    def __init__(
        self, weights: Array, rates: Array, nodes: Nodes, closest: float, error: float
    ) -> None:
        count = len(rates)
        weights, self.rates = in_groups(weights, rates)
        self.nodes = nodes
        self.chunk_nodes = np.append(np.arange(0, nodes.size, TILE), nodes.size)
        ends = np.append(
            nodes.x[0], nodes.x[STRIP - 1 : (len(self.chunk_nodes) - 1) * TILE : STRIP]
        )
        self.anchors = np.array([ends, ends[::-1]])

        # The series of exp(z u) grows to exp(|z|), and the way to the strip's end takes back
        # exp(Re z) of that. A factor exp(2) may remain. Across a gap between the sources and the
        # targets the kernel has faded as well, and there is nothing to take back.
        speeds, damping = np.abs(self.rates), self.rates.real
        moment_limits = gammaincinv(np.arange(MAX_ORDER + 1), error / math.e**2)
        with np.errstate(divide="ignore", over="ignore"):
            radii = np.minimum(
                moment_limits[-1] / speeds, 2 / (speeds - (-speeds if closest else damping))
            )
            reaches = np.where(damping > 0, closest - math.log(error) / damping, np.inf)
        self.terms = Terms(
            len(self.rates) - count,
            weights,
            self.rates,
            speeds,
            reaches,
            2 * radii,
            moment_limits,
            np.minimum(taylor_limits(SHORT_ORDER, error), 1.0),
            taylor_limits(SHORT_ORDER, error / STRIP),
        )

    def _arguments(self, charges: Floats, states: Array) -> tuple[object, ...]:
        rows, dtype = len(charges), self.rates.dtype
        work = Scratch(
            aligned_empty((TILE + LANES,)),
            aligned_empty((TILE,)),
            aligned_empty((rows, TILE)),
            aligned_empty((rows, TILE)),
            aligned_empty((rows, MAX_ORDER * LANES)),
            np.empty((SHORT_ORDER + 1, SHORT_ORDER)),
            aligned_empty((TILE + LANES,), dtype),
            np.zeros((rows, 2, len(self.rates), LANES), dtype),
            np.empty(SHORT_ORDER, dtype),
        )
        return self.nodes.x, charges, self.anchors, self.terms, states, work

    def emit(self, charges: Floats, states: Array, first: int, stop: int) -> None:
        loops.emit(*self._arguments(charges, states), first, stop)

    def receive(
        self, charges: Floats, states: Array, first: int, stop: int, transposed: bool, sums: Floats
    ) -> None:
        loops.receive(*self._arguments(charges, states), first, stop, sums)
