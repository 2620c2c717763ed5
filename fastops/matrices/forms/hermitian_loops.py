"""Loops over a matrix in compressed rows, whose columns are sorted and distinct."""

from typing import NamedTuple

from approximants._core.arithmetic.double_double import add, multiply, spread
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import Vector, fill, fma, item, load, store
from approximants._core.runtime.checks import Array, Floats

RUN = 128  # the most plain additions in a row; with equal terms, their errors all have one sign


class Rows(NamedTuple):
    starts: Array
    columns: Array
    values: Array


@inline
def _size(value: complex) -> float:
    """Entries are limited to sizes whose squares are safe, so this needs no `hypot`."""
    if value.imag == 0:
        return abs(value.real)
    return (value.real * value.real + value.imag * value.imag) ** 0.5


@jit
def inspect(rows: Rows, cursors: Array, diagonal: Floats, radii: Floats, skews: Floats) -> int:
    """Add up Gershgorin's discs, and the rows of |H - H^H|. Returns the bandwidth.

    `cursors` starts as `rows.starts`, and follows the mirror images of the entries above the
    diagonal. An entry below it that no cursor has matched by the time of its row has no image.
    """
    starts, columns, values = rows
    bandwidth = 0
    for i in range(len(diagonal)):
        radius = skew = 0.0
        unmatched = item(cursors, i)
        for p in range(item(starts, i), item(starts, i + 1)):
            j, value = item(columns, p), item(values, p)
            if j == i:
                diagonal[i] = value.real
                skew += 2 * abs(value.imag)
                continue
            radius += _size(value)
            bandwidth = max(bandwidth, abs(j - i))
            if j > i:
                q, end = item(cursors, j), item(starts, j + 1)
                while q < end and item(columns, q) < i:
                    skews[j] += _size(item(values, q))
                    skews[item(columns, q)] += _size(item(values, q))
                    q += 1
                if q < end and item(columns, q) == i:
                    value -= item(values, q).conjugate()
                    q += 1
                cursors[j] = q
            elif p < unmatched:
                continue
            if value != 0:
                skew += _size(value)
                skews[j] += _size(value)
        radii[i] = radius
        skews[i] += skew
    return bandwidth


@inline
def _run_product(rows: Rows, start: int, end: int, x: Array, origin: int) -> Vector:
    result = fill(load(x, origin, 1), 0.0)
    for p in range(start, end):
        result = fma(load(x, origin + item(rows.columns, p), 1), item(rows.values, p), result)
    return result


@inline
def row_product(rows: Rows, i: int, x: Array, origin: int) -> Vector:
    """Row i times the vector that starts at x[origin], in one lane."""
    start, end = item(rows.starts, i), item(rows.starts, i + 1)
    result = _run_product(rows, start, min(start + RUN, end), x, origin)
    lost = fill(result, 0.0)
    for p in range(start + RUN, end, RUN):  # with Kahan's compensation
        part = _run_product(rows, p, min(p + RUN, end), x, origin) - lost
        result, lost = result + part, ((result + part) - result) - part
    return result


@jit
def product(rows: Rows, states: Array, result: Array) -> None:
    for k in range(len(states)):
        state = states[k]
        for i in range(len(state)):
            store(result, (k, i), row_product(rows, i, state, 0))


@jit
def accurate_product(
    starts: Array, columns: Array, values: Floats, x: Floats, result: Floats
) -> None:
    """A complex product whose sums are kept in double-double, with numbers as pairs of floats.

    `values` has a column for the real parts, which multiply the vector x[0], and may have one for
    the imaginary parts, which multiply x[1] = 1j * x[0].
    """
    for i in range(len(starts) - 1):
        zero = fill(load(x, (0, 0), 2), 0.0)
        total = zero, zero
        for p in range(item(starts, i), item(starts, i + 1)):
            for part in range(len(x)):
                entry = load(x, (part, 2 * item(columns, p)), 2), zero
                total = add(total, multiply(entry, spread(zero, item(values, (p, part)), 0.0)))
        store(result, 2 * i, total[0])
