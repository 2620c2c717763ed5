"""`approximants fit`: from the columns of a file to a sum, whether its times are even or not."""

import itertools
import sys
from argparse import Namespace
from decimal import Decimal
from pathlib import Path

import numpy as np

from approximants._core.runtime.checks import AccuracyError, Floats
from approximants._core.runtime.files import decode, read_bytes
from approximants.fitting.samples import MAX_SAMPLES, fit_samples
from approximants.fitting.uneven import MAX_UNEVEN_TERMS
from approximants.results.exp_sum import ExpSum

from .reader.tables import Columns, read_columns
from .reader.times import even_grid, last_digits, window

_MOST_BYTES = 500 * 10**6
ROUNDED = ", which the file has rounded"


def _sorted(
    columns: Columns, first: float | None, last: float | None
) -> tuple[list[Decimal], Floats]:
    times = list(map(Decimal, columns.times))
    order = sorted(window(times, first, last), key=times.__getitem__)
    if not 2 <= len(order) <= MAX_SAMPLES:
        raise ValueError(f"it must have from 2 to {MAX_SAMPLES} rows of numbers, not {len(order)}")
    for a, b in itertools.pairwise(order):
        if times[a] == times[b]:
            raise ValueError(
                f"lines {columns.rows[a]} and {columns.rows[b]} have the same time, {times[a]}; "
                "remove one, save the times with more digits, or pass --step"
            )
    return [times[n] for n in order], np.array(list(map(float, columns.values)))[order]


def _moved(s: ExpSum, by: float) -> ExpSum:
    """It was fitted from 0, so that large times, such as dates in seconds, cost no digits."""
    assert s.interval is not None and s._outline is not None
    origin = s.origin + by
    curve = s._outline.reshape(2, -1) + np.array([[by], [0]])
    weights = s.weights * np.exp(-s.exponents * ((origin - by) - s.origin))
    return ExpSum(weights, s.exponents, origin=origin)._with_facts(
        interval=(s.interval[0] + by, s.interval[1] + by),
        error=s.error,
        norm=s.norm,
        _outline=curve.ravel(),
    )


def _is_plausible(s: ExpSum, offsets: Floats, values: Floats) -> bool:
    """A sum that swings between the points of the grid has fitted their wrong places."""
    miss = np.abs(s(offsets) - values).max()
    return bool(miss <= 2 * (s.error or 0) + np.abs(np.diff(values)).max() / 2)


def _misfit(s: ExpSum, offsets: Floats, values: Floats) -> float:
    """The root mean square, over the largest value. It is fair to fits in either norm."""
    return float(np.sqrt(np.mean(((s(offsets) - values) / (np.abs(values).max() or 1)) ** 2)))


def _read(options: Namespace) -> tuple[Columns, list[Decimal], Floats, Floats]:
    """The columns; and in order of time, the times, their offsets from the first and the values."""
    source = sys.stdin.buffer if options.file == "-" else Path(options.file)
    given = vars(options).get
    text = decode(read_bytes(source, _MOST_BYTES), options.encoding)
    columns = read_columns(
        text, options.time, options.value, options.decimal, given("step"), given("skip", 0)
    )
    times, values = _sorted(columns, given("from"), given("to"))
    offsets = np.array([float(time - times[0]) for time in times])
    if not (np.diff(offsets) > 0).all() or not 1e-100 < offsets[-1] < 1e100:
        raise ValueError("its times must span from 1e-100 to 1e100, and must differ in float64")
    return columns, times, offsets, values


def fit_file(options: Namespace) -> tuple[ExpSum, list[str]]:
    """Times that look like a rounded even grid are fitted both ways, and the better fit is kept."""
    try:
        columns, times, offsets, values = _read(options)
    except ValueError as error:
        raise ValueError(f"cannot read {options.file!r}: {error}") from None
    first = float(times[0])
    size = {"tol": options.tol, "terms": options.terms}
    fits: list[tuple[ExpSum, str, float]] = []
    refusal: AccuracyError | None = None
    is_exact = False
    if (grid := even_grid(offsets, first, last_digits(times))) is not None:
        start, step = grid
        is_exact = (
            np.abs(start + step * np.arange(len(times)) - offsets).max() <= 1e-13 * offsets[-1]
        )
        how = f"even times, {step:.12g} apart" + ROUNDED * (not is_exact)
        try:
            even = fit_samples(values, step, **size)
            if is_exact or _is_plausible(even, offsets - start, values):
                misfit = _misfit(even, step * np.arange(len(times), dtype=float), values)
                fits.append((_moved(even, first + start), how, misfit))
        except AccuracyError as error:
            refusal = error
    if not is_exact and not (fits and (options.terms or 0) > MAX_UNEVEN_TERMS):
        try:
            uneven = fit_samples(values, times=offsets, **size)
            fits.append((_moved(uneven, first), "uneven times", _misfit(uneven, offsets, values)))
        except AccuracyError as error:
            refusal = refusal or error
    if not fits:
        raise AccuracyError(f"{refusal}; raise --tol, or pass --terms")
    (s, how, misfit), (other, _, other_misfit) = fits[0], fits[-1]
    if len(other) < len(s) if options.tol else 1.5 * other_misfit < misfit:
        s, how, _ = fits[-1]
    return s, [f"{len(times)} samples of {columns.names[1]} against {columns.names[0]}, at {how}"]
