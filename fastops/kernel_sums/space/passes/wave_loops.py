"""Plane waves: from a box's moments, across to its neighbours, and into their series."""

import numpy as np

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    item,
    load,
    load_pieces,
    splat_pieces,
    store,
    swap_lanes,
)
from approximants._core.runtime.checks import Array, Floats

from .transform_loops import BLOCK, COUNTING, LANE_BITS, Transform, apply_transform, copy

MODES = BLOCK // 2  # floats of the waves that are summed at once
Turn = tuple[Vector, Vector]  # cosines and sines
_RUN = 32  # modes
# The period is three boxes, so the phase from a box to the next depends on the mode modulo 3.
_COSINES = np.repeat([1, -0.5, -0.5], LANES)
_SINES = np.sqrt(0.75) * np.array([[0], [1], [-1]]) * (2 * LANE_BITS[:, None] - 1)


@jit
def emit_waves(
    jobs: Array, expansions: Floats, transform: Transform, work: Floats, waves: Floats
) -> None:
    """For each (row, start), from the moments in that row to the waves from that start on."""
    for n in range(len(jobs)):
        copy(expansions[jobs[n, 0]], 0, work, transform.starts[0], expansions.shape[1])
        apply_transform(transform, work)
        copy(
            work, transform.starts[1], waves, jobs[n, 1], transform.starts[2] - transform.starts[1]
        )


@inline
def _turned(before: Vector, middle: Vector, after: Vector, swapped: Vector, turn: Turn) -> Vector:
    """Three boxes' waves, moved to the middle one. `swapped` is of after - before."""
    return fma(after + before, turn[0], fma(swapped, turn[1], middle))


@inline
def _along_z(waves: Floats, starts: Array, n: int, at: int, turn: Turn) -> Vector:
    low, middle, high = item(starts, n), item(starts, n + 1), item(starts, n + 2)
    if not low | middle | high:
        return fill(turn[0], 0.0)
    before, after = load(waves, low + at, MODES), load(waves, high + at, MODES)
    swapped = swap_lanes(after - before, 1)
    return _turned(before, load(waves, middle + at, MODES), after, swapped, turn)


@inline
def _along_y(waves: Floats, starts: Array, n: int, at: int, y: Turn, z: Turn) -> Vector:
    before, after = _along_z(waves, starts, n, at, z), _along_z(waves, starts, n + 6, at, z)
    middle = _along_z(waves, starts, n + 3, at, z)
    return _turned(before, middle, after, swap_lanes(after - before, 2), y)


@inline
def _turn(phases: Array, axis: int, mode: int) -> Turn:
    cosines = splat_pieces(_COSINES, 0, phases, (axis, mode), MODES)
    return cosines, load_pieces(_SINES, (axis, 0, 0), phases, (axis, mode), MODES)


@jit
def receive_waves(
    jobs: Array,
    waves: Floats,
    phases: Array,
    spectrum: Floats,
    transform: Transform,
    work: Floats,
    sums: Floats,
    expansions: Floats,
) -> None:
    """For each (27 starts of waves, row), the series of the neighbours' field.

    The waves that start at 0 are zeros. `phases` has `LANES` times each mode modulo 3.
    """
    # The boxes share most of their neighbours, so a run of modes stays in the cache for all.
    for first in range(0, len(spectrum), _RUN):
        for n in range(len(jobs)):
            starts = jobs[n]
            for mode in range(first, min(first + _RUN, len(spectrum)), MODES // LANES):
                at, y, z = mode * LANES, _turn(phases, 1, mode), _turn(phases, 2, mode)
                before = _along_y(waves, starts, 0, at, y, z)
                middle = _along_y(waves, starts, 9, at, y, z)
                after = _along_y(waves, starts, 18, at, y, z)
                swapped = swap_lanes(after - before, 4)
                total = _turned(before, middle, after, swapped, _turn(phases, 0, mode))
                store(sums, (n, at), total * splat_pieces(spectrum, mode, COUNTING, 0, MODES))
    for n in range(len(jobs)):
        copy(sums[n], 0, work, transform.starts[0], len(spectrum) * LANES)
        apply_transform(transform, work)
        copy(work, transform.starts[1], expansions[jobs[n, 27]], 0, expansions.shape[1])
