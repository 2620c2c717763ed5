"""Compiled loops between points x >= 1 and the sums of exp(-rate * x) over them.

Each octave of x is cut into 64 bins, which the leading bits of a float name. Within a bin every
exponential that counts is a polynomial of degree 7 to rounding, so one vector holds all that a
point adds to its bin, and only the bins' centres need exponentials.

Bins need no order of the points. The sweeps' series do, and sorting takes twenty times as long as
`gather`.

A `shift` (sign, least, scale) takes an energy e to x = (sign * e - least) * scale + 1.
"""

from approximants._core.arithmetic.double_double import compensated
from approximants._core.arithmetic.elementary import exp
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    item,
    lane_numbers,
    load,
    mantissa,
    prefetch,
    set_item,
    shift_bits,
    store,
    total,
    transpose,
)
from approximants._core.runtime.checks import Array, Floats

BINS_PER_OCTAVE = 64
_DROP, _RESTORE = -46, 46  # shifts by the bits of a float that lie below the name of its bin
_FIRST_KEY = 1023 * BINS_PER_OCTAVE
# The parts of `scratch`. `keys` is the same memory as integers.
_KEYS, _TAIL, _ROWS, _COLUMNS, SCRATCH = 0, 8, 16, 80, 144

Shift = tuple[float, float, float]


@inline
def _load_padded(row: Floats, start: int, filler: float, scratch: Floats) -> Vector:
    prefetch(row, start + 512)
    if start + LANES <= len(row):
        return load(row, start, LANES)
    for i in range(LANES):
        set_item(scratch, _TAIL + i, item(row, start + i) if start + i < len(row) else filler)
    return load(scratch, _TAIL, LANES)


@inline
def _locate(energies: Floats, start: int, shift: Shift, scratch: Floats) -> Vector:
    """Leave the bins of eight points in the keys; return their offsets, in units of the octave."""
    energy = _load_padded(energies, start, item(energies, start), scratch)
    x = fma(fma(energy, shift[0], -shift[1]), shift[2], 1.0)
    store(scratch, _KEYS, shift_bits(x, _DROP))
    leading = mantissa(x)
    return leading - shift_bits(shift_bits(leading, _DROP), _RESTORE) - 0.5 / BINS_PER_OCTAVE


@inline
def _place(keys: Array, lane: int) -> int:
    return (item(keys, _KEYS + lane) - _FIRST_KEY) * LANES


@inline
def _add_points(
    values: Vector, offsets: Vector, moments: Floats, scratch: Floats, keys: Array
) -> None:
    for degree in range(LANES):
        store(scratch, _ROWS + degree * LANES, values)
        values *= offsets
    transpose(scratch, _ROWS, LANES, scratch, _COLUMNS, LANES)
    differences = 0
    for lane in range(1, LANES):
        differences |= item(keys, _KEYS + lane) ^ item(keys, _KEYS)
    if differences:
        for lane in range(LANES):
            place, row = _place(keys, lane), load(scratch, _COLUMNS + lane * LANES, LANES)
            store(moments, place, load(moments, place, LANES) + row)
    else:  # Sorted points share a bin, and each would wait for the store of the last.
        row = load(scratch, _COLUMNS, LANES)
        for lane in range(1, LANES):
            row += load(scratch, _COLUMNS + lane * LANES, LANES)
        store(moments, _place(keys, 0), load(moments, _place(keys, 0), LANES) + row)


@inline
def _add_compensated(sums: Floats, place: int, term: Vector) -> None:
    """The high parts are in sums[0], and the low parts in sums[1]."""
    high, low = compensated(load(sums, (0, place), LANES), term, load(sums, (1, place), LANES))
    store(sums, (0, place), high)
    store(sums, (1, place), low)


@inline
def _clear(array: Floats) -> None:
    for place in range(0, len(array), LANES):
        store(array, place, fill(lane_numbers(LANES), 0.0))


@inline
def _centres(first_bin: int) -> tuple[Vector, float]:
    """Of eight bins, in units of their octave; and that octave."""
    lanes = lane_numbers(LANES) + (first_bin % BINS_PER_OCTAVE + 0.5)
    return fma(lanes, 1 / BINS_PER_OCTAVE, 1.0), 2.0 ** (first_bin // BINS_PER_OCTAVE)


@inline
def _add_bins(moments: Floats, first_bin: int, rates: Floats, sums: Floats, rows: Floats) -> None:
    transpose(moments, first_bin * LANES, LANES, rows, 0, LANES)
    size = abs(load(rows, 0, LANES))
    for degree in range(1, LANES):
        size += abs(load(rows, degree * LANES, LANES))
    if total(size) == 0:
        return
    centres, octave = _centres(first_bin)
    for term in range(len(rates)):
        slope = max(-item(rates, term) * octave, -1e3)
        series = load(rows, (LANES - 1) * LANES, LANES)
        for degree in range(LANES - 1, 0, -1):
            series = fma(series, slope * (1 / degree), load(rows, (degree - 1) * LANES, LANES))
        _add_compensated(sums, term * LANES, series * exp(centres * slope))


@jit
def gather(
    energies: Floats,
    values: Floats,
    shift: Shift,
    rates: Floats,
    run: int,
    result: Floats,
    moments: Floats,
    sums: Floats,
    scratch: Floats,
    keys: Array,
) -> None:
    """result[c, k] = sum(values[c] * exp(-rates[k] * x)), with `run` plain additions in a row.

    `moments` has three rows of a vector for each bin, and `sums` two of a vector for each rate.
    """
    fresh, zero = moments[2], fill(lane_numbers(LANES), 0.0)
    for column in range(len(values)):
        row = values[column]
        for part in range(3):
            _clear(moments[part])
        for first in range(0, len(energies), run):
            for start in range(first, min(first + run, len(energies)), LANES):
                offsets = _locate(energies, start, shift, scratch)
                _add_points(_load_padded(row, start, 0.0, scratch), offsets, fresh, scratch, keys)
            for place in range(0, len(fresh), LANES):
                _add_compensated(moments, place, load(fresh, place, LANES))
                store(fresh, place, zero)
        for part in range(2):
            _clear(sums[part])
        for first_bin in range(0, len(fresh) // LANES, LANES):
            _add_bins(moments[0], first_bin, rates, sums, scratch)
        for term in range(len(rates)):
            set_item(result, (column, term), total(load(sums, (0, term * LANES), LANES)))


@jit
def expand(weights: Floats, rates: Floats, series: Floats, rows: Floats) -> None:
    """For each bin, the Taylor series of sum(weights[c] * exp(-rates * x)), into series[c]."""
    for column in range(len(weights)):
        for first_bin in range(0, series.shape[1] // LANES, LANES):
            centres, octave = _centres(first_bin)
            _clear(rows)
            for term in range(len(rates)):
                slope = max(-item(rates, term) * octave, -1e3)
                value = exp(centres * slope) * item(weights, (column, term))
                for degree in range(LANES):
                    store(rows, degree * LANES, load(rows, degree * LANES, LANES) + value)
                    value *= slope * (1 / (degree + 1))
            transpose(rows, 0, LANES, series[column], first_bin * LANES, LANES)


@jit
def evaluate(
    energies: Floats, shift: Shift, series: Floats, result: Floats, scratch: Floats, keys: Array
) -> bool:
    """result[c] = the series of `expand` at the points. Returns whether all is finite."""
    nan_if_bad = fill(lane_numbers(LANES), 0.0)
    for column in range(len(series)):
        for start in range(0, len(energies), LANES):
            offsets = _locate(energies, start, shift, scratch)
            for lane in range(LANES):
                row = load(series, (column, _place(keys, lane)), LANES)
                store(scratch, _ROWS + lane * LANES, row)
            transpose(scratch, _ROWS, LANES, scratch, _COLUMNS, LANES)
            value = load(scratch, _COLUMNS + (LANES - 1) * LANES, LANES)
            for degree in range(LANES - 2, -1, -1):
                value = fma(value, offsets, load(scratch, _COLUMNS + degree * LANES, LANES))
            nan_if_bad = fma(value, 0.0, nan_if_bad)
            if start + LANES <= len(energies):
                store(result, (column, start), value)
            else:
                store(scratch, _TAIL, value)
                for lane in range(len(energies) - start):
                    set_item(result, (column, start + lane), item(scratch, _TAIL + lane))
    return total(nan_if_bad) == 0
