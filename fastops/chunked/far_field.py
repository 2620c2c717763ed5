"""What all far sources on one side do to a chunk of targets, through k numbers.

A term that fades is anchored at the facing ends of its sources and targets. One that grows is a
fading one that has gone the other way round, so it is anchored at the ends of the whole line.
"""

import math
from typing import NamedTuple

import numpy as np

from approximants.hankel.terms import Terms
from approximants.numerics.checks import Array, Floats
from approximants.numerics.machine import padded, read_only

from . import far_loops as loops


def _distances(points: Floats, anchor: float) -> tuple[Floats, slice]:
    """Rising and padded; and the slice that takes the points into that order."""
    order = slice(None, None, 1 if anchor <= points[0] else -1)
    return padded(np.abs(points[order] - anchor), len(points) + -len(points) % loops.BLOCK), order


class FarField(NamedTuple):
    """For targets right of their sources if `sign` is 1, and left if -1."""

    terms: Terms
    sign: int
    ends: tuple[float, float]  # of all points, in the direction from the sources to the targets

    def _groups(self) -> list[tuple[bool, Array, Array]]:
        """Whether they grow, which terms they are, and their fading rates."""
        rates, grows = self.terms.rates, self.terms.rates.real < 0
        rates = np.where(grows, -rates, rates)
        groups = [(False, np.flatnonzero(~grows)), (True, np.flatnonzero(grows))]
        rates = rates if rates.imag.any() or self.terms.weights.imag.any() else rates.real
        return [(kind, picks, read_only(rates[picks])) for kind, picks in groups if len(picks)]

    def emit(self, points: Floats, columns: Floats) -> Array:
        """The states [column, term] of some sources, in long double for its range."""
        states = np.zeros((columns.shape[1], len(self.terms.rates)), np.clongdouble)
        for grows, picks, rates in self._groups():
            distances, order = _distances(
                points, self.ends[0] if grows else points[-(self.sign > 0)]
            )
            for state, column in zip(states, columns.T, strict=True):
                charges, power = np.zeros(len(distances)), math.frexp(np.abs(column).max())[1]
                np.ldexp(column[order], -power, out=charges[: len(points)])
                sums = np.zeros((len(rates), 2, loops.WIDTH), rates.dtype)
                loops.emit(distances, charges, rates, sums)
                state[picks] = sums.astype(np.clongdouble).sum(axis=(1, 2)) * np.ldexp(
                    np.longdouble(1), power
                )
        return states

    def carry(
        self, states: list[Array], anchors: Floats, counts: Array, places: Floats
    ) -> list[Array]:
        """For each place, the amplitudes from so many of the states. Those are in the direction of
        travel, and so are their anchors."""
        rates, grows = self.terms.rates.astype(np.clongdouble), self.terms.rates.real < 0
        fading, gap = (
            np.where(grows, 0, rates),
            math.fsum([self.terms.length, -max(self.ends), min(self.ends)]),
        )
        weights = self.terms.weights * np.exp(np.where(grows, rates, 0) * gap)
        at, totals = anchors.astype(np.longdouble), [0 * states[0]]
        for n, state in enumerate(states):
            totals.append(totals[-1] * np.exp(-fading * abs(at[n] - at[max(n - 1, 0)])) + state)
        pairs = zip(counts, places, strict=True)
        return [
            (totals[n] * weights * np.exp(-fading * abs(place - at[n - 1]))).astype(complex)
            for n, place in pairs
        ]

    def receive(self, points: Floats, amplitudes: Array) -> Array:
        """The sums [point, column] at a chunk of targets."""
        result = np.zeros((len(points), len(amplitudes)), float if self.terms.is_real else complex)
        for grows, picks, rates in self._groups() if amplitudes.any() else ():
            distances, order = _distances(
                points, self.ends[1] if grows else points[-(self.sign < 0)]
            )
            for column, row in zip(result.T, amplitudes[:, picks], strict=True):
                values = np.zeros(len(distances), rates.dtype)
                loops.receive(
                    distances, rates, (row if rates.dtype.kind == "c" else row.real).copy(), values
                )
                column[order] += (values.real if self.terms.is_real else values)[: len(points)]
        return result
