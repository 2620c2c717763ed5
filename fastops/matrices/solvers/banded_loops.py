"""L D U factors of banded matrices, without pivoting, and cascades of solves with them.

For a bandwidth b, row r of a factorisation holds 1 / D[r], then L[r, r - j] for j = 1 to b, then
U[r - j, r] unless that is the same. b rows of zeros follow the last.

Each solve is two recurrences, in which every row waits for the one before. So the odd-numbered
matrices are factorised upside down. The back substitution of one then runs the same way as the
elimination of the next, and one pass overlaps the two.
"""

from typing import Any

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    imag,
    item,
    load,
    make_complex,
    prefetch,
    real,
    set_item,
    store,
    where,
)
from approximants._core.runtime.checks import Array, Floats
from fastops.matrices.forms.hermitian_loops import Rows

_AHEAD = 96  # rows; the recurrence holds up the processor's own prefetching


@jit
def fill_band(rows: Rows, places: Array, band: Array) -> None:
    """Entry (i, j) goes to band[i, b + j - i], after both are renumbered."""
    middle = band.shape[1] // 2
    for row in range(len(places)):
        i = item(places, row)
        for p in range(item(rows.starts, row), item(rows.starts, row + 1)):
            if item(rows.values, p) != 0:  # A stored zero may lie outside the band.
                j = item(places, item(rows.columns, p))
                set_item(band, (i, middle + j - i), item(rows.values, p))


@inline
def _size(z: Vector) -> Vector:
    return abs(real(z)) + abs(imag(z))


@inline
def _entry(bands: Array, shifts: Vector, flipped: Vector, row: int, offset: int) -> Vector:
    """Entry (row, row + offset) of H - shifts * M, or of that upside down in the flipped lanes."""
    middle, last = bands.shape[2] // 2, bands.shape[1] - 1
    top, bottom = (row, middle + offset), (last - row, middle - offset)
    upright = 1.0 - flipped
    entry = fma(flipped, item(bands, (0, *bottom)), upright * item(bands, (0, *top)))
    if len(bands) == 1:
        return entry - shifts * (1.0 if offset == 0 else 0.0)
    return entry - shifts * fma(
        flipped, item(bands, (1, *bottom)), upright * item(bands, (1, *top))
    )


@jit
def factorise(
    bands: Array,
    shifts: Array,
    odd: Floats,
    ring: Array,
    sums: Array,
    factors: Array,
    growth: Floats,
) -> None:
    """Factorise for up to `LANES` shifts at once, one in each lane.

    `bands` holds H, and M unless that is I. `ring` starts as zeros, and keeps the latest rows of
    the factors; its length is a power of two above b. `growth` gets the largest diagonal entry of
    |L| |D| |U| for each shift.
    """
    mode = flush_denormals()
    size, b, mask = bands.shape[1], bands.shape[2] // 2, len(ring) - 1
    upper = factors.shape[2] - 1 - b  # where U starts, less 1; 0 if it is the same as L
    s, flipped = load(shifts, 0, LANES), load(odd, 0, LANES)
    worst, latest = fill(flipped, 0.0), fill(s, 0.0)
    for r in range(size):
        pivot, bulk, now = _entry(bands, s, flipped, r, 0), fill(flipped, 0.0), r & mask
        for j in range(min(b, r), 0, -1):
            then = (r - j) & mask
            left = _entry(bands, s, flipped, r, -j)
            for m in range(min(b, r), j, -1):
                left = fma(
                    -load(sums, (0, m, 0), LANES), load(ring, (then, upper + m - j, 0), LANES), left
                )
            store(sums, (0, j, 0), left)
            inverse = latest if j == 1 else load(ring, (then, 0, 0), LANES)
            multiplier = left * inverse
            store(ring, (now, j, 0), multiplier)
            if upper:
                above = _entry(bands, s, flipped, r - j, j)
                for m in range(min(b, r), j, -1):
                    above = fma(
                        -load(sums, (1, m, 0), LANES), load(ring, (then, m - j, 0), LANES), above
                    )
                store(sums, (1, j, 0), above)
                multiplier = above * inverse
                store(ring, (now, upper + j, 0), multiplier)
            term = left * multiplier
            pivot -= term
            bulk += _size(term)
        bulk += _size(pivot)
        worst = where(bulk > worst, bulk, worst)
        u, v = real(pivot), imag(pivot)
        scale = 1.0 / fma(u, u, v * v)
        latest = make_complex(u * scale, -v * scale)
        store(ring, (now, 0, 0), latest)
        for lane in range(len(factors)):
            for slot in range(factors.shape[2]):
                set_item(factors, (lane, r, slot), item(ring, (now, slot, lane)))
    store(growth, 0, worst)
    restore_mode(mode)


@jit
def cascade(
    factors: Array,
    offsets: tuple[int, int],
    first: int,
    gains: Array,
    keep: float,
    repeats: int,
    work: Array,
    width: Any,
) -> None:
    """v = keep * v + gains[k] * solve(v), for the factorisations from `first` on.

    `work` holds v, the eliminated right side and the solution, each with b rows of zeros at both
    ends, and with a state in each of `width` lanes. `offsets` tells where L and U start in a row,
    less 1; swapping them transposes.
    """
    mode = flush_denormals()
    lower, upper = offsets
    b = work.shape[1] - factors.shape[1]
    size, count = factors.shape[1] - b, len(gains)
    v, eliminated, solution = work[0], work[1], work[2]
    for _ in range(repeats):
        for p in range(count + 1):
            step = 1 - 2 * ((first + p) % 2)
            i = b if step > 0 else b + size - 1
            old, new = factors[first + max(p - 1, 0)], factors[first + min(p, count - 1)]
            gain = gains[max(p - 1, 0)]
            x = y = fill(load(v, (i, 0), width), 0.0)
            for r in range(size):
                value = load(v, (i, 0), width)
                if p > 0:
                    back = size - 1 - r
                    rest = load(eliminated, (i, 0), width) * item(old, (back, 0))
                    for j in range(b, 1, -1):
                        known = load(solution, (i - j * step, 0), width)
                        rest = fma(-known, item(old, (back + j, upper + j)), rest)
                    x = fma(-x, item(old, (back + 1, upper + 1)), rest)
                    if b > 1:
                        store(solution, (i, 0), x)
                    value = fma(x, gain, value * keep)
                    store(v, (i, 0), value)
                if p < count:
                    prefetch(new, (r + _AHEAD, 0))
                    for j in range(b, 1, -1):
                        known = load(eliminated, (i - j * step, 0), width)
                        value = fma(-known, item(new, (r, lower + j)), value)
                    y = fma(-y, item(new, (r, lower + 1)), value)
                    store(eliminated, (i, 0), y)
                i += step
    restore_mode(mode)
