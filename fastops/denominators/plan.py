"""1 / (e1[i] + e2[j] + ...) as a short sum of products: Hackbusch (2019), section 2.3."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from approximants import AccuracyError, ExpSum, best_inverse
from approximants._core.compiler.machine import aligned_empty, read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import (
    EPSILON,
    Array,
    Floats,
    check_finite,
    check_tol,
    round_up,
)
from approximants._core.runtime.threads import check_workers, run_ranges
from fastops._shared.reciprocal import Interval, check_positive_sum, measure_reciprocal, widen
from fastops._shared.scaling import scaled

from . import moment_loops
from .moment_loops import BINS_PER_OCTAVE, SCRATCH

MAX_RATIO = 1e16  # of the denominators: 150 terms reach every tol on it
_LIMIT = 1e230
_MOST_TERMS = 1000
TASK = 2**17  # points
_SHORTEST_RUN = 64


def check_options(
    tol: float, approximant: ExpSum | None, workers: int | None
) -> tuple[float, ExpSum | None, int | None]:
    given = None if approximant is None else check_positive_sum(approximant)
    return check_tol(tol), given, check_workers(workers)


def _rounding(lengths: list[int], run: int, terms: int) -> float:
    """For plain sums of `run` points and of the terms, and for each index its exponentials."""
    return EPSILON * (sum(min(length, run) / 2 + 12 for length in lengths) + terms / 2 + 8)


def _series_error(approximant: ExpSum, least: float) -> float:
    """What the bins' polynomials leave out, relative to 1/x: each term's peak for x >= least."""
    radius, rates = 0.5 / BINS_PER_OCTAVE, approximant.exponents
    with np.errstate(all="ignore"):
        peaks = np.maximum(rates * least, (LANES + 1) / (1 - 2 * radius))
        logs = np.log(approximant.weights / rates) + (LANES + 1) * np.log(peaks)
        sizes = np.exp(logs - peaks * (1 - 2 * radius))
    return float(sizes.sum()) * radius**LANES / math.factorial(LANES)


def _extreme(energies: Mapping[str, Floats], choose: Callable[[Floats], Any], value: float) -> str:
    parts = [f"{name}[{int(choose(values))}]" for name, values in energies.items()]
    shown = parts if len(parts) <= 12 else [*parts[:8], "...", *parts[-3:]]
    return f"{' + '.join(shown)} is {value:g}"


def find_extent(name: str, values: Floats, workers: int | None) -> Interval:
    """The least and the largest of some values, which must be finite."""
    ends: list[Interval] = []

    def work(start: int, stop: int) -> None:
        ends.append((float(values[start:stop].min()), float(values[start:stop].max())))

    run_ranges(work, len(values), 2 * TASK, workers)
    if not all(math.isfinite(low) and math.isfinite(high) for low, high in ends):
        check_finite(name, values)
    return min(low for low, _ in ends), max(high for _, high in ends)


def _find_range(
    energies: Mapping[str, Floats], ranges: list[Interval]
) -> tuple[float, list[Interval], Interval]:
    """The denominators' sign; and with it taken out, each index's range and their own."""
    if max(max(-a, b) for a, b in ranges) > _LIMIT:
        raise ValueError(f"an energy is past the limit of {_LIMIT:g} in size; rescale them all")
    low, high = (math.fsum(ends) for ends in zip(*ranges, strict=True))

    def extremes() -> str:
        least = _extreme(energies, np.argmin, low)
        return least if low == high else f"{least}, and {_extreme(energies, np.argmax, high)}"

    if low <= 0 <= high:
        raise ValueError(
            f"the denominators {'cross' if low < 0 < high else 'reach'} zero: {extremes()}; they "
            "must all have one sign, so shift the energies or sum such terms on their own"
        )
    least, most = sorted([abs(low), abs(high)])
    if least < 1 / _LIMIT or most > MAX_RATIO * least:
        raise ValueError(
            f"a denominator is too close to zero: {extremes()}; the limits are {1 / _LIMIT:g}, and "
            f"{1 / MAX_RATIO:g} of the largest, so rescale the energies or sum that term on its own"
        )
    if low > 0:
        return 1.0, ranges, (least, most)
    return -1.0, [(-b, -a) for a, b in ranges], (least, most)


class Denominators:
    """The plan for a mapping of names to energies, none of them empty.

    Each index is shifted so that its least energy is an equal share of the least denominator. No
    exponential then exceeds 1, and the bins of all indices together are narrow against any
    denominator. A denominator's reciprocal is ``sum(weights * product of exp(-rates * x)) / unit``.
    """

    def __init__(
        self,
        energies: Mapping[str, Floats],
        tol: float,
        given: ExpSum | None,
        workers: int | None,
        ranges: list[Interval] | None = None,
    ) -> None:
        """It keeps no energies. Their `ranges` may be known already."""
        ranges = ranges or [find_extent(name, values, workers) for name, values in energies.items()]
        sign, ranges, interval = _find_range(energies, ranges)
        lengths, share = [len(values) for values in energies.values()], interval[0] / len(ranges)
        if given is not None and len(given) > _MOST_TERMS:
            raise ValueError(
                f"approximant has {len(given)} terms, and the limit is {_MOST_TERMS}; take one "
                "from best_inverse"
            )
        terms = 150 if given is None else len(given)
        floor = _rounding(lengths, _SHORTEST_RUN, terms)
        if tol < (least := round_up(floor + 8e-15)):
            raise AccuracyError(
                f"tol={tol:g} is below the rounding floor of float64 for these denominators; the "
                f"least is {least:g}"
            )
        if given is None:
            self.approximant = best_inverse(widen(interval), tol=(tol - floor) / 2, relative=True)
            error = self.approximant.error or 0.0
            error += _series_error(self.approximant, interval[0])
        else:
            self.approximant, series = given, _series_error(given, interval[0])
            error = measure_reciprocal(given, interval, tol, floor + series) + series
        # Longer runs of plain additions are faster, and take up the room that is left.
        self._run = _SHORTEST_RUN
        while self._run < TASK and error + _rounding(lengths, 2 * self._run, terms) <= tol:
            self._run *= 2
        self.error_bound = error + _rounding(lengths, self._run, terms)
        self.unit = sign * interval[0]
        self.weights = self.approximant.weights * interval[0]
        self._rates = self.approximant.exponents * share
        self._shifts = [(sign, low, 1 / share) for low, _ in ranges]
        # The loops take eight bins at a time, and may round a point into the next bin.
        tops = (math.frexp(((high - low) / share + 1) * (1 + 1e-9)) for low, high in ranges)
        self._bins = [
            LANES * (1 + int((power - 2 + 2 * leading) * BINS_PER_OCTAVE) // LANES)
            for leading, power in tops
        ]

    def gather(self, index: int, energies: Floats, columns: Floats, workers: int | None) -> Floats:
        """For a few real columns c, the sums [c, k] of the column times exp(-rates[k] * x)."""
        energies, terms = read_only(energies), len(self._rates)
        parts = np.empty((-(-len(energies) // TASK), columns.shape[1], terms))

        def work(start: int, stop: int) -> None:
            scratch = aligned_empty((SCRATCH,))
            moment_loops.gather(
                energies[start:stop],
                read_only(columns[start:stop].T),
                self._shifts[index],
                self._rates,
                self._run,
                parts[start // TASK],
                aligned_empty((3, self._bins[index] * LANES)),
                aligned_empty((2, terms * LANES)),
                scratch,
                scratch.view(np.int64),
            )

        run_ranges(work, len(energies), TASK, workers)
        with np.errstate(all="ignore"):  # NumPy adds pairwise only along contiguous memory.
            return np.ascontiguousarray(parts.transpose(1, 2, 0)).sum(axis=2)

    def factor(self, index: int, energies: Floats, vector: Array, workers: int | None) -> Array:
        """The k sums of one real or complex vector."""
        sums = self.gather(index, energies, vector[:, None].view(np.float64), workers)
        return np.ascontiguousarray(sums.T).view(vector.dtype)[:, 0]

    def contract(self, factors: Iterable[Array]) -> Any:
        """The sum over the terms. A product of many factors could overflow on the way."""
        leading, power = math.frexp(self.unit)
        product, power = self.weights / leading, -power
        for factor in factors:
            product = product * factor
            size = math.frexp(np.abs(product).max())[1]
            product, power = scaled(product, -size), power + size
        return scaled(product.sum(), power).item()

    def spread(
        self, index: int, energies: Floats, weights: Floats, columns: Array, workers: int | None
    ) -> bool:
        """Set each column c to sum(weights[c] * exp(-rates * x)). Returns whether all is finite."""
        energies, failures = read_only(energies), []
        series = aligned_empty((len(weights), self._bins[index] * LANES))
        moment_loops.expand(weights, self._rates, series, aligned_empty((LANES * LANES,)))

        def work(start: int, stop: int) -> None:
            scratch, target = aligned_empty((SCRATCH,)), columns[start:stop].T
            rows = target if target.flags.c_contiguous else np.empty(target.shape)
            shift, keys = self._shifts[index], scratch.view(np.int64)
            if not moment_loops.evaluate(energies[start:stop], shift, series, rows, scratch, keys):
                failures.append(start)
            if rows is not target:
                target[...] = rows

        run_ranges(work, len(energies), TASK, workers)
        return not failures
