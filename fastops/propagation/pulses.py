"""A dense search for pulses in one function of a time-dependent Hamiltonian.

The time is cut into cells, and each is sampled many times. Where a low polynomial explains a cell's
samples, nothing hides there, and they are dropped. The rest are kept, for the steps to match.

An even survey hits every pulse that is wider than its spacing. So it is refined until it resolves
each pulse that has shown up, either in it or beside a time that the user asked for.

`approximants._core.sampling` does a like search for fits, but refines only around one feature. Of
50 pulses that each last 1e-7 of the time, it finds 25 and this search finds all.
"""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats

CELLS = 4099  # Primes do not fall in step with a train of pulses.
_ARRAY_POINTS, _SCALAR_POINTS = 251, 31  # in a cell
_REFINEMENTS = 1, 4, 16, 64
_DEGREE = 5
_BLOCK = 2**15  # samples at a time, which stay in cache
_LEAST_PROBES = 4000  # beside the requested times, in all
_MOST_KEPT = 2**22
_NOISY = 0.02  # With a greater share of lone peaks, the steps cannot miss them.
_FIRST_SECONDS, _MOST_SECONDS = 3.0, 20.0  # what a costly function may take

Sampler = Callable[[Floats], Floats]


class DriveSurvey(NamedTuple):
    times: Floats  # rising; those at which the steps must be checked
    values: Floats
    mean_size: float  # of the function
    spacing: float
    chance_hit: float | None  # the time of a pulse that the finest survey hit only by chance


@functools.lru_cache(8)
def _polynomials(points: int) -> Floats:
    """Orthonormal columns, on a cell."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, points), _DEGREE + 1))[0]


def _lone_peaks(values: Floats, least: float) -> Array:
    """The indices of samples that stand out from both neighbours, as far as from the next two."""
    middle = values[2:-2]
    left, right = values[1:-3] - middle, values[3:-1] - middle
    near, far = np.abs(left + right), np.abs(values[:-4] + values[4:] - 2 * middle)
    peaks = np.flatnonzero((left * right > 0) & (near > least) & (near > 0.75 * far)) + 2
    # The top of a jump on a slope stands out on one side only.
    drops = np.abs(values[np.add.outer([-2, 2], peaks)] - values[peaks])
    return peaks[drops.min(axis=0) > drops.max(axis=0) / 4]


class Surveyor:
    """A misfit of `height` counts on any length of time, and one of `area` counts by itself."""

    def __init__(
        self, sample: Sampler, takes_arrays: bool, times: Floats, height: float, area: float
    ) -> None:
        self._sample, self._height, self._area = sample, height, area
        self._points = _ARRAY_POINTS if takes_arrays else _SCALAR_POINTS
        self._requested, self._horizon = np.append(0.0, times), float(times[-1])

    def _even(self, indices: Array, count: int) -> Floats:
        return (indices + 0.5) * (self._horizon / count)

    def _scan(self, cells: int, points: int) -> tuple[Floats, Floats, Floats, bool]:
        """The rough cells' times and values, the times of lone peaks, and whether room ran out."""
        count, basis, step = cells * points, _polynomials(points), _BLOCK // points
        least = self._area * count / abs(self._horizon)
        kept, size = [], 0
        for first in range(0, cells, step):
            # Two more samples on each side tell a peak at the block's edge.
            start, stop = first * points, min(first + step, cells) * points
            times = self._even(np.arange(start - 2, stop + 2).clip(0, count - 1), count)
            values = self._sample(times)
            peaks = times[_lone_peaks(values, least)]
            times, values = times[2:-2].reshape(-1, points), values[2:-2].reshape(-1, points)
            changes = values - values[:, :1]
            misfit = np.abs(changes - changes @ basis @ basis.T).max(axis=1)
            # A time is rounded, and so is what a function makes of it.
            slopes = np.abs(changes[:, -1]) * (first + step)
            is_rough = misfit > self._height + 16 * EPSILON * (np.abs(values[:, 0]) + slopes)
            is_rough |= points < 2 * _DEGREE
            size += points * int(is_rough.sum())
            is_rough &= size <= _MOST_KEPT
            kept.append((times[is_rough].ravel(), values[is_rough].ravel(), peaks))
        times, values, peaks = map(np.concatenate, zip(*kept, strict=True))
        return times, values, peaks, size > _MOST_KEPT

    def _probes(self, count: int) -> tuple[Floats, Floats]:
        """Times ever closer to the requested ones, where pulses are likeliest; and how close."""
        requested = self._requested[:: len(self._requested) // count + 1]
        each = min(max(count // (2 * len(requested)), 1), 40)
        offsets = abs(self._horizon) * np.geomspace(1e-12, 1e-5, each)
        times = np.add.outer(requested, np.append(offsets, -offsets)).ravel()
        distances = np.tile(offsets, 2 * len(requested))
        gaps = np.diff(requested)
        times = np.append(times, requested[:-1] + 0.382 * gaps)
        is_inside = (times / self._horizon > 0) & (times / self._horizon < 1)
        return times[is_inside], np.append(distances, np.abs(gaps))[is_inside]

    def _unseen(self, times: Floats, values: Floats, widths: Floats, count: int) -> Array:
        """Which of these samples lie far outside what the even ones around them suggest."""
        nearest = np.floor(times / self._horizon * count - 0.5).clip(1, count - 3)
        around = self._sample(self._even(np.add.outer(nearest, np.arange(-1, 3)).ravel(), count))
        lowest, highest = (f(around.reshape(-1, 4), axis=1) for f in (np.min, np.max))
        excess = np.maximum(values - highest, lowest - values) - 2 * (highest - lowest)
        return np.flatnonzero(
            (excess * widths > self._area) & (excess > 64 * EPSILON * abs(values))
        )

    def run(self, centres: Floats, seconds: float) -> DriveSurvey:
        """From the values in the middle of each cell, which took this many `seconds` in all.

        Only a costly function is sampled less for that.
        """
        points = int(min(self._points, max(_FIRST_SECONDS / (seconds or 1e-9), 1)))
        kept = [(self._even(np.arange(CELLS), CELLS), centres)]
        probes, widths = self._probes(max(CELLS * points // 4, _LEAST_PROBES))
        probed, began = self._sample(probes), time.thread_time()
        is_chance = np.zeros(len(probes), bool)  # whether it is an earlier survey's lone peak
        for refinement in _REFINEMENTS:
            count = CELLS * refinement * points
            times, values, peaks, is_full = self._scan(CELLS * refinement, points)
            peaks = peaks if len(peaks) <= _NOISY * count else peaks[:0]
            unseen = self._unseen(probes, probed, widths, count)
            kept += [(times, values), (probes[unseen], probed[unseen])]
            probes = np.append(probes[unseen], peaks)
            probed = np.append(probed[unseen], self._sample(peaks) if len(peaks) else [])
            widths = np.append(widths[unseen], np.full(len(peaks), abs(self._horizon) / count))
            is_chance = np.append(is_chance[unseen], np.ones(len(peaks), bool))
            is_spent = is_full or 4 * (time.thread_time() - began) > _MOST_SECONDS
            if is_spent or not len(probes):
                break
        times, values = map(np.concatenate, zip(*kept, strict=True))
        order, chance_hit = np.argsort(times), next(iter(probes[is_chance].tolist()), None)
        return DriveSurvey(
            times[order],
            values[order],
            float(np.abs(centres).mean()),
            abs(self._horizon) / count,
            chance_hit,
        )
