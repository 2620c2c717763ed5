"""What all far sources on one side do to a block of targets, through one state for each term.

A term that decays is anchored at the facing ends of its sources and targets. One that grows is a
decaying one that has gone the other way round, so it is anchored at the ends of the whole line.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from approximants._core.compiler.machine import read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants.fitting.hankel.anchored_sum import AnchoredSum
from fastops._shared.scaling import binary_exponents, normalised, peak_sizes, scaled

from . import far_loops as loops
from .sweep import carry

_SLAB = 2**15  # points, so that what is made of them stays in cache
_STATE = np.dtype([("value", complex), ("exponent", np.int16)])  # Its size could overflow float64.


def _slabs(points: Floats, anchor: float, columns: Array) -> Iterator[tuple[Floats, Array]]:
    """Distances that rise and are padded, each with a view of its rows of the columns.

    Buffers are reused here and by the callers, since Dask makes `malloc` return freed memory.
    """
    step, distances = 1 if anchor <= points[0] else -1, np.empty(_SLAB)
    for start in range(0, len(points), _SLAB):
        count = len(part := points[::step][start : start + _SLAB])
        np.abs(np.subtract(part, anchor, out=distances[:count]), out=distances[:count])
        distances[count : (length := count + -count % loops.RUN)] = distances[count - 1]
        yield distances[:length], columns[::step][start : start + _SLAB]


class FarField(NamedTuple):
    """For targets right of their sources if `sign` is 1, and left if -1."""

    terms: AnchoredSum
    sign: int
    ends: tuple[float, float]  # the least and the largest of all points

    def _groups(self) -> list[tuple[bool, Array, Array]]:
        """Whether they grow, which terms they are, and their rates of decay."""
        rates, grows = self.terms.rates, self.terms.rates.real < 0
        rates = np.where(grows, -rates, rates)
        groups = [(False, np.flatnonzero(~grows)), (True, np.flatnonzero(grows))]
        rates = rates if rates.imag.any() or self.terms.weights.imag.any() else rates.real
        return [(kind, picks, read_only(rates[picks])) for kind, picks in groups if len(picks)]

    def emit(self, points: Floats, columns: Floats) -> Array:
        """The states [column, term] of some sources."""
        states = np.zeros((columns.shape[1], len(self.terms.rates)), _STATE)
        exponents = binary_exponents(peak_sizes(columns, 0)).clip(-1000, 1000)
        states["exponent"], scales = exponents[:, None], scaled(1.0, -exponents)
        moments, charges = np.empty((loops.ORDER, loops.WIDTH)), np.empty(_SLAB)
        for grows, picks, rates in self._groups():
            anchor = self.ends[self.sign < 0] if grows else points[-(self.sign > 0)]
            sums = np.zeros((len(states), len(rates), 2, loops.WIDTH), rates.dtype)
            for distances, rows in _slabs(points, anchor, columns):
                charges[len(rows) : len(distances)] = 0
                for column, scale, own in zip(rows.T, scales, sums, strict=True):
                    np.multiply(column, scale, out=charges[: len(rows)])
                    loops.emit(distances, charges, rates, own, moments)
            states["value"][:, picks] = sums.sum(axis=3).sum(axis=2)
        return states

    def carry(
        self, states: list[Array], anchors: Floats, counts: Array, places: Floats
    ) -> list[Array]:
        """The amplitudes [column, term] that the first counts[i] states leave at places[i].

        The states and their anchors are in the order in which they lie on the way to the targets.
        """
        rates, grows = self.terms.rates, self.terms.rates.real < 0
        overhang = math.fsum([self.terms.length, -self.ends[1], self.ends[0]])
        weights, weight_exponents = normalised(self.terms.weights)
        weights = weights * np.exp(np.where(grows, rates, 0) * overhang)
        rates = np.where(grows, 0, rates)  # Growing terms share one anchor.
        stacked = np.array(states)
        common = stacked["exponent"].max(axis=0)
        totals = scaled(stacked["value"], stacked["exponent"] - common).reshape(len(states), -1)
        totals = np.pad(totals, ((0, 0), (0, -common.size % LANES)))
        carry(anchors.copy(), np.resize(rates, totals.shape[1]), totals)
        last = np.maximum(counts - 1, 0)
        arrived = totals[last, : common.size].reshape(len(last), *common.shape)
        arrived *= np.exp(-np.abs(places - anchors[last])[:, None, None] * rates)
        arrived[counts == 0] = 0
        return list(scaled(arrived * weights, common + weight_exponents))

    def receive(self, points: Floats, amplitudes: Array, result: Array) -> None:
        """Add the sums [point, column] at a block of targets.

        The amplitudes of a complex operand are those of its real and imaginary parts in turn.
        """
        parts = len(amplitudes) // result.shape[1]
        for grows, picks, rates in self._groups() if amplitudes.any() else ():
            anchor = self.ends[self.sign > 0] if grows else points[-(self.sign < 0)]
            own = (amplitudes if rates.dtype.kind == "c" else amplitudes.real)[:, picks].copy()
            series, values = np.empty(loops.ORDER, rates.dtype), np.empty(_SLAB, rates.dtype)
            for distances, rows in _slabs(points, anchor, result):
                for n, row in enumerate(own):
                    values[: len(distances)] = 0
                    loops.receive(distances, rates, row, values, series)
                    sums = (values.real if self.terms.is_real else values)[: len(rows)]
                    rows[:, n // parts] += 1j * sums if n % parts else sums
