"""A kernel as real terms that decay in the direction in which a sweep carries them.

A term that grows with the distance d, up to a weight A at d = L, is A exp(-t (L - d)). That is a
decaying term that has gone the other way round a circle of length L. So its sweep runs backwards
and *wraps* round from one end of the line to the other. What it adds before it wraps is not wanted,
and a term of opposite weight cancels that. The periodic kernels need nothing more.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array
from fastops.expansions.expansion import Sides

_TERMS_AT_ONCE = 128  # keeps the states below 32 bytes a node
_MANY_REAL_TERMS = 16  # They pay for a sweep of their own, in real arithmetic.


class LineTerms(NamedTuple):
    """The real part of a sum over the terms, for a target at a distance d right of its source:

        weights[0] exp(-rates d) + wraps[0] exp(-rates (L + d)) + wraps[1] exp(-rates (L - d))

    The rows swap for a target on the left.
    """

    rates: Array
    weights: Array
    wraps: Array
    diagonal: float  # the value at d = 0


def _batches(rates: Array, amounts: Array, diagonal: float) -> Iterator[LineTerms]:
    """The real part of the terms, in batches for one sweep each.

    The rows of `amounts` are the weights and then the wraps. Equal and conjugate rates become one.
    """
    is_lower = rates.imag < 0
    amounts = np.where(rates.imag == 0, amounts.real, np.where(is_lower, amounts.conj(), amounts))
    rates, slots = np.unique(np.where(is_lower, rates.conj(), rates), return_inverse=True)
    totals = np.zeros((len(rates), 4), complex)
    np.add.at(totals, slots, amounts.T)
    counts = totals.any(axis=1)
    rates, amounts = rates[counts], totals[counts].T
    if not len(rates) and diagonal:
        yield LineTerms(np.zeros(1), np.zeros((2, 1)), np.zeros((2, 1)), diagonal)
    is_real = rates.imag == 0
    is_apart = is_real & (is_real.all() or is_real.sum() >= _MANY_REAL_TERMS)
    for members, kind in (is_apart, np.real), (~is_apart, np.asarray):
        group = np.flatnonzero(members)
        for first in range(0, len(group), _TERMS_AT_ONCE):
            picks = group[first : first + _TERMS_AT_ONCE]
            rows = kind(amounts[:, picks])
            yield LineTerms(kind(rates[picks]), rows[:2], rows[2:], diagonal)
            diagonal = 0.0


def line_terms(sides: Sides, diagonal: complex) -> list[tuple[LineTerms, bool]]:
    """Batches that add up to sums of the length L, each with whether it is imaginary."""
    rates, imaginary = np.empty((2, 0), complex)
    amounts = np.empty((4, 0), complex)
    for sign, terms in sides.items():
        side, grows = int(sign < 0), terms.rates.real < 0
        is_wrapped = terms.rates.real * terms.length < -1  # A sweep can carry growth by a factor e.
        at_zero = terms.weights * np.exp(terms.rates * (terms.length * grows))
        rows = np.zeros((4, len(grows)), complex)
        rows[side], rows[1 - side] = at_zero * ~is_wrapped, -at_zero * is_wrapped
        rows[3 - side] = terms.weights * is_wrapped
        rates = np.append(rates, np.where(is_wrapped, -terms.rates, terms.rates))
        amounts = np.hstack([amounts, rows])
        imaginary = np.append(imaginary, np.full(len(grows), 0 if terms.is_real else -1j))
    batches = [(batch, False) for batch in _batches(rates, amounts, float(diagonal.real))]
    if all(s.is_real for s in sides.values()) and abs(diagonal.imag) <= 1e-15 * abs(diagonal):
        return batches
    imaginary_part = _batches(rates, amounts * imaginary, float(diagonal.imag))
    return batches + [(batch, True) for batch in imaginary_part]
