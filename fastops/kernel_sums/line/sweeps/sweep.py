"""The Yarvin-Rokhlin recursion: Beylkin and Monzon (2005), section 5.3.

For one term exp(-t d), all charges to the left of a point act through one number, its *state*,
which moves along the line by a multiplication; likewise from the right.

Threads share the line by chunks. Each chunk `emit`s its charges as states at the *anchors* of its
neighbours, `carry` passes the states from anchor to anchor, and each chunk can then `receive`
them on its own. How a chunk does its part is left to `LeafSweep` and `StripSweep`.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import gammaln

from approximants._core.arithmetic.elementary import exp
from approximants._core.compiler.jit import jit
from approximants._core.compiler.machine import aligned_empty, flush_denormals, restore_mode
from approximants._core.compiler.simd import LANES, fma, item, load, store
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import run_ranges

from .nodes import Nodes, gather, new_rows, scatter

_BATCH = 8  # columns at a time: one cache line of each row
_TASK_NODES = 2**16  # Their positions, charges and sums stay in the second-level cache.
# The loops multiply charges by up to 2**500 and flush denormals, so others are scaled to 1.
_SAFE_EXPONENT = 60


Signs = tuple[float, float]  # of the kernel, for a source left and right of the target


def side_signs(parity: float, transposed: bool) -> Signs:
    """`parity` is K(-d) / K(d)."""
    return (parity, 1.0) if transposed else (1.0, parity)


def in_groups(weights: Array, rates: Array) -> tuple[Array, Array]:
    """The terms in ascending order of |rate|, padded in front to whole vectors."""
    order = np.argsort(np.abs(rates), kind="stable")
    padding = -len(order) % LANES
    order = np.concatenate([np.full(padding, order[0]), order])
    weights = np.ascontiguousarray(weights[..., order])
    weights[..., :padding] = 0
    return weights, rates[order]


def taylor_limits(order: int, error: float) -> Floats:
    """Entry n is the largest |z| at which n Taylor coefficients serve for exp(z).

    The series errs by at most 2 z**n / n!, a pair of points meets two, and a factor exp(z) makes
    the error relative.
    """
    n = np.arange(1, order + 1)
    limits = np.exp((math.log(error / 4) + gammaln(n + 1)) / n)
    return np.append(0.0, limits * np.exp(-np.minimum(limits / n, 0.5)))


@jit
def carry(anchors: Floats, rates: Array, states: Array) -> None:
    """Pass each anchor's state on to all later ones.

    This is the Brent-Kung prefix sum. It does twice the work of a plain recursion, but a charge
    meets only log(anchors) roundings on its way. On an even grid they would all have one sign.
    """
    mode, count, levels = flush_denormals(), len(anchors), 0
    while 2 << levels <= count:
        levels += 1
    for stage in range(2 * levels):
        rising = stage < levels
        stride = 1 << (stage if rising else 2 * levels - 1 - stage)
        for i in range((2 if rising else 3) * stride - 1, count, 2 * stride):
            distance = abs(item(anchors, i) - item(anchors, i - stride))
            for m in range(0, len(rates), LANES):
                decay = exp(load(rates, m, LANES) * -distance)
                earlier = load(states, (i - stride, m), LANES)
                store(states, (i, m), fma(earlier, decay, load(states, (i, m), LANES)))
    restore_mode(mode)


@jit
def carry_in(anchors: Floats, rates: Array, entering: Array, states: Array) -> None:
    """Add a state that enters at the first anchor to all."""
    mode = flush_denormals()
    for i in range(len(anchors)):
        distance = abs(item(anchors, i) - item(anchors, 0))
        for m in range(0, len(rates), LANES):
            decay = exp(load(rates, m, LANES) * -distance)
            store(states, (i, m), fma(load(entering, m, LANES), decay, load(states, (i, m), LANES)))
    restore_mode(mode)


class Sweep(ABC):
    """A real kernel on some nodes. The states have the axes (column, side, anchor, term)."""

    nodes: Nodes
    chunk_nodes: Array  # the first node of each chunk, and then the number of nodes
    anchors: Floats  # row 0 rises, for the states from the left; row 1 falls
    rates: Array  # as from `in_groups`

    @abstractmethod
    def emit(self, charges: Floats, states: Array, first: int, stop: int) -> None:
        """Write the states that the chunks first:stop send to their neighbours' anchors."""

    @abstractmethod
    def receive(
        self, charges: Floats, states: Array, first: int, stop: int, transposed: bool, sums: Floats
    ) -> None:
        """Write the sums at the nodes of the chunks first:stop, a row for each row of charges."""

    def wrap(self, states: Array, transposed: bool) -> None:  # noqa: B027
        """Add whatever enters the line at its ends."""

    def product(self, values: Floats, transposed: bool, workers: int | None) -> Floats | None:
        """The product with real columns; None if a value or a sum is not finite."""
        targets = self.nodes.sources if transposed else self.nodes.targets
        out = aligned_empty((targets.size, values.shape[1]))
        for first in range(0, values.shape[1], _BATCH):
            columns = range(first, min(first + _BATCH, values.shape[1]))
            if not self._run_batch(values, columns, transposed, workers, out):
                return None
        return out

    def _find_states(self, charges: Floats, step: int, workers: int | None) -> Array:
        states = aligned_empty(
            (len(charges), *self.anchors.shape, len(self.rates)), self.rates.dtype
        )
        states[:, :, 0] = 0
        run_ranges(
            lambda *chunks: self.emit(charges, states, *chunks),
            len(self.chunk_nodes) - 1,
            step,
            workers,
        )

        def carry_lines(first: int, stop: int) -> None:
            for line in range(first, stop):
                carry(self.anchors[line % 2], self.rates, states[line // 2, line % 2])

        run_ranges(carry_lines, 2 * len(charges), 1 + 2**16 // states[0, 0].size, workers)
        return states

    def _run_batch(
        self, values: Floats, columns: range, transposed: bool, workers: int | None, out: Floats
    ) -> bool:
        nodes = self.nodes
        sources, targets = (nodes.sources, nodes.targets)[:: -1 if transposed else 1]
        charges, sizes = gather(nodes, sources, values, columns, workers)
        if not np.isfinite(sizes).all():
            return False
        exponents = np.frexp(sizes)[1][:, None]
        is_scaled = np.abs(exponents).max() > _SAFE_EXPONENT
        if is_scaled:
            with np.errstate(under="ignore"):
                np.ldexp(charges, -exponents, out=charges)

        count = len(self.chunk_nodes) - 1
        task_nodes = max(min(_TASK_NODES, nodes.size // 4), _TASK_NODES // 4) // len(columns)
        step = max(task_nodes * count // nodes.size, 1)
        states, overflows = self._find_states(charges, 2 * step, workers), []
        self.wrap(states, transposed)

        def finish(first: int, stop: int) -> None:
            span = int(self.chunk_nodes[first]), int(self.chunk_nodes[stop])
            if not range(*targets.points_of(*span)):
                return
            sums = new_rows(len(columns), span[1] - span[0])
            self.receive(charges, states, first, stop, transposed, sums)
            if is_scaled:
                with np.errstate(all="ignore"):
                    np.ldexp(sums, exponents, out=sums)
            if not scatter(targets, sums, *span, out, columns):
                overflows.append(span)

        run_ranges(finish, count, step, workers)
        return not overflows
