"""Compiled loops for k weighted Gram matrices of the same rows.

The rows are packed into *panels* of `TILE_WIDTH` fitting functions, as packed[panel, row, :]. A
*square* is the part of all k matrices between `PANELS` panels and `PANELS` others. It stays in the
second-level cache while the rows stream past, as square[left panel, right panel, strip, k, tile].
"""

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import (
    TILE_HEIGHT,
    TILE_WIDTH,
    fma,
    item,
    load,
    multiply_tile,
    set_item,
    store,
)
from approximants._core.runtime.checks import Array, Floats

PANELS = 4
STRIPS = TILE_WIDTH // TILE_HEIGHT
TILE_SIZE = TILE_HEIGHT * TILE_WIDTH
_STEP = 16 if TILE_SIZE % 64 else 64


@jit
def pack(rows: Floats, order: Array, start: int, stop: int, packed: Floats) -> None:
    """packed[:, r] from rows[order[r]], with zeros after the last fitting function."""
    length, whole = rows.shape[1], rows.shape[1] // TILE_WIDTH
    for r in range(start, stop):
        row = rows[item(order, r)]
        for panel in range(whole):
            for i in range(0, TILE_WIDTH, TILE_HEIGHT):
                store(packed, (panel, r, i), load(row, panel * TILE_WIDTH + i, TILE_HEIGHT))
        if whole * TILE_WIDTH < length:
            for i in range(TILE_WIDTH):
                place = whole * TILE_WIDTH + i
                set_item(packed, (whole, r, i), item(row, place) if place < length else 0.0)


@inline
def _mix_tiles(tiles: Floats, mix: Floats, sums: Floats) -> None:
    """sums[k] += sum(mix[k, m] * tiles[m])."""
    for i in range(0, TILE_SIZE, _STEP):
        for k in range(len(sums)):
            value = load(tiles, (0, i), _STEP) * item(mix, (k, 0))
            for m in range(1, len(tiles)):
                value = fma(load(tiles, (m, i), _STEP), item(mix, (k, m)), value)
            store(sums, (k, i), load(sums, (k, i), _STEP) + value)


@inline
def _add_tiles(tiles: Floats, sums: Floats) -> None:
    for k in range(len(sums)):
        for i in range(0, TILE_SIZE, _STEP):
            store(sums, (k, i), load(sums, (k, i), _STEP) + load(tiles, (k, i), _STEP))


@inline
def _weigh_strip(panel: Floats, part: int, weights: Floats, strip: Floats) -> None:
    for r in range(len(weights)):
        store(strip, (r, 0), load(panel, (r, part * TILE_HEIGHT), TILE_HEIGHT) * item(weights, r))


@jit
def add_square(
    packed: Floats,
    corner: tuple[int, int],
    starts: Array,
    basis: Floats,
    mix: Floats,
    square: Floats,
    strip: Floats,
    tiles: Floats,
) -> None:
    """Add the bins' rows to one square; on the diagonal, only to the panels with right >= left."""
    mode = flush_denormals()
    lefts, rights = packed[corner[0] :][:PANELS], packed[corner[1] :][:PANELS]
    for b in range(len(starts) - 1):
        start, stop, count = starts[b], starts[b + 1], starts[b + 1] - starts[b]
        for place in range(len(lefts) * STRIPS):
            left, part = place // STRIPS, place % STRIPS
            lowest = left if corner[0] == corner[1] else 0
            for m in range(len(basis)):
                _weigh_strip(lefts[left][start:], part, basis[m][start:stop], strip)
                # Twelve products together fetch one panel of the next bin.
                coming = rights[min(left, len(rights) - 1)] if m else lefts[left]
                for right in range(lowest, len(rights)):
                    soon = coming[stop + (part * PANELS + right) * count // 12 :]
                    multiply_tile(strip, rights[right][start:], tiles[right, m], soon, count)
            for right in range(lowest, len(rights)):
                if len(mix):
                    _mix_tiles(tiles[right], mix[b], square[left, right, part])
                else:
                    _add_tiles(tiles[right], square[left, right, part])
    restore_mode(mode)
