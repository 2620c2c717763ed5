"""A kernel as terms that fade in the direction in which a sweep carries them.

A term that grows with the distance d, up to a weight A at d = L, is A exp(-t (L - d)). That is a
fading term that has gone the other way, round a circle of length L. So its sweep runs backwards,
*wraps* round from one end of the line to the other, and takes back what it gave on its first lap.
The periodic kernels need nothing more.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array
from approximants.fitting.hankel.anchored_sum import AnchoredSum

_TERMS_AT_ONCE = 128  # keeps the states below 32 bytes a node
_MANY_REAL_TERMS = 16  # They pay for a sweep of their own, in real arithmetic.


class LineTerms(NamedTuple):
    """The real part of a sum over the terms, for a target at a distance d right of its source:

        weights[0] exp(-rates d) + wraps[0] exp(-rates (L + d)) + wraps[1] exp(-rates (L - d))

    The rows swap for a target on the left. L is the span of the nodes plus `gap`.
    """

    rates: Array
    weights: Array
    wraps: Array
    gap: float
    diagonal: float  # the value at d = 0

    def batches(self) -> Iterator["LineTerms"]:
        """Parts that add up to this, each for one sweep."""
        if not len(self.rates) and self.diagonal:
            yield LineTerms(np.zeros(1), np.zeros((2, 1)), np.zeros((2, 1)), 0.0, self.diagonal)
        is_real, diagonal = self.rates.imag == 0, self.diagonal
        is_apart = is_real & (is_real.all() or is_real.sum() >= _MANY_REAL_TERMS)
        for group, kind in (
            (np.flatnonzero(is_apart), np.real),
            (np.flatnonzero(~is_apart), np.asarray),
        ):
            for first in range(0, len(group), _TERMS_AT_ONCE):
                picks = group[first : first + _TERMS_AT_ONCE]
                parts = (kind(part[..., picks]) for part in (self.rates, self.weights, self.wraps))
                yield LineTerms(next(parts), next(parts), next(parts), self.gap, diagonal)
                diagonal = 0.0


def _merged(rates: Array, amounts: Array, gap: float, diagonal: float) -> LineTerms:
    """Equal and conjugate rates become one. The rows of `amounts` are weights, then wraps."""
    is_lower = rates.imag < 0
    amounts = np.where(rates.imag == 0, amounts.real, np.where(is_lower, amounts.conj(), amounts))
    distinct, slots = np.unique(np.where(is_lower, rates.conj(), rates), return_inverse=True)
    totals = np.zeros((len(distinct), 4), complex)
    np.add.at(totals, slots, amounts.T)
    counts = totals.any(axis=1)
    return LineTerms(distinct[counts], totals[counts, :2].T, totals[counts, 2:].T, gap, diagonal)


def line_terms(
    sides: Sequence[tuple[int, AnchoredSum]], diagonal: complex, gap: float
) -> tuple[LineTerms, LineTerms]:
    """The real and imaginary parts of a kernel, from sums in the distance that all have length L.

    Each sum comes with its side: 0 for targets right of their source, and 1 for those left of it.
    """
    rates, amounts, imaginary = (
        [np.empty(0, complex)],
        [np.empty((4, 0), complex)],
        [np.empty(0, complex)],
    )
    for side, terms in sides:
        grows = terms.rates.real < 0
        is_wrapped = terms.rates.real * terms.length < -1  # Less growth is no more than a wiggle.
        at_zero = terms.weights * np.exp(terms.rates * (terms.length * grows))
        rows = np.zeros((4, len(grows)), complex)
        rows[side], rows[1 - side] = at_zero * ~is_wrapped, -at_zero * is_wrapped
        rows[3 - side] = terms.weights * is_wrapped
        rates.append(np.where(is_wrapped, -terms.rates, terms.rates))
        amounts.append(rows)
        imaginary.append(np.full(len(grows), 0 if terms.is_real else -1j))
    every, rows = np.concatenate(rates), np.hstack(amounts)
    is_real = all(terms.is_real for _, terms in sides) and abs(diagonal.imag) <= 1e-15 * abs(
        diagonal
    )
    return (
        _merged(every, rows, gap, float(diagonal.real)),
        _merged(
            every, rows * np.concatenate(imaginary), gap, 0.0 if is_real else float(diagonal.imag)
        ),
    )
