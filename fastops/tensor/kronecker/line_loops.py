"""Tridiagonal solves along the first axis, with a line of the grid in each lane."""

from typing import Any

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import LANES, fma, item, load, prefetch, store
from approximants._core.runtime.checks import Floats


@inline
def _eliminate(
    bands: Floats, shifts: Floats, row: Floats, i: int, j: int, work: Floats, width: Any
) -> None:
    shift = load(shifts, j, width)
    left, pivot, right = (
        fma(shift, item(bands, (1, 1, i)), item(bands, (0, 1, i))),
        fma(shift, item(bands, (1, 0, i)), item(bands, (0, 0, i))),
        fma(shift, item(bands, (1, 1, i + 1)), item(bands, (0, 1, i + 1))),
    )
    inverse = 1.0 / fma(-left, load(work, (i, 0, j), width), pivot)
    store(work, (i + 1, 0, j), right * inverse)
    store(
        work, (i + 1, 1, j), fma(-left, load(work, (i, 1, j), width), load(row, j, width)) * inverse
    )


@inline
def _substitute(row: Floats, i: int, j: int, work: Floats, width: Any) -> None:
    known, multiplier = load(work, (i + 2, 1, j), width), load(work, (i + 1, 0, j), width)
    value = fma(-multiplier, known, load(work, (i + 1, 1, j), width))
    store(work, (i + 1, 1, j), value)
    store(row, j, value)


@jit
def solve_lines(bands: Floats, shifts: Floats, lines: Floats, start: int, work: Floats) -> None:
    """Solve (A + shifts[j] * M) x = lines[:, start + j] in place. The matrices must be definite.

    `bands[0]` holds A and `bands[1]` M: the diagonal, and what lies left of it, each padded with a
    zero. `work` has two rows more than `lines`, of which the first and the last are zeros.
    """
    mode, count = flush_denormals(), len(shifts)
    whole = count - count % LANES
    for i in range(len(lines)):
        row = lines[i][start:]
        for j in range(0, whole, LANES):
            prefetch(lines, (i + 4, start + j))
            _eliminate(bands, shifts, row, i, j, work, (0,))
        for j in range(whole, count):
            _eliminate(bands, shifts, row, i, j, work, ())
    for i in range(len(lines) - 1, -1, -1):
        row = lines[i][start:]
        for j in range(0, whole, LANES):
            prefetch(lines, (i - 4, start + j))
            _substitute(row, i, j, work, (0,))
        for j in range(whole, count):
            _substitute(row, i, j, work, ())
    restore_mode(mode)
