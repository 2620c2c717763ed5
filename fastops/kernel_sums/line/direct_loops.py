"""Compiled direct sums for the power laws.

`signs` are the kernel's values at distance 1, for a source left and right of the target.
None stands for two ones, and saves a tenth of the time.
`powers` is the table for -alpha, or None for alpha = 1, which needs no power.
`screen` is (s, c) for a further factor (1 + c s |d|) exp(-s |d|), or None.
"""

from approximants._core.arithmetic.double_double import compensated
from approximants._core.arithmetic.elementary import PowerTable, exp, power
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    item,
    lane_numbers,
    load,
    shift_bits,
    store,
    total,
    where,
)
from approximants._core.runtime.checks import Array, Floats

from .sweeps.leaves import Leaves
from .sweeps.sweep import Signs

WIDTH = 2 * LANES
_RUN = 64  # plain additions in a row; their sums are then added with compensation
Powers = PowerTable | None
Screen = tuple[float, float] | None


@inline
def _power(d: Vector, powers: Powers, signs: Signs | None) -> Vector:
    size = where(d == 0.0, 0.0, 1.0 / abs(d)) if powers is None else power(d, powers)
    if signs is None:
        return size
    return size * where(d > 0.0, signs[0], signs[1])


@inline
def _kernel(d: Vector, powers: Powers, screen: Screen, signs: Signs | None) -> Vector:
    if screen is None:
        return _power(d, powers, signs)
    depth = abs(d) * screen[0]
    depth = where(depth > 800.0, 800.0, depth)
    return _power(d, powers, signs) * (fma(depth, screen[1], 1.0) * exp(-depth))


@inline
def _clear(partial: Floats) -> None:
    for part in range(3):
        for row in range(partial.shape[1]):
            store(partial, (part, row, 0), fill(lane_numbers(WIDTH), 0.0))


@inline
def _end_run(partial: Floats) -> None:
    """Move the running sums, partial[0], to partial[1], whose low parts are in partial[2]."""
    for row in range(partial.shape[1]):
        high, low = load(partial, (1, row, 0), WIDTH), load(partial, (2, row, 0), WIDTH)
        high, low = compensated(high, load(partial, (0, row, 0), WIDTH), low)
        store(partial, (0, row, 0), fill(high, 0.0))
        store(partial, (1, row, 0), high)
        store(partial, (2, row, 0), low)


@jit
def sum_across_targets(
    targets: Floats,
    sources: Floats,
    charges: Floats,
    windows: Array,
    powers: Powers,
    screen: Screen,
    signs: Signs | None,
    partial: Floats,
    sums: Floats,
    base: int,
) -> None:
    """Add direct sums to `sums`, which begin at target `base`. The targets fill the lanes.

    Each row of `windows` is a range of up to `WIDTH` targets, and the range of their sources.
    A kernel value serves all rows of `charges`.
    """
    for window in range(len(windows)):
        start, stop, low, high = (
            windows[window, 0],
            windows[window, 1],
            windows[window, 2],
            windows[window, 3],
        )
        x = load(targets, start, WIDTH)
        _clear(partial)
        for run in range(low, high, _RUN):
            for j in range(run, min(run + _RUN, high)):
                values = _kernel(x - item(sources, j), powers, screen, signs)
                for row in range(len(charges)):
                    old = load(partial, (0, row, 0), WIDTH)
                    store(partial, (0, row, 0), fma(values, item(charges, (row, j)), old))
            _end_run(partial)
        for row in range(len(charges)):
            new = where(lane_numbers(WIDTH) < stop - start, load(partial, (1, row, 0), WIDTH), 0.0)
            store(sums, (row, start - base), load(sums, (row, start - base), WIDTH) + new)


@jit
def sum_across_sources(
    targets: Floats,
    sources: Floats,
    charges: Floats,
    low: int,
    high: int,
    powers: Powers,
    screen: Screen,
    signs: Signs | None,
    partial: Floats,
    sums: Floats,
) -> None:
    """Write the sums over the sources low:high, which fill the lanes: for a few targets."""
    for i in range(sums.shape[1]):
        _clear(partial)
        for run in range(low, high, _RUN * WIDTH):
            for j in range(run, min(run + _RUN * WIDTH, high), WIDTH):
                values = _kernel(targets[i] - load(sources, j, WIDTH), powers, screen, signs)
                for row in range(len(charges)):
                    old = load(partial, (0, row, 0), WIDTH)
                    store(partial, (0, row, 0), fma(values, load(charges, (row, j), WIDTH), old))
            _end_run(partial)
        for row in range(len(charges)):
            sums[row, i] = total(load(partial, (1, row, 0), WIDTH))


@inline
def _merge(a: tuple[Vector, Vector], b: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    """The sum of two fractions (numerator, denominator)."""
    return fma(a[0], b[1], b[0] * a[1]), a[1] * b[1]


@inline
def _two_fractions(
    x: Vector, scale: Vector, y: Floats, charges: Floats, j: int
) -> tuple[Vector, Vector]:
    a, b = fma(scale, -item(y, j), x), fma(scale, -item(y, j + 1), x)
    return fma(b, item(charges, j), a * item(charges, j + 1)), a * b


@inline
def _eight_fractions(x: Vector, scale: Vector, y: Floats, charges: Floats, j: int) -> Vector:
    """sum(charge / (x - scale * y)) over eight sources, with one division in place of eight."""
    low = _merge(
        _two_fractions(x, scale, y, charges, j), _two_fractions(x, scale, y, charges, j + 2)
    )
    high = _merge(
        _two_fractions(x, scale, y, charges, j + 4), _two_fractions(x, scale, y, charges, j + 6)
    )
    numerator, denominator = _merge(low, high)
    return numerator / denominator


@inline
def _own_fractions(
    x: Vector, scale: Vector, y: Floats, charges: Floats, start: int, signs: Signs
) -> Vector:
    """The same for the targets themselves as sources, each leaving itself out."""
    lanes = lane_numbers(LANES)
    fraction = fill(x, 0.0), fill(x, 1.0)
    for j in range(LANES):
        sign = where(lanes == j, 0.0, where(lanes > j, signs[0], -signs[1]))
        d = where(lanes == j, 1.0, fma(scale, -item(y, start + j), x))
        fraction = _merge(fraction, (sign * item(charges, start + j), d))
    return fraction[0] / fraction[1]


@jit
def add_near_inverse(
    x: Floats, charges: Floats, leaves: Leaves, first: int, stop: int, signs: Signs, sums: Floats
) -> None:
    """Add the near pairs of the leaves first:stop for 1/d or 1/|d|.

    A division takes as long as thirty other operations, so eight fractions are brought to one
    denominator first, at four operations each.
    """
    base, lanes = item(leaves.starts, first), lane_numbers(LANES)
    for leaf in range(first, stop):
        low, high = (
            item(leaves.starts, item(leaves.first_near, leaf)),
            item(leaves.starts, item(leaves.last_near, leaf) + 1),
        )
        # A power of two brings the distances below 2**61. Unless the window comes close to 0,
        # the spacing of floats keeps them above 2**-5, so that products of eight are safe.
        extent = item(x, high - 1) - item(x, low)
        is_safe = 0 < extent < 2.0**12 * max(item(x, low), -item(x, high - 1))
        scale = 2.0**60 / shift_bits(shift_bits(fill(lanes, extent), -52), 52)
        for start in range(item(leaves.starts, leaf), item(leaves.starts, leaf + 1), LANES):
            targets, result = load(x, start, LANES), fill(lanes, 0.0)
            done = start, start
            if is_safe and start + LANES <= high:
                done = low + (start - low) % LANES, high - (high - start) % LANES
                scaled, left, right = targets * scale, result, result
                for j in range(done[0], start, LANES):
                    left += _eight_fractions(scaled, scale, x, charges, j)
                for j in range(start + LANES, done[1], LANES):
                    right += _eight_fractions(scaled, scale, x, charges, j)
                own = _own_fractions(scaled, scale, x, charges, start, signs)
                result = fma(left, signs[0], fma(right, -signs[1], own)) * scale
            for rest in range(low, done[0]), range(done[1], high):
                for j in rest:
                    result = fma(
                        _power(targets - item(x, j), None, signs), item(charges, j), result
                    )
            result = where(lanes < item(leaves.starts, leaf + 1) - start, result, 0.0)
            store(sums, start - base, load(sums, start - base, LANES) + result)
