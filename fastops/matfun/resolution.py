"""Steps that are short enough for the functions of a time-dependent Hamiltonian to be polynomials.

Comparing two steps with one sees a function only where it is sampled. So each step first samples it
up to both ends, and holds the interpolant against a survey of the whole time. That finds jumps,
kinks and pulses before any work is done on the state.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from approximants.numerics.checks import EPSILON, AccuracyError, Floats

from .drives import Drives

DEGREE = 8
_POINTS = -np.cos(np.linspace(0, np.pi, DEGREE + 1))
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_POINTS, DEGREE))
_TO_POWERS = np.linalg.solve(np.vander(_POINTS), legendre.legvander(_POINTS, DEGREE))
_SURVEY, _FINEST_SURVEY = 4099, 5e5  # A prime does not fall in step with a train of pulses.
_MAX_ROUGH_STEPS, _MAX_STRIKES = 60, 3  # in a row, and runs of that many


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
        self, drives: Drives, norms: Floats, horizon: float, rate: float, reserve: float
    ) -> None:
        self._drives, self._norms, self._rate, self._reserve = drives, norms, rate, reserve
        self._times, self.survey = self._take_survey(horizon)
        self._seen = np.empty(0), self.survey[:0]  # what fits that were given up have sampled
        self._rough_steps = self._rough_in_a_row = self._strikes = 0

    def _take_survey(self, horizon: float) -> tuple[Floats, Floats]:
        """It is refined while a single sample hits a pulse, whose fellows none may have hit."""
        count = _SURVEY
        while True:
            times = np.sort((np.arange(count) + 0.5) * (horizon / count))
            values = self._drives.sample(times)
            middle = values[2:-2]
            near, far = (
                np.abs(values[2 - k : count - 2 - k] + values[2 + k : count - 2 + k] - 2 * middle)
                for k in (1, 2)
            )
            is_peak = (values[1:-3] - middle) * (values[3:-1] - middle) > 0
            counts = near * self._norms * abs(horizon) / count > self._reserve
            if count > _FINEST_SURVEY or not (is_peak & counts & (near > 0.75 * far)).any():
                return times, values
            count *= 3

    def _fit(self, start: float, end: float) -> Piece:
        times = start + (end - start) * (1 + _POINTS) / 2
        times[-1] = end
        samples = self._drives.sample(times)
        middle = samples[DEGREE // 2]
        coefficients = _TO_LEGENDRE @ (samples - middle)
        misfit = np.abs(coefficients[-2:]).sum(axis=0)
        first, last = self._times.searchsorted(sorted((start, end)))
        earlier, known = self._seen
        inside = (earlier > min(start, end)) & (earlier < max(start, end))
        if last > first or inside.any():
            checks = np.append(self._times[first:last], earlier[inside])
            powers = np.vander(2 * (checks - start) / (end - start) - 1, DEGREE + 1)
            gaps = powers @ (_TO_POWERS @ coefficients) + middle
            gaps -= np.concatenate([self.survey[first:last], known[inside]])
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
        grant = self._reserve / max(self._rough_steps, 256) / 30**self._strikes

        def share(piece: Piece) -> float:
            return piece.error / (self._rate * abs(piece.end - start) + grant)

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
            self._strikes, self._rough_in_a_row = self._strikes + 1, 0
        if self._strikes == _MAX_STRIKES:
            raise AccuracyError(
                f"the functions of H are too noisy near t={start:.6g} for this tol; compute them "
                "in float64, smooth them, or raise tol"
            )
