"""Steps that are short enough for the functions of a time-dependent Hamiltonian to be polynomials.

Comparing two steps with one sees a function only where it is sampled. So each step first samples it
up to both ends, and holds the interpolant against a survey of the whole time. That finds jumps,
kinks and pulses before any work is done on the state.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from approximants.numerics.checks import EPSILON, AccuracyError, Floats

from .drives import Drives

DEGREE = 8
_POINTS = -np.cos(np.linspace(0, np.pi, DEGREE + 1))
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, DEGREE))
_TO_POWERS = np.linalg.solve(np.vander(_POINTS), legendre.legvander(_POINTS, DEGREE))
_SURVEY = 4096
_MAX_ROUGH_STEPS = 300  # in a row


class Piece(NamedTuple):
    end: float
    middle: Floats  # the weights there; taking them out keeps a constant exact
    coefficients: Floats  # Legendre's, of the rest, with a column for each term
    error: float  # what the polynomials' misfit can do to a state


class Resolver:
    """It spends `rate` of error for each unit of time, and `reserve` where that is too little."""

    def __init__(
        self, drives: Drives, norms: Floats, horizon: float, rate: float, reserve: float
    ) -> None:
        self._drives, self._norms, self._rate, self._reserve = drives, norms, rate, reserve
        self._times = np.sort((np.arange(_SURVEY) + 0.5) * (horizon / _SURVEY))
        self.survey = drives.sample(self._times)
        self._rough_steps = self._rough_in_a_row = 0

    def _fit(self, start: float, end: float) -> Piece:
        half = (end - start) / 2
        times = start + half * (1 + _POINTS)
        times[-1] = end
        samples = self._drives.sample(times)
        middle = samples[DEGREE // 2]
        coefficients = _TO_LEGENDRE @ (samples - middle)
        misfit = np.abs(coefficients[-2:]).sum(axis=0)
        first, last = self._times.searchsorted(sorted((start, end)))
        if last > first:
            powers = np.vander((self._times[first:last] - start) / half - 1, DEGREE + 1)
            gaps = powers @ (_TO_POWERS @ coefficients) + middle - self.survey[first:last]
            misfit = np.maximum(misfit, np.abs(gaps).max(axis=0))
        # No step removes the rounding of the values and of the times.
        noise = np.abs(middle) + np.abs(coefficients[1]) * min(abs(end / half), 1e8)
        misfit = np.maximum(misfit - 8 * EPSILON * noise, 0)
        return Piece(end, middle, coefficients, 2 * abs(half) * float(misfit @ self._norms))

    def next_piece(self, start: float, end: float) -> Piece:
        """The step to `end`, or else nearly the longest one that is resolved."""
        grant = self._reserve / max(self._rough_steps, 256)

        def share(piece: Piece) -> float:
            return piece.error / (self._rate * abs(piece.end - start) + grant)

        piece, too_far = self._fit(start, end), None
        while share(piece) > 1 and (halfway := (start + piece.end) / 2) not in (start, piece.end):
            too_far, piece = piece.end, self._fit(start, halfway)
        # A misfit that sets in at once is a jump or a kink. Go right up to it.
        while too_far is not None and share(piece) < 1e-3:
            if (halfway := (piece.end + too_far) / 2) in (piece.end, too_far):
                break
            trial = self._fit(start, halfway)
            piece, too_far = (piece, halfway) if share(trial) > 1 else (trial, too_far)
        return piece

    def accept(self, start: float, piece: Piece) -> None:
        excess = piece.error - self._rate * abs(piece.end - start)
        self._rough_in_a_row = self._rough_in_a_row + 1 if excess > 0 else 0
        if excess > 0:
            self._rough_steps += 1
            self._reserve = max(self._reserve - excess, 0.0)
        if self._rough_in_a_row > _MAX_ROUGH_STEPS:
            raise AccuracyError(
                f"the functions of H are too noisy near t={start:.6g} for this tol; compute them "
                "in float64, smooth them, or raise tol"
            )
