"""The compiled loops of the Remez iteration, in double-double.

An array of double-doubles has the high and the low parts on its first axis. Points lie along the
last axis, padded to a multiple of `WIDTH`, and fill the lanes.
"""

import math

from approximants._core.arithmetic import double_double as dd
from approximants._core.arithmetic.double_double import Pair
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    fill,
    fma,
    item,
    lane_numbers,
    load,
    store,
    where,
)
from approximants._core.runtime.checks import Floats

WIDTH = 4 * LANES  # exp is one long chain of dependent operations; four chains overlap.


@inline
def _load(array: Floats, row: int, start: int) -> Pair:
    return load(array, (0, row, start), LANES), load(array, (1, row, start), LANES)


@jit
def _exponentiate(block: Floats) -> None:
    """exp in place on `WIDTH` values. One copy of this long code serves every caller."""
    value = dd.exp((load(block, (0, 0, 0), WIDTH), load(block, (1, 0, 0), WIDTH)))
    store(block, (0, 0, 0), value[0])
    store(block, (1, 0, 0), value[1])


@inline
def _store(array: Floats, row: int, start: int, value: Pair) -> None:
    store(array, (0, row, start), value[0])
    store(array, (1, row, start), value[1])


@jit
def logarithms(x: Floats, out: Floats, row: int, block: Floats) -> None:
    """log x into out[:, row], by a correction to the float64 value. `block` is scratch."""
    for start in range(0, len(x), WIDTH):
        for i in range(WIDTH):
            block[0, 0, i] = out[0, row, start + i] = math.log(x[start + i])
            block[1, 0, i] = 0.0
        _exponentiate(block)
        for i in range(WIDTH):
            excess = ((x[start + i] - block[0, 0, i]) - block[1, 0, i]) / block[0, 0, i]
            out[1, row, start + i] = excess - excess * excess / 2


@inline
def _power(alpha: float, m: int, monomials: int) -> Pair:
    """The power of x that goes with basis function m, once it is multiplied by x**alpha."""
    lanes = lane_numbers(LANES)
    return dd.add(dd.spread(lanes, alpha, 0.0), dd.spread(lanes, m if m < monomials else 0, 0.0))


@jit
def tabulate(
    alpha: float,
    terms: Floats,
    monomials: int,
    x: Floats,
    logs: Floats,
    table: Floats,
    block: Floats,
) -> None:
    """The derivatives of s / f by its parameters, for f = x**-alpha g.

    `logs[:, 0]` is log x and `logs[:, 1]` is log g. The first `monomials` rows of the table get the
    powers x**m / f of a polynomial part. Each later term, with log w in `terms[:, 0]` and t in
    `terms[:, 1]`, gets two: E = w exp(-t x) / f and -t x E, its derivatives by log w and log t.
    """
    zero = fill(lane_numbers(LANES), 0.0)
    for start in range(0, len(x), WIDTH):
        for m in range(terms.shape[2]):
            row, power = max(m, 2 * m - monomials), _power(alpha, m, monomials)
            log_weight = (
                (zero, zero) if m < monomials else dd.spread(zero, terms[0, 0, m], terms[1, 0, m])
            )
            rate = dd.spread(zero, -terms[0, 1, m], -terms[1, 1, m])
            for i in range(start, start + WIDTH, LANES):
                decay = dd.multiply(rate, (load(x, i, LANES), zero))
                growth = dd.subtract(dd.multiply(power, _load(logs, 0, i)), _load(logs, 1, i))
                _store(block, 0, i - start, dd.add(dd.add(growth, log_weight), decay))
                _store(table, row + 1, i, decay)
            vanishes = m >= monomials
            for i in range(WIDTH):
                vanishes &= item(block, (0, 0, i)) < -200.0
            if not vanishes:
                _exponentiate(block)
            for i in range(start, start + WIDTH, LANES):
                term = (zero, zero) if vanishes else _load(block, 0, i - start)
                _store(table, row, i, term)
                _store(table, row + 1, i, dd.multiply(term, _load(table, row + 1, i)))


@jit
def relative_errors(
    alpha: float, terms: Floats, monomials: int, step: Floats, x: Floats, table: Floats, out: Floats
) -> None:
    """1 - s / f and, where g is constant, its two derivatives by log x, as rows of `out`.

    s is the tabulated sum, moved along its tangent by `step[:, 0]`.
    """
    zero = fill(lane_numbers(LANES), 0.0)
    for i in range(0, len(x), LANES):
        value, slope, bend = dd.spread(zero, 1.0, 0.0), (zero, zero), (zero, zero)
        for m in range(terms.shape[2]):
            # With y = -t x, the term is (c + p + q y) E, and dE/d(log x) = (power + y) E.
            row = max(m, 2 * m - monomials)
            c = (terms[0, 0, m], terms[1, 0, m]) if m < monomials else (1.0, 0.0)
            q = (0.0, 0.0) if m < monomials else (step[0, 0, row + 1], step[1, 0, row + 1])
            size = dd.add(
                dd.spread(zero, c[0], c[1]), dd.spread(zero, step[0, 0, row], step[1, 0, row])
            )
            decay = dd.multiply(
                dd.spread(zero, -terms[0, 1, m], -terms[1, 1, m]), (load(x, i, LANES), zero)
            )
            rate = dd.add(decay, _power(alpha, m, monomials))
            tilt = dd.multiply(_load(table, row + 1, i), dd.spread(zero, q[0], q[1]))
            term = dd.add(dd.multiply(_load(table, row, i), size), tilt)
            first = dd.add(dd.multiply(term, rate), tilt)
            second = dd.add(dd.multiply(dd.add(first, tilt), rate), dd.multiply(term, decay))
            value = dd.subtract(value, term)
            slope = dd.subtract(slope, first)
            bend = dd.subtract(bend, dd.add(second, tilt))
        _store(out, 0, i, value)
        _store(out, 1, i, slope)
        _store(out, 2, i, bend)


@inline
def _subtract_column(
    system: Floats, source: int, target: int, row: int, rows: range, precise: bool
) -> None:
    """Subtract column `source`, times the entry of column `target` in `row`, from that column."""
    factor = dd.spread(lane_numbers(LANES), -system[0, target, row], -system[1, target, row])
    if precise:
        for i in rows:
            change = dd.multiply(_load(system, source, i), factor)
            _store(system, target, i, dd.add(_load(system, target, i), change))
    else:
        for i in rows:
            old = load(system, (0, target, i), LANES)
            store(system, (0, target, i), fma(load(system, (0, source, i), LANES), factor[0], old))


@jit
def eliminate(system: Floats, size: int, precise: bool) -> None:
    """Solve by Gaussian elimination with row pivoting, in float64 unless `precise`.

    `system[:, j]` is column j. Column `size` is the right side, and becomes the solution;
    column `size + 1` is scratch.
    """
    lanes, spare = lane_numbers(LANES), size + 1
    if not precise:
        for j in range(size + 1):
            for i in range(0, size, LANES):
                store(system, (1, j, i), fill(lanes, 0.0))
    for sweep in range(2 * size):
        downward = sweep < size
        j = sweep if downward else 2 * size - 1 - sweep
        if downward:
            pivot = j
            for i in range(j + 1, size):
                if abs(system[0, j, i]) > abs(system[0, j, pivot]):
                    pivot = i
            for column in range(j, size + 1):
                for part in range(1 + precise):
                    held = system[part, column, j]
                    system[part, column, j] = system[part, column, pivot]
                    system[part, column, pivot] = held
        inverse = dd.reciprocal(dd.spread(lanes, system[0, j, j], system[1, j, j]))
        rows = range(j - j % LANES, size, LANES) if downward else range(0, j + 1, LANES)
        for i in rows:
            ratio = dd.multiply(_load(system, j, i), inverse)
            active = lanes * (1.0 if downward else -1.0) > (j - i if downward else i - j)
            _store(system, spare, i, (where(active, ratio[0], 0.0), where(active, ratio[1], 0.0)))
        for column in range(j + 1 if downward else size, size + 1):
            if system[0, column, j] != 0.0:
                _subtract_column(system, spare, column, j, rows, precise)
        if not downward:
            known = dd.multiply(dd.spread(lanes, system[0, size, j], system[1, size, j]), inverse)
            _store(system, spare, 0, known)
            system[0, size, j], system[1, size, j] = system[0, spare, 0], system[1, spare, 0]
