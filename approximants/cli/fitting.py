"""`approximants fit`: from the columns of a file to a sum, whether its times are even or not."""

import itertools
import math
import sys
from argparse import Namespace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np

from ..hankel.requests import MAX_SAMPLES, fit_samples
from ..hankel.uneven import MAX_UNEVEN_TERMS
from ..numerics.checks import EPSILON, AccuracyError, Floats
from ..numerics.files import decode, read_bytes
from ..sums.exp_sum import ExpSum
from .tables import Columns, read_columns

_MOST_BYTES = 500 * 10**6
ROUNDED = ", which the file has rounded"
_COARSEST = 0.35  # of a step: times that are rounded by more cannot show that they are even


def _units(times: list[Decimal]) -> Floats:
    """Of the last digit that each time was rounded to. Trailing zeros may have been dropped."""
    places = np.array([[time.adjusted(), time.as_tuple().exponent] for time in times])
    is_zero = np.array([not time for time in times])
    places[is_zero] = -999, 0
    digits = (places[:, 0] - places[:, 1]).max()
    return 10.0 ** np.clip(np.maximum(places[:, 0] - digits, places[~is_zero, 1].min()), -300, 300)


def _simplest(lower: float, upper: float) -> float:
    """The number between them with the fewest digits, as a decimal or as a fraction."""
    middle = (lower + upper) / 2
    scale = Fraction(10) ** math.floor(math.log10(middle))
    for digits in range(1, 18):
        fraction = (Fraction(middle) / scale).limit_denominator(int(10 ** ((digits - 1) / 2)) + 1)
        for guess in float(f"{middle:.{digits}g}"), float(fraction * scale):
            if lower <= guess <= upper:
                return guess
    return middle


def _even_grid(offsets: Floats, first: float, units: Floats) -> tuple[float, float] | None:
    """The offset and the step of an even grid that rounds to these times, if there is one."""
    counts = np.arange(len(offsets))
    rough = offsets[-1] / counts[-1]
    # Times that were added up, or held in binary, are off by more than their last digit.
    sizes = np.abs(first + offsets)
    is_single = units.max() < 1e-7 * sizes.max() and np.allclose(
        sizes.astype("f4"), sizes, 0, 0.51 * units
    )
    slack = 0.5001 * units + (2.0**-23 if is_single else 4 * EPSILON * len(offsets) ** 0.75) * sizes
    if np.abs(offsets - rough * counts).max() <= 8 * EPSILON * offsets[-1]:
        return 0.0, _simplest(rough * (1 - 2 * EPSILON), rough * (1 + 2 * EPSILON))
    slack = np.minimum(slack, _COARSEST / 2 * rough)
    # The grid starts at the first time, or else goes through 0.
    for origin, numbers in (0.0, counts), (-first, counts + round(first / rough)):
        with np.errstate(all="ignore"):
            ends = np.sort(
                [(offsets - origin + sign * slack) / numbers for sign in (-1, 1)], axis=0
            )
        if 0 < (lower := ends[0].max()) <= (upper := ends[1].min()):
            step = _simplest(lower, upper)
            return origin + numbers[0] * step, step
    step, start = np.polyfit(counts, offsets, 1)
    is_even = (np.abs(offsets - start - step * counts) <= 1.5 * slack).all()
    return (float(start), float(step)) if is_even else None


def _sorted(columns: Columns) -> tuple[list[Decimal], Floats]:
    times = list(map(Decimal, columns.times))
    if not 2 <= len(times) <= MAX_SAMPLES:
        raise ValueError(f"it must have from 2 to {MAX_SAMPLES} rows of numbers, not {len(times)}")
    order = sorted(range(len(times)), key=times.__getitem__)
    for a, b in itertools.pairwise(order):
        if times[a] == times[b]:
            raise ValueError(
                f"lines {columns.rows[a]} and {columns.rows[b]} have the same time, {times[a]}; "
                "remove one, or save the times with more digits"
            )
    return [times[n] for n in order], np.array(list(map(float, columns.values)))[order]


def _moved(s: ExpSum, by: float) -> ExpSum:
    """It was fitted from 0, so that large times, such as dates in seconds, cost no digits."""
    assert s.interval is not None and s._outline is not None
    origin = s.origin + by
    curve = s._outline.reshape(2, -1) + np.array([[by], [0]])
    weights = s.weights * np.exp(-s.exponents * ((origin - by) - s.origin))
    return ExpSum(weights, s.exponents, origin=origin)._describe(
        interval=(s.interval[0] + by, s.interval[1] + by), error=s.error, _outline=curve.ravel()
    )


def _is_plausible(s: ExpSum, offsets: Floats, values: Floats) -> bool:
    """A sum that swings between the points of the grid has fitted their wrong places."""
    miss = np.abs(s(offsets) - values).max()
    return bool(miss <= 2 * (s.error or 0) + np.abs(np.diff(values)).max() / 2)


def fit_file(options: Namespace) -> tuple[ExpSum, list[str]]:
    """Times that may be even ones, rounded, count as that unless they fit better as they stand."""
    try:
        is_piped = options.file == "-"
        data = (
            sys.stdin.buffer.read(_MOST_BYTES + 1)
            if is_piped
            else read_bytes(Path(options.file), _MOST_BYTES)
        )
        if len(data) > _MOST_BYTES:
            raise ValueError(f"it is larger than the limit of {_MOST_BYTES / 1e6:g} MB")
        columns = read_columns(
            decode(data, options.encoding), options.time, options.value, options.decimal
        )
        times, values = _sorted(columns)
        first, offsets = float(times[0]), np.array([float(time - times[0]) for time in times])
        if not (np.diff(offsets) > 0).all() or not 1e-100 < offsets[-1] < 1e100:
            raise ValueError("its times must span from 1e-100 to 1e100, and must differ in float64")
    except ValueError as error:
        raise ValueError(f"cannot read {options.file!r}: {error}") from None
    size = {"tol": options.tol, "terms": options.terms}
    fits: list[tuple[ExpSum, str]] = []
    refusal: AccuracyError | None = None
    is_settled = False
    if (grid := _even_grid(offsets, first, _units(times))) is not None:
        start, step = grid
        is_settled = (
            np.abs(start + step * np.arange(len(times)) - offsets).max() <= 1e-13 * offsets[-1]
        )
        how = f"even times, {step:.12g} apart" + ROUNDED * (not is_settled)
        try:
            even = fit_samples(values, step, **size)
            if is_settled or _is_plausible(even, offsets - start, values):
                fits.append((_moved(even, first + start), how))
        except AccuracyError as error:
            refusal = error
    if not is_settled and not (fits and (options.terms or 0) > MAX_UNEVEN_TERMS):
        try:
            fits.append((_moved(fit_samples(values, times=offsets, **size), first), "uneven times"))
        except AccuracyError as error:
            refusal = refusal or error
    if not fits:
        raise AccuracyError(f"{refusal}; raise --tol, or pass --terms")
    s, how = fits[0]
    other = fits[-1][0]
    if len(other) < len(s) if options.tol else 1.5 * (other.error or 0) < (s.error or 0):
        s, how = fits[-1]
    return s, [f"{len(times)} samples of {columns.names[1]} against {columns.names[0]}, at {how}"]
