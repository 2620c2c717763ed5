"""The compiled loops of `StripSweep`.

A *tile* is eight strips side by side in the lanes, so piece i of a tile's array holds node i of
each strip. The same code is compiled for real and for complex terms. Charges are real, and so is
the part of the sum that is kept.
"""

from typing import NamedTuple

from approximants.numerics.checks import Array, Floats
from approximants.numerics.elementary import INVERSE_FACTORIALS, exp
from approximants.numerics.jit import inline, jit
from approximants.numerics.machine import flush_denormals, restore_mode
from approximants.numerics.simd import (
    LANES,
    Vector,
    fill,
    fma,
    fold,
    item,
    largest,
    load,
    prefetch,
    real,
    recur,
    repeat,
    set_item,
    store,
    transpose,
    where,
)

STRIP = 128
TILE = LANES * STRIP  # Four arrays of a tile fit the first-level cache.
MAX_ORDER = 48
SHORT_ORDER = 12  # Past this order a series costs more than what it replaces.
_BLOCK = LANES * LANES
_HALF = _BLOCK // 2


class Terms(NamedTuple):
    """The terms from `first` on, in ascending order of |rate|.

    In a table of limits, entry n is the largest argument that n Taylor coefficients serve.
    """

    first: int
    most_slow: int  # The terms from here on are too large to be polynomials.
    is_even: bool
    is_exclusive: bool  # whether a node's own charge must stay out of its states
    diagonal: float  # the share of its own charge that a node should get
    weights: Array  # [side, term], for a source to the left and to the right
    rates: Array
    speeds: Floats  # |rates|
    reaches: Floats  # the distance past which a term is negligible
    widths: Floats  # the widest strip that can emit a term through its moments
    moment_limits: Floats  # for speed * radius, when a strip emits
    strip_limits: Floats  # for speed * width, when a strip receives
    step_limits: Floats  # for speed * gap, from node to node


class Scratch(NamedTuple):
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
def _order_for(limits: Floats, argument: float) -> int:
    """The even number of coefficients for this argument, or the table's length if none serves."""
    order = 2
    while order < len(limits) and item(limits, order) < argument:
        order += 2
    return min(order, len(limits))


@inline
def _load_tile(
    x: Floats, charges: Floats, anchors: Floats, tile: int, work: Scratch
) -> tuple[float, float]:
    """Fill in the offsets, gaps and charges. Returns the longest gap and the widest strip."""
    positions, left = work.offsets, load(anchors, (0, tile * LANES), LANES)
    store(positions, 0, left)
    for i in range(0, STRIP, LANES):
        transpose(x, tile * TILE + i, STRIP, positions, (i + 1) * LANES, LANES)
    for row in range(len(charges)):
        for i in range(0, STRIP, LANES):
            transpose(charges[row], tile * TILE + i, STRIP, work.charges[row], i * LANES, LANES)
    longest = fill(load(positions, 0, _HALF), 1e-300)
    for i in range(0, TILE, _HALF):
        gaps = load(positions, i + LANES, _HALF) - load(positions, i, _HALF)
        longest = where(gaps > longest, gaps, longest)
        store(work.gaps, i, gaps)
    gap = largest(longest)
    for i in range(0, TILE, _HALF):
        store(work.gaps, i, load(work.gaps, i, _HALF) * (1 / gap))
        store(work.offsets, i + LANES, load(positions, i + LANES, _HALF) - repeat(left, _HALF))
    return gap, max(largest(load(work.offsets, TILE, LANES)), 1e-300)


@inline
def _fetch_next_tile(x: Floats, charges: Floats, tile: int, block: int) -> None:
    """The hardware does not foresee eight interleaved streams that each end after 1 KiB."""
    for i in range((tile + 1) * TILE + block, (tile + 1) * TILE + block + _BLOCK, LANES):
        prefetch(x, i)
        prefetch(charges[0], i)


@jit
def _find_decays(
    rate: complex, order: int, gaps: Floats, powers: Array, decays: Array, start: int, stop: int
) -> None:
    """exp(-rate * gaps) for a range of a tile, from a short Taylor series if one serves."""
    if order > len(powers):
        for i in range(start, stop, _HALF):
            store(decays, i, exp(load(gaps, i, _HALF) * -rate))
        return
    set_item(powers, 0, 1.0)
    for n in range(1, order):
        set_item(powers, n, item(powers, n - 1) * rate * (-1 / n))
    for i in range(start, stop, _BLOCK):
        gap = load(gaps, i, _BLOCK)
        decay = fill(load(decays, i, _BLOCK), item(powers, order - 1))
        for n in range(order - 2, -1, -1):
            decay = fma(decay, gap, item(powers, n))
        store(decays, i, decay)


@inline
def _take_moments(
    work: Scratch, row: int, order: int, radii: Vector, scale: float, block: int
) -> None:
    """Add a block's share of sum(charge * u**n), where u = scale * (distance from the centre)."""
    u = (load(work.offsets, block + LANES, _BLOCK) - repeat(radii, _BLOCK)) * scale
    power = load(work.charges, (row, block), _BLOCK)
    for n in range(0, order * LANES, LANES):
        store(work.series, (row, n), load(work.series, (row, n), LANES) + fold(power))
        power *= u


@inline
def _emit_moments(work: Scratch, m: int, order: int, z: complex, fade: Vector) -> None:
    """sum(charge * exp(+-z u)), moved from the strip's centre to its ends by `fade`."""
    for row in range(len(work.charges)):
        even, odd = fill(fade, 0.0), fill(fade, 0.0)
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
        store(work.states, (row, 0, m, 0), fma(odd, z, even) * fade)
        store(work.states, (row, 1, m, 0), fma(odd, -z, even) * fade)


@inline
def _emit_steps(work: Scratch, m: int, rate: complex, order: int, reach: float) -> None:
    """The same from node to node, leaving out the middle where that is out of reach of the ends."""
    widths = load(work.offsets, TILE, LANES)
    head, tail = _BLOCK, TILE - _BLOCK
    while head < TILE and -largest(-load(work.offsets, head + LANES, LANES)) < reach:
        head += _BLOCK
    while tail > 0 and -largest(load(work.offsets, tail, LANES) - widths) < reach:
        tail -= _BLOCK
    for start, stop in (0, head), (max(tail, head), TILE):
        _find_decays(rate, order, work.gaps, work.powers, work.decays, start, stop)
    for row in range(len(work.charges)):
        right = left = fill(load(work.decays, 0, LANES), 0.0)
        for i in range(tail, TILE, _HALF):
            right = recur(
                right, load(work.decays, i, _HALF), load(work.charges, (row, i), _HALF), 1
            )[0]
        for i in range(head - _HALF, -1, -_HALF):
            decays = load(work.decays, i, _HALF)
            left = recur(left, decays, decays * load(work.charges, (row, i), _HALF), -1)[0]
        store(work.states, (row, 0, m, 0), right)
        store(work.states, (row, 1, m, 0), left)


@jit
def emit(
    x: Floats,
    charges: Floats,
    anchors: Floats,
    terms: Terms,
    states: Array,
    work: Scratch,
    first: int,
    stop: int,
) -> None:
    """Write the states that each strip of the tiles first:stop leaves at its two anchors."""
    mode, last = flush_denormals(), anchors.shape[1] - 1
    for tile in range(first, stop):
        gap, width = _load_tile(x, charges, anchors, tile, work)
        radii, fastest = load(work.offsets, TILE, LANES) * 0.5, -1.0
        for m in range(terms.first, len(terms.rates)):
            if width <= item(terms.widths, m):
                fastest = item(terms.speeds, m)
        order = (
            0
            if fastest < 0
            else min(_order_for(terms.moment_limits, fastest * width / 2), MAX_ORDER)
        )
        for row in range(len(charges)):
            for n in range(0, order * LANES, LANES):
                store(work.series, (row, n), fill(radii, 0.0))
            for block in range(0, TILE, _BLOCK):
                _fetch_next_tile(x, charges, tile, block)
                _take_moments(work, row, order, radii, 2 / width, block)
        for m in range(terms.first, len(terms.rates)):
            rate, speed = item(terms.rates, m), item(terms.speeds, m)
            if width <= item(terms.widths, m):
                needed = min(_order_for(terms.moment_limits, speed * width / 2), order)
                _emit_moments(work, m, needed, rate * (width / 2), exp(radii * -rate))
            else:
                _emit_steps(
                    work,
                    m,
                    rate * gap,
                    _order_for(terms.step_limits, speed * gap),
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


@inline
def _expand_slow_terms(work: Scratch, terms: Terms, slow: int, order: int, width: float) -> None:
    """Gather the terms below `slow` into polynomials in v = offset / width.

    Both states are taken at the left anchor, so the one from the right holds the strip's own
    charges, as if each lay right of every target. `series` gets the field of the two states.
    A charge at a distance d left of its target still lacks s_left(d) - s_right(-d). That series,
    expanded in the two points, goes to `table[a, b]` as the coefficient of v_target**a v_source**b.
    """
    set_item(work.table, (SHORT_ORDER, order), 0.0)
    for n in range(order):
        set_item(work.table, (SHORT_ORDER, n), 0.0)
        for row in range(len(work.charges)):
            store(work.series, (row, n * LANES), fill(load(work.gaps, 0, LANES), 0.0))
    for m in range(terms.first, slow):
        z = item(terms.rates, m) * width
        rising, falling = item(terms.weights, (0, m)), item(terms.weights, (1, m))
        for n in range(min(_order_for(terms.strip_limits, item(terms.speeds, m) * width), order)):
            lack = item(work.table, (SHORT_ORDER, n)) + (rising - falling).real
            set_item(work.table, (SHORT_ORDER, n), lack)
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
def _share(work: Scratch, a: int, parity: int, order: int, square: Vector) -> Vector:
    """The powers of v_source of one parity in row a of the table, over v if that is odd."""
    top = max(order - 1 - a - parity, 0) // 2 * 2 + parity
    share = fill(square, item(work.table, (a, top)))
    for b in range(top - 2, -1, -2):
        share = fma(share, square, item(work.table, (a, b)))
    return share


@inline
def _add_own_charges(work: Scratch, row: int, a: int, shares: Vector) -> Vector:
    """The coefficient of v**a at each node, as the charges up to it are added in."""
    latest, coefficients = recur(load(work.series, (row, a * LANES), LANES), 1.0, shares, 1)
    store(work.series, (row, a * LANES), latest)
    return coefficients


@inline
def _receive_slow(
    work: Scratch, row: int, order: int, width: float, own: float, is_even: bool, start: int
) -> None:
    """Start the sums for half a block: the slow terms, less `own` times each node's charge."""
    v = load(work.offsets, start + LANES, _HALF) * (1 / width)
    charges = load(work.charges, (row, start), _HALF)
    sums, square, tilted = fill(v, 0.0), v * v, charges * v
    for a in range(order - 2, -1, -2):
        higher = _share(work, a + 1, 0, order, square) * charges
        lower = _share(work, a, 1, order, square) * tilted
        if not is_even:  # For an even kernel, the series has only odd powers.
            higher = fma(_share(work, a + 1, 1, order, square), tilted, higher)
            lower = fma(_share(work, a, 0, order, square), charges, lower)
        sums = fma(sums, v, _add_own_charges(work, row, a + 1, higher))
        sums = fma(sums, v, _add_own_charges(work, row, a, lower))
    store(work.sums, (row, start), fma(charges, -own, sums))


@inline
def _add_term(work: Scratch, row: int, start: int, weight: complex, states: Vector) -> None:
    store(work.sums, (row, start), real(fma(states, weight, load(work.sums, (row, start), _HALF))))


@inline
def _receive_steps(
    work: Scratch, terms: Terms, row: int, m: int, own: Array, next_rate: complex, others: Array
) -> None:
    """The paper's recursion from node to node, with the decays in `own`.

    Unless `is_exclusive`, each direction counts a node's own charge. Both run in one loop, so that
    each fills the other's waits. They are bound by loads and stores, so the arithmetic of the next
    term's decays comes nearly free: unless `next_rate` is 0, those go to `others`.
    """
    rising = load(work.states, (row, 0, m, 0), LANES)
    falling = load(work.states, (row, 1, m, 0), LANES)
    left, right = item(terms.weights, (0, m)), item(terms.weights, (1, m))
    for up in range(0, TILE, _HALF):
        down = TILE - _HALF - up
        if next_rate != 0:
            store(others, up, exp(load(work.gaps, up, _HALF) * -next_rate))
        before, after = load(own, up, _HALF), load(own, down + LANES, _HALF)
        if terms.is_exclusive:  # A state then takes in the charge of the node that it has left.
            charges = before * load(work.charges, (row, up - LANES), _HALF)
            rising, states = recur(rising, before, charges, 1)
            _add_term(work, row, up, left, states)
            charges = after * load(work.charges, (row, down + LANES), _HALF)
            falling, states = recur(falling, after, charges, -1)
        else:
            rising, states = recur(rising, before, load(work.charges, (row, up), _HALF), 1)
            _add_term(work, row, up, left, states)
            falling, states = recur(falling, after, load(work.charges, (row, down), _HALF), -1)
        _add_term(work, row, down, right, states)


@inline
def _shortest_gap(x: Floats, tile: int, work: Scratch, longest: float) -> float:
    """In the tile, or to either of its neighbours. It is 0 at the ends of the line."""
    least = load(work.gaps, 0, _HALF)
    for i in range(_HALF, TILE, _HALF):
        gaps = load(work.gaps, i, _HALF)
        least = where(gaps < least, gaps, least)
    end = (tile + 1) * TILE
    return min(-largest(-least) * longest, item(x, end) - item(x, end - 1))


@jit
def receive(
    x: Floats,
    charges: Floats,
    anchors: Floats,
    terms: Terms,
    states: Array,
    work: Scratch,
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
        gap, width = _load_tile(x, charges, anchors, tile, work)
        slow = terms.first
        while slow < terms.most_slow and item(terms.speeds, slow) * width <= item(
            terms.strip_limits, SHORT_ORDER
        ):
            slow += 1
        order = _order_for(terms.strip_limits, item(terms.speeds, max(slow - 1, 0)) * width)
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
            for start in range(0, TILE, _HALF):
                if start % _BLOCK == 0:
                    _fetch_next_tile(x, charges, tile, start)
                _receive_slow(work, row, order, width, own, terms.is_even, start)
        is_ready = False
        for m in range(slow, count):
            if item(terms.reaches, m) <= shortest:
                continue
            steps = _order_for(terms.step_limits, item(terms.speeds, m) * gap)
            if is_ready:
                decays, spare = spare, decays
            else:
                _find_decays(
                    item(terms.rates, m) * gap, steps, work.gaps, work.powers, decays, 0, TILE
                )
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
