"""The first pass of `StripSweep`: from charges to the states at the ends of each strip."""

from approximants._core.arithmetic.elementary import INVERSE_FACTORIALS, exp
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    fold,
    item,
    largest,
    load,
    recur,
    repeat,
    set_item,
    store,
)
from approximants._core.runtime.checks import Array, Floats

from .strip_tiles import (
    BLOCK,
    HALF,
    MAX_ORDER,
    TILE,
    StripTerms,
    TileScratch,
    fetch_next_tile,
    find_decays,
    load_tile,
    order_for,
)


@inline
def _take_moments(
    work: TileScratch, row: int, order: int, radii: Vector, scale: float, block: int
) -> None:
    """Add a block's share of sum(charge * u**n), where u = scale * (distance from the centre)."""
    u = (load(work.offsets, block + LANES, BLOCK) - repeat(radii, BLOCK)) * scale
    power = load(work.charges, (row, block), BLOCK)
    for n in range(0, order * LANES, LANES):
        store(work.series, (row, n), load(work.series, (row, n), LANES) + fold(power))
        power *= u


@inline
def _emit_moments(work: TileScratch, m: int, order: int, z: complex, decay: Vector) -> None:
    """sum(charge * exp(+-z u)), moved from the strip's centre to its ends by `decay`."""
    for row in range(len(work.charges)):
        even, odd = fill(decay, 0.0), fill(decay, 0.0)
        for n in range(order - 2, -1, -2):
            even = fma(
                even,
                z * z,
                load(work.series, (row, n * LANES), LANES) * item(INVERSE_FACTORIALS, n),
            )
            odd = fma(
                odd,
                z * z,
                load(work.series, (row, (n + 1) * LANES), LANES) * item(INVERSE_FACTORIALS, n + 1),
            )
        store(work.states, (row, 0, m, 0), fma(odd, z, even) * decay)
        store(work.states, (row, 1, m, 0), fma(odd, -z, even) * decay)


@inline
def _emit_steps(work: TileScratch, m: int, rate: complex, order: int, reach: float) -> None:
    """The same from node to node, leaving out the middle where that is out of reach of the ends."""
    widths = load(work.offsets, TILE, LANES)
    head, tail = BLOCK, TILE - BLOCK
    while head < TILE and -largest(-load(work.offsets, head + LANES, LANES)) < reach:
        head += BLOCK
    while tail > 0 and -largest(load(work.offsets, tail, LANES) - widths) < reach:
        tail -= BLOCK
    for start, stop in (0, head), (max(tail, head), TILE):
        find_decays(rate, order, work.gaps, work.powers, work.decays, start, stop)
    for row in range(len(work.charges)):
        right = left = fill(load(work.decays, 0, LANES), 0.0)
        for i in range(tail, TILE, HALF):
            decays = load(work.decays, i, HALF)
            right = recur(right, decays, load(work.charges, (row, i), HALF), 1)[0]
        for i in range(head - HALF, -1, -HALF):
            decays = load(work.decays, i, HALF)
            left = recur(left, decays, decays * load(work.charges, (row, i), HALF), -1)[0]
        store(work.states, (row, 0, m, 0), right)
        store(work.states, (row, 1, m, 0), left)


@jit
def emit(
    x: Floats,
    charges: Floats,
    anchors: Floats,
    terms: StripTerms,
    states: Array,
    work: TileScratch,
    first: int,
    stop: int,
) -> None:
    """Write the states that each strip of the tiles first:stop leaves at its two anchors."""
    mode, last = flush_denormals(), anchors.shape[1] - 1
    for tile in range(first, stop):
        gap, width = load_tile(x, charges, anchors, tile, work)
        radii, fastest = load(work.offsets, TILE, LANES) * 0.5, -1.0
        for m in range(terms.first, len(terms.rates)):
            if width <= item(terms.widths, m):
                fastest = item(terms.moduli, m)
        order = (
            0
            if fastest < 0
            else min(order_for(terms.moment_limits, fastest * width / 2), MAX_ORDER)
        )
        for row in range(len(charges)):
            for n in range(0, order * LANES, LANES):
                store(work.series, (row, n), fill(radii, 0.0))
            for block in range(0, TILE, BLOCK):
                fetch_next_tile(x, charges, tile, block)
                _take_moments(work, row, order, radii, 2 / width, block)
        for m in range(terms.first, len(terms.rates)):
            rate, modulus = item(terms.rates, m), item(terms.moduli, m)
            if width <= item(terms.widths, m):
                needed = min(order_for(terms.moment_limits, modulus * width / 2), order)
                _emit_moments(work, m, needed, rate * (width / 2), exp(radii * -rate))
            else:
                _emit_steps(
                    work,
                    m,
                    rate * gap,
                    order_for(terms.step_limits, modulus * gap),
                    item(terms.reaches, m),
                )
        for row in range(len(charges)):
            for lane in range(LANES):
                strip = tile * LANES + lane
                for m in range(len(terms.rates)):
                    set_item(states, (row, 0, strip + 1, m), item(work.states, (row, 0, m, lane)))
                    set_item(
                        states, (row, 1, last - strip, m), item(work.states, (row, 1, m, lane))
                    )
    restore_mode(mode)
