"""Steps that are short enough for the functions of a time-dependent Hamiltonian to be polynomials.

Comparing two steps with one sees a function only where it is sampled. So each step first samples it
up to both ends, and holds the interpolant against a survey of the whole time. That finds jumps,
kinks and pulses before any work is done on the state.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from approximants._core.runtime.checks import EPSILON, AccuracyError, Floats

from .drives import Drives

DEGREE = 8
_POINTS = -np.cos(np.linspace(0, np.pi, DEGREE + 1))
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, DEGREE))
_TO_POWERS = np.linalg.solve(np.vander(_POINTS), legendre.legvander(_POINTS, DEGREE))
_BLOCK = 2**12  # checks at a time
_MAX_ROUGH_STEPS, _MAX_ROUGH_RUNS = 60, 3  # in a row, and runs of that many


class Piece(NamedTuple):
    end: float
    middle: Floats  # the weights there; taking them out keeps a constant exact
    coefficients: Floats  # Legendre's, of the rest, with a column for each term
    error: float  # what the polynomials' misfit can do to a state
    times: Floats
    samples: Floats


class Resolver:
    """It spends `rate` of error for each unit of time, and `reserve` where that is too little."""

    def __init__(
        self, drives: Drives, norms: Floats, times: Floats, rate: float, reserve: float
    ) -> None:
        self._drives, self._norms, self._rate, self._reserve = drives, norms, rate, reserve
        self.surveys = {
            i: drive.survey(times, rate / 4 / norms[i], reserve / norms[i])
            for i, drive in drives.functions.items()
            if norms[i]
        }
        # what fits that were given up have sampled
        self._seen = np.empty(0), np.empty((0, len(norms)))
        self._rough_steps = self._rough_in_a_row = self._rough_runs = 0

    def _fit(self, start: float, end: float) -> Piece:
        times = start + (end - start) * (1 + _POINTS) / 2
        times[-1] = end
        samples = self._drives.sample(times)
        middle = samples[DEGREE // 2]
        coefficients = _TO_LEGENDRE @ (samples - middle)
        misfit = np.abs(coefficients[-2:]).sum(axis=0)
        powers, ends = _TO_POWERS @ coefficients, sorted((start, end))
        powers[-1] += middle

        def predict(checks: Floats, terms: int | slice) -> Floats:
            return (
                np.vander(2 * (checks - start) / (end - start) - 1, DEGREE + 1) @ powers[:, terms]
            )

        for i, survey in self.surveys.items():
            first, last = survey.times.searchsorted(ends).tolist()
            for block in range(first, last, _BLOCK):
                part = slice(block, min(block + _BLOCK, last))
                gaps = predict(survey.times[part], i) - survey.values[part]
                misfit[i] = max(misfit[i], np.abs(gaps).max())
        earlier, known = self._seen
        if (inside := (earlier > ends[0]) & (earlier < ends[1])).any():
            gaps = predict(earlier[inside], slice(None)) - known[inside]
            misfit = np.maximum(misfit, np.abs(gaps).max(axis=0))
        # No step removes the rounding of the values and of the times.
        h = abs(end - start)
        noise = np.abs(middle) + np.abs(coefficients[1]) * (min(2 * abs(end), 1e8 * h) / (h or 1))
        misfit = np.maximum(misfit - 8 * EPSILON * noise, 0)
        return Piece(end, middle, coefficients, h * float(misfit @ self._norms), times, samples)

    def _give_up(self, piece: Piece) -> float:
        """Keep its samples, of which one may be all that is known of a pulse."""
        times, samples = self._seen
        self._seen = np.append(times, piece.times), np.concatenate([samples, piece.samples])
        return piece.end

    def next_piece(self, start: float, end: float) -> Piece:
        """The step to `end`, or else nearly the longest one that is resolved."""
        allowance = self._reserve / max(self._rough_steps, 256) / 30**self._rough_runs

        def share(piece: Piece) -> float:
            return piece.error / (self._rate * abs(piece.end - start) + allowance)

        piece, too_far = self._fit(start, end), None
        while share(piece) > 1 and (halfway := (start + piece.end) / 2) not in (start, piece.end):
            too_far = self._give_up(piece)
            piece = self._fit(start, halfway)
        # A misfit that sets in at once is a jump or a kink. Go right up to it.
        while too_far is not None and share(piece) < 1e-3:
            if (halfway := (piece.end + too_far) / 2) in (piece.end, too_far):
                break
            trial = self._fit(start, halfway)
            piece, too_far = (piece, self._give_up(trial)) if share(trial) > 1 else (trial, too_far)
        return piece

    def accept(self, start: float, piece: Piece) -> None:
        excess = piece.error - self._rate * abs(piece.end - start)
        self._rough_in_a_row = self._rough_in_a_row + 1 if excess > 0 else 0
        if excess > 0:
            self._rough_steps += 1
            self._reserve = max(self._reserve - excess, 0.0)
        times, samples = self._seen
        ahead = (times - piece.end) * math.copysign(1, piece.end - start) > 0
        self._seen = times[ahead], samples[ahead]
        if self._rough_in_a_row > _MAX_ROUGH_STEPS:  # Shorter steps would land on a table's kinks.
            self._rough_runs, self._rough_in_a_row = self._rough_runs + 1, 0
        if self._rough_runs == _MAX_ROUGH_RUNS:
            raise AccuracyError(
                f"the functions of H are too noisy near t={start:.6g} for this tol; compute them "
                "in float64, smooth them, or raise tol"
            )
