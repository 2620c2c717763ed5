"""Moments from children to their parent, and series back. The eight children fill the lanes."""

from typing import NamedTuple

import numpy as np

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    item,
    lane_numbers,
    load,
    load_pieces,
    store,
    store_pieces,
    swap_lanes,
    transposed,
)
from approximants._core.runtime.checks import Array, Floats

from .series_loops import SeriesScratch, evaluate, form_moments
from .transform_loops import LANE_BITS, Transform, apply_transform, copy

_SQUARE = LANES * LANES
# For each octant and lane: the sign that mirroring gives. Then the signs of Hadamard's butterflies.
_MIRRORS = ((-1.0) ** (LANE_BITS.T @ LANE_BITS)).ravel()
_BUTTERFLIES = np.repeat(1.0 - 2 * LANE_BITS, LANES, axis=1)


class BoxScratch(NamedTuple):
    work: Floats  # of a `Transform`
    octants: Floats  # an expansion for each child
    offsets: Array  # of those
    series: SeriesScratch


class Children(NamedTuple):
    """What the boxes of a level need to know of the level below."""

    lines: Array  # of the children's own expansions
    scales: Floats  # 2 / side
    places: Array  # of those entries, within the larger expansion of a child that has children
    expansions: Floats  # the larger ones
    transform: Transform


@inline
def _butterflies(v: Vector) -> Vector:
    """From the eight children to the sums and differences that each parity of the parent needs."""
    v = fma(v, load(_BUTTERFLIES, (0, 0), _SQUARE), swap_lanes(v, 32))
    v = fma(v, load(_BUTTERFLIES, (1, 0), _SQUARE), swap_lanes(v, 16))
    return fma(v, load(_BUTTERFLIES, (2, 0), _SQUARE), swap_lanes(v, 8))


@jit
def gather_moments(
    boxes: Array,
    tree: tuple[Array, Array, Floats],
    xyz: Floats,
    ranges: Array,
    charges: Floats,
    below: Children,
    scratch: BoxScratch,
    expansions: Floats,
) -> None:
    """The moments of boxes, from their children. `tree` is (children, rows, centres).

    A box's row is that of its expansion within its level, or -1 for a leaf.
    """
    children, rows, centres = tree
    work, octants, places = scratch.work, scratch.octants, below.places
    for box in boxes:
        for octant in range(LANES):
            child, own = children[box, octant], octants[octant]
            start, stop = (ranges[child, 0], ranges[child, 1]) if child >= 0 else (0, 0)
            if start < stop and rows[child] >= 0:
                larger = below.expansions[rows[child]]
                for n in range(len(places)):
                    store(own, n * LANES, load(larger, item(places, n), LANES))
            else:
                for n in range(len(places)):
                    store(own, n * LANES, fill(lane_numbers(LANES), 0.0))
                centre = centres[child]
                form_moments(
                    xyz,
                    charges,
                    start,
                    stop,
                    centre,
                    below.scales,
                    below.lines,
                    scratch.series,
                    own,
                )
        starts = below.transform.starts
        for n in range(len(places)):
            v = load_pieces(octants, (0, n * LANES), scratch.offsets, 0, _SQUARE)
            v = transposed(_butterflies(v * load(_MIRRORS, 0, _SQUARE)))
            store(work, starts[0] + n * _SQUARE, v)
        apply_transform(below.transform, work)
        copy(work, starts[1], expansions[rows[box]], 0, expansions.shape[1])


@jit
def scatter_series(
    boxes: Array,
    tree: tuple[Array, Array, Floats],
    xyz: Floats,
    ranges: Array,
    sums: Floats,
    below: Children,
    scratch: BoxScratch,
    expansions: Floats,
) -> None:
    """The transpose of `gather_moments`. It adds to the children's series, or to their sums."""
    children, rows, centres = tree
    work, octants, places = scratch.work, scratch.octants, below.places
    for box in boxes:
        starts = below.transform.starts
        copy(expansions[rows[box]], 0, work, starts[0], expansions.shape[1])
        apply_transform(below.transform, work)
        for n in range(len(places)):
            v = _butterflies(transposed(load(work, starts[1] + n * _SQUARE, _SQUARE)))
            store_pieces(
                octants, (0, n * LANES), scratch.offsets, 0, v * load(_MIRRORS, 0, _SQUARE)
            )
        for octant in range(LANES):
            child, own = children[box, octant], octants[octant]
            start, stop = (ranges[child, 0], ranges[child, 1]) if child >= 0 else (0, 0)
            if start < stop and rows[child] >= 0:
                larger = below.expansions[rows[child]]
                for n in range(len(places)):
                    at = item(places, n)
                    store(larger, at, load(larger, at, LANES) + load(own, n * LANES, LANES))
            else:
                centre = centres[child]
                evaluate(
                    xyz, sums, start, stop, centre, below.scales, below.lines, scratch.series, own
                )
