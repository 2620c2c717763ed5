"""The last pass of `StripSweep`: from the states at the ends of each strip to its sums."""

from approximants._core.arithmetic.elementary import INVERSE_FACTORIALS, exp
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    item,
    largest,
    load,
    real,
    recur,
    set_item,
    store,
    transpose,
    where,
)
from approximants._core.runtime.checks import Array, Floats

from .strip_tiles import (
    BLOCK,
    HALF,
    SHORT_ORDER,
    STRIP,
    TILE,
    StripTerms,
    TileScratch,
    fetch_next_tile,
    find_decays,
    load_tile,
    order_for,
)


@inline
def _expand_slow_terms(
    work: TileScratch, terms: StripTerms, slow: int, order: int, width: float
) -> None:
    """Gather the terms below `slow` into polynomials in v = offset / width.

    Both states are taken at the strip's left anchor, and `series` gets their field. The state from
    the right then holds the strip's own charges, as if each lay right of every target.

    For a charge at a distance d left of its target, s_left(d) - s_right(-d) must thus be added.
    `table[a, b]` gets its coefficient of v_target**a * v_source**b.
    """
    set_item(work.table, (SHORT_ORDER, order), 0.0)
    for n in range(order):
        set_item(work.table, (SHORT_ORDER, n), 0.0)
        for row in range(len(work.charges)):
            store(work.series, (row, n * LANES), fill(load(work.gaps, 0, LANES), 0.0))
    for m in range(terms.first, slow):
        z = item(terms.rates, m) * width
        rising, falling = item(terms.weights, (0, m)), item(terms.weights, (1, m))
        for n in range(min(order_for(terms.strip_limits, item(terms.moduli, m) * width), order)):
            missing = item(work.table, (SHORT_ORDER, n)) + (rising - falling).real
            set_item(work.table, (SHORT_ORDER, n), missing)
            for row in range(len(work.charges)):
                left = load(work.states, (row, 0, m, 0), LANES)
                field = fma(left, rising, load(work.states, (row, 1, m, 0), LANES) * falling)
                series = load(work.series, (row, n * LANES), LANES)
                store(
                    work.series,
                    (row, n * LANES),
                    fma(real(field), item(INVERSE_FACTORIALS, n), series),
                )
            rising, falling = rising * -z, falling * z
    for a in range(order):
        for b in range(order + 1 - a):
            binomial = item(INVERSE_FACTORIALS, a) * item(INVERSE_FACTORIALS, b) * (1 - 2 * (b % 2))
            set_item(work.table, (a, b), binomial * item(work.table, (SHORT_ORDER, a + b)))


@inline
def _table_row(work: TileScratch, a: int, parity: int, order: int, square: Vector) -> Vector:
    """sum(table[a, b] * v**(b - parity)) over the b of this parity, from `square` = v**2."""
    top = max(order - 1 - a - parity, 0) // 2 * 2 + parity
    value = fill(square, item(work.table, (a, top)))
    for b in range(top - 2, -1, -2):
        value = fma(value, square, item(work.table, (a, b)))
    return value


@inline
def _add_own_charges(work: TileScratch, row: int, a: int, shares: Vector) -> Vector:
    """The coefficient of v**a at each node, as the charges up to it are added in."""
    latest, coefficients = recur(load(work.series, (row, a * LANES), LANES), 1.0, shares, 1)
    store(work.series, (row, a * LANES), latest)
    return coefficients


@inline
def _receive_slow(
    work: TileScratch, row: int, order: int, width: float, own: float, is_even: bool, start: int
) -> None:
    """Start the sums for half a block: the slow terms, less `own` times each node's charge."""
    v = load(work.offsets, start + LANES, HALF) * (1 / width)
    charges = load(work.charges, (row, start), HALF)
    sums, square, weighted = fill(v, 0.0), v * v, charges * v
    for a in range(order - 2, -1, -2):
        higher = _table_row(work, a + 1, 0, order, square) * charges
        lower = _table_row(work, a, 1, order, square) * weighted
        if not is_even:  # For an even kernel, the series has only odd powers.
            higher = fma(_table_row(work, a + 1, 1, order, square), weighted, higher)
            lower = fma(_table_row(work, a, 0, order, square), charges, lower)
        sums = fma(sums, v, _add_own_charges(work, row, a + 1, higher))
        sums = fma(sums, v, _add_own_charges(work, row, a, lower))
    store(work.sums, (row, start), fma(charges, -own, sums))


@inline
def _add_term(work: TileScratch, row: int, start: int, weight: complex, states: Vector) -> None:
    store(work.sums, (row, start), real(fma(states, weight, load(work.sums, (row, start), HALF))))


@inline
def _receive_steps(
    work: TileScratch,
    terms: StripTerms,
    row: int,
    m: int,
    own: Array,
    next_rate: complex,
    others: Array,
) -> None:
    """The paper's recursion from node to node, for term m, whose decays are `own`.

    Unless `is_exclusive`, each direction counts a node's own charge. Both directions run in one
    loop, so that each fills the other's waits.

    Unless `next_rate` is 0, the next term's decays go to `others`. This loop is bound by loads and
    stores, so computing them here saves 6% where all terms decay quickly.
    """
    rising = load(work.states, (row, 0, m, 0), LANES)
    falling = load(work.states, (row, 1, m, 0), LANES)
    left, right = item(terms.weights, (0, m)), item(terms.weights, (1, m))
    for up in range(0, TILE, HALF):
        down = TILE - HALF - up
        if next_rate != 0:
            store(others, up, exp(load(work.gaps, up, HALF) * -next_rate))
        before, after = load(own, up, HALF), load(own, down + LANES, HALF)
        if terms.is_exclusive:  # A state then takes in the charge of the node that it has left.
            charges = before * load(work.charges, (row, up - LANES), HALF)
            rising, states = recur(rising, before, charges, 1)
            _add_term(work, row, up, left, states)
            charges = after * load(work.charges, (row, down + LANES), HALF)
            falling, states = recur(falling, after, charges, -1)
        else:
            rising, states = recur(rising, before, load(work.charges, (row, up), HALF), 1)
            _add_term(work, row, up, left, states)
            falling, states = recur(falling, after, load(work.charges, (row, down), HALF), -1)
        _add_term(work, row, down, right, states)


@inline
def _shortest_gap(x: Floats, tile: int, work: TileScratch, longest: float) -> float:
    """In the tile, or to either of its neighbours. It is 0 at the ends of the line."""
    least = load(work.gaps, 0, HALF)
    for i in range(HALF, TILE, HALF):
        gaps = load(work.gaps, i, HALF)
        least = where(gaps < least, gaps, least)
    end = (tile + 1) * TILE
    return min(-largest(-least) * longest, item(x, end) - item(x, end - 1))


@jit
def receive(
    x: Floats,
    charges: Floats,
    anchors: Floats,
    terms: StripTerms,
    states: Array,
    work: TileScratch,
    first: int,
    stop: int,
    sums: Floats,
) -> None:
    """Write the sums for the tiles first:stop, counted from their first node."""
    mode, last, count = flush_denormals(), anchors.shape[1] - 1, len(terms.rates)
    decays, spare = work.decays, work.spare
    store(decays, TILE, fill(load(decays, 0, LANES), 1.0))
    store(spare, TILE, load(decays, TILE, LANES))
    for tile in range(first, stop):
        gap, width = load_tile(x, charges, anchors, tile, work)
        slow, limit = terms.first, item(terms.strip_limits, SHORT_ORDER)
        while slow < terms.most_slow and item(terms.moduli, slow) * width <= limit:
            slow += 1
        order = order_for(terms.strip_limits, item(terms.moduli, max(slow - 1, 0)) * width)
        if 2 * (slow - terms.first) < order:  # So few terms are cheaper one by one.
            slow, order = terms.first, 0
        for row in range(len(charges)):
            for lane in range(LANES):
                strip = tile * LANES + lane
                for m in range(terms.first, count):
                    set_item(work.states, (row, 0, m, lane), item(states, (row, 0, strip, m)))
                    set_item(
                        work.states,
                        (row, 1, m, lane),
                        item(states, (row, 1, last - strip - (m >= slow), m)),
                    )
        own, shortest = -terms.diagonal, _shortest_gap(x, tile, work, gap)
        for m in range(terms.first, count):
            if m < slow:
                own += item(terms.weights, (0, m)).real
            elif item(terms.reaches, m) > shortest and not terms.is_exclusive:
                own += (item(terms.weights, (0, m)) + item(terms.weights, (1, m))).real
        _expand_slow_terms(work, terms, slow, order, width)
        for row in range(len(charges)):
            for start in range(0, TILE, HALF):
                if start % BLOCK == 0:
                    fetch_next_tile(x, charges, tile, start)
                _receive_slow(work, row, order, width, own, terms.is_even, start)
        is_ready = False
        for m in range(slow, count):
            if item(terms.reaches, m) <= shortest:
                continue
            steps = order_for(terms.step_limits, item(terms.moduli, m) * gap)
            if is_ready:
                decays, spare = spare, decays
            else:
                rate = item(terms.rates, m) * gap
                find_decays(rate, steps, work.gaps, work.powers, decays, 0, TILE)
            later = min(m + 1, count - 1)
            is_ready = (
                steps > len(work.powers) and later > m and item(terms.reaches, later) > shortest
            )
            for row in range(len(charges)):
                rate = item(terms.rates, later) * (gap if is_ready and row == 0 else 0.0)
                _receive_steps(work, terms, row, m, decays, rate, spare)
        for row in range(len(charges)):
            for i in range(0, STRIP, LANES):
                transpose(
                    work.sums[row], i * LANES, LANES, sums[row], (tile - first) * TILE + i, STRIP
                )
    restore_mode(mode)
