"""What the loops of `StripSweep` share: their arguments, and a tile's nodes and decays.

A *tile* is eight strips side by side in the lanes, so piece i of a tile's array holds node i of
each strip. The same code is compiled for real and for complex terms. Charges are real, and so is
the part of the sum that is kept.
"""

from typing import NamedTuple

from approximants._core.arithmetic.elementary import exp
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    fill,
    fma,
    item,
    largest,
    load,
    prefetch,
    repeat,
    set_item,
    store,
    transpose,
    where,
)
from approximants._core.runtime.checks import Array, Floats

STRIP = 128
TILE = LANES * STRIP  # Four arrays of a tile fit the first-level cache.
MAX_ORDER = 48
SHORT_ORDER = 12  # Past this order a series costs more than what it replaces.
BLOCK = LANES * LANES
HALF = BLOCK // 2


class StripTerms(NamedTuple):
    """The terms from `first` on, in ascending order of |rate|.

    In a table of limits, entry n is the largest argument that n Taylor coefficients serve.
    """

    first: int  # Those before it only pad the vectors.
    most_slow: int  # The terms from here on are too large to be polynomials.
    is_even: bool
    is_exclusive: bool  # whether a node's own charge must stay out of its states
    diagonal: float  # the share of its own charge that a node should get
    weights: Array  # [side, term], for a source to the left and to the right
    rates: Array
    moduli: Floats  # |rates|
    reaches: Floats  # the distance past which a term is negligible
    widths: Floats  # the widest strip that can emit a term through its moments
    moment_limits: Floats  # for modulus * radius, when a strip emits
    strip_limits: Floats  # for modulus * width, when a strip receives
    step_limits: Floats  # for modulus * gap, from node to node


class TileScratch(NamedTuple):
    offsets: Floats  # from the strip's left anchor; it starts with a piece for the anchor itself
    gaps: Floats  # to the node before, in units of the tile's longest
    charges: Floats  # [column, node], with a piece of zeros before and after each column
    sums: Floats  # [column, node]
    series: Floats  # [column, order * LANES]
    table: Floats  # [SHORT_ORDER + 1, SHORT_ORDER + 1]
    decays: Array  # a tile and a piece
    spare: Array  # the same, for the next term
    states: Array  # [column, side, term, strip]
    powers: Array  # of one term's rate; as many as are cheaper than its exp


@inline
def order_for(limits: Floats, argument: float) -> int:
    """The even number of coefficients for this argument, or the table's length if none serves."""
    order = 2
    while order < len(limits) and item(limits, order) < argument:
        order += 2
    return min(order, len(limits))


@inline
def load_tile(
    x: Floats, charges: Floats, anchors: Floats, tile: int, work: TileScratch
) -> tuple[float, float]:
    """Fill in the offsets, gaps and charges. Returns the longest gap and the widest strip."""
    positions, left = work.offsets, load(anchors, (0, tile * LANES), LANES)
    store(positions, 0, left)
    for i in range(0, STRIP, LANES):
        transpose(x, tile * TILE + i, STRIP, positions, (i + 1) * LANES, LANES)
    for row in range(len(charges)):
        for i in range(0, STRIP, LANES):
            transpose(charges[row], tile * TILE + i, STRIP, work.charges[row], i * LANES, LANES)
    longest = fill(load(positions, 0, HALF), 1e-300)
    for i in range(0, TILE, HALF):
        gaps = load(positions, i + LANES, HALF) - load(positions, i, HALF)
        longest = where(gaps > longest, gaps, longest)
        store(work.gaps, i, gaps)
    gap = largest(longest)
    for i in range(0, TILE, HALF):
        store(work.gaps, i, load(work.gaps, i, HALF) * (1 / gap))
        store(work.offsets, i + LANES, load(positions, i + LANES, HALF) - repeat(left, HALF))
    return gap, max(largest(load(work.offsets, TILE, LANES)), 1e-300)


@inline
def fetch_next_tile(x: Floats, charges: Floats, tile: int, block: int) -> None:
    """The hardware does not foresee eight interleaved streams that each end after 1 KiB."""
    for i in range((tile + 1) * TILE + block, (tile + 1) * TILE + block + BLOCK, LANES):
        prefetch(x, i)
        prefetch(charges[0], i)


@jit
def find_decays(
    rate: complex, order: int, gaps: Floats, powers: Array, decays: Array, start: int, stop: int
) -> None:
    """exp(-rate * gaps) for a range of a tile, from a short Taylor series if one serves."""
    if order > len(powers):
        for i in range(start, stop, HALF):
            store(decays, i, exp(load(gaps, i, HALF) * -rate))
        return
    set_item(powers, 0, 1.0)
    for n in range(1, order):
        set_item(powers, n, item(powers, n - 1) * rate * (-1 / n))
    for i in range(start, stop, BLOCK):
        gap = load(gaps, i, BLOCK)
        decay = fill(load(decays, i, BLOCK), item(powers, order - 1))
        for n in range(order - 2, -1, -1):
            decay = fma(decay, gap, item(powers, n))
        store(decays, i, decay)
