"""The compiled loops of `LeafSweep`.

Within a leaf, the lanes of a vector hold its nodes. Between leaves, they hold a *group* of eight
terms.
"""

from typing import NamedTuple

import numpy as np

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
    lane_numbers,
    load,
    piece_totals,
    prefetch,
    store,
    where,
)
from approximants._core.runtime.checks import Array, Floats

from .leaves import Leaves
from .sweep import Signs

MAX_ORDER = 48
_BLOCK = LANES * LANES
_AHEAD = 256  # nodes

_DECAY, _FROM_LEFT, _FROM_RIGHT = 0, 1, 2  # the third axis of `arrivals`
Width = tuple[int, ...]  # an entry for every vector of a full leaf


class LeafTerms(NamedTuple):
    rates: Floats
    weights: Floats
    caps: Floats  # the largest radius that is used; past it the term is dead, and could overflow
    reaches: Floats  # the distance past which a group is negligible


class LeafChunks(NamedTuple):
    """Runs of leaves. A chunk's anchors lie at the ends of its *halo*, the leaves near to it."""

    starts: Array  # the first leaf of each chunk, and then the number of leaves
    anchors: Floats
    groups: Array  # how many groups are alive in each chunk
    orders: Array  # [chunk, group]: the even number of Taylor coefficients


@inline
def _radius(leaves: Leaves, leaf: int) -> float:
    return (item(leaves.rights, leaf) - item(leaves.lefts, leaf)) / 2


@inline
def _halo(leaves: Leaves, chunks: LeafChunks, chunk: int) -> tuple[int, int]:
    first, last = item(chunks.starts, chunk), item(chunks.starts, chunk + 1) - 1
    return item(leaves.first_near, first), item(leaves.last_near, last) + 1


@inline
def _local_coordinates(x: Floats, leaves: Leaves, leaf: int, width: Width) -> tuple[Vector, Vector]:
    """The leaf's nodes on [-1, 1], and the mask of the lanes that hold them."""
    start, radius = item(leaves.starts, leaf), _radius(leaves, leaf)
    inside = lane_numbers(width) < item(leaves.starts, leaf + 1) - start
    u = ((load(x, start, width) - item(leaves.lefts, leaf)) - radius) * (1 / max(radius, 1e-300))
    return where(inside, u, 0.0), inside


@inline
def _add_pieces(pieces: Floats, order: int, out: Floats, row: int) -> None:
    """out[row, n] = total(piece n) / n! for n below `order`."""
    for n in range(0, order, LANES):
        totals = piece_totals(load(pieces, n * LANES, _BLOCK))
        store(out, (row, n), totals * load(INVERSE_FACTORIALS, n, LANES))


@inline
def _take_moments(
    x: Floats,
    charges: Floats,
    leaves: Leaves,
    leaf: int,
    order: int,
    width: Width,
    pieces: Floats,
    moments: Floats,
    row: int,
) -> None:
    """moments[row, n] = sum(charge * u**n) / n! in the leaf's coordinate u."""
    start = item(leaves.starts, leaf)
    for vector in range(len(width)):
        prefetch(x, start + _AHEAD + vector * LANES)
        prefetch(charges, start + _AHEAD + vector * LANES)
    u, inside = _local_coordinates(x, leaves, leaf, width)
    even = where(inside, load(charges, start, width), 0.0)
    odd, square = even * u, u * u
    for n in range(0, order * LANES, 2 * LANES):
        store(pieces, n, fold(even))
        store(pieces, n + LANES, fold(odd))
        even, odd = even * square, odd * square
    _add_pieces(pieces, order, moments, row)


@inline
def _scaled_rates(terms: LeafTerms, group: int, radius: float) -> Vector:
    cap = load(terms.caps, group * LANES, LANES)
    return load(terms.rates, group * LANES, LANES) * where(cap < radius, cap, radius)


@inline
def _polynomial(series: Floats, row: int, order: int, z: Vector) -> tuple[Vector, Vector]:
    """The polynomial with the coefficients in this row, at z and at -z.

    For a leaf's moments these are sum(charge * exp(+-z u)): what it sends right and left.
    """
    even, odd = fill(z, item(series, (row, order - 2))), fill(z, item(series, (row, order - 1)))
    for n in range(order - 4, -1, -2):
        even = fma(even, z * z, item(series, (row, n)))
        odd = fma(odd, z * z, item(series, (row, n + 1)))
    return fma(odd, z, even), fma(odd, -z, even)


@inline
def _send(
    states: Floats,
    side: int,
    anchor: int,
    terms: LeafTerms,
    group: int,
    sent: Vector,
    distance: float,
) -> None:
    slot = side, anchor, group * LANES
    decay = exp(load(terms.rates, group * LANES, LANES) * -distance)
    store(states, slot, fma(sent, decay, load(states, slot, LANES)))


@jit
def emit(
    x: Floats,
    leaves: Leaves,
    chunks: LeafChunks,
    terms: LeafTerms,
    width: Width,
    pieces: Floats,
    moments: Floats,
    charges: Floats,
    states: Floats,
    first: int,
    stop: int,
) -> None:
    """Add to the anchors of each chunk's neighbours the leaves between those and its own."""
    mode, count = flush_denormals(), len(chunks.groups)
    for chunk in range(first, stop):
        low, high = _halo(leaves, chunks, chunk)
        next_low = _halo(leaves, chunks, chunk + 1)[0] if chunk + 1 < count else low
        previous_high = _halo(leaves, chunks, chunk - 1)[1] if chunk else high
        for leaf in range(low, high):
            to_right = to_left = np.inf
            if leaf < next_low:
                to_right = item(chunks.anchors, (0, chunk + 1)) - item(leaves.rights, leaf)
            if leaf >= previous_high:
                to_left = item(leaves.lefts, leaf) - item(chunks.anchors, (1, count - chunk))
            groups, radius = item(chunks.groups, chunk), _radius(leaves, leaf)
            while groups and min(to_right, to_left) >= item(terms.reaches, groups - 1):
                groups -= 1
            order = item(chunks.orders, (chunk, groups - 1)) if groups else 0
            _take_moments(x, charges, leaves, leaf, order, width, pieces, moments, 0)
            for group in range(groups):
                z = _scaled_rates(terms, group, radius)
                right, left = _polynomial(moments, 0, item(chunks.orders, (chunk, group)), z)
                if to_right < item(terms.reaches, group):
                    _send(states, 0, chunk + 1, terms, group, right, to_right + radius)
                if to_left < item(terms.reaches, group):
                    _send(states, 1, count - chunk, terms, group, left, to_left + radius)
    restore_mode(mode)


@inline
def _recur(
    leaves: Leaves,
    terms: LeafTerms,
    group: int,
    order: int,
    low: int,
    high: int,
    from_left: Vector,
    from_right: Vector,
    moments: Floats,
    arrivals: Floats,
) -> None:
    """Sweep a group both ways over the leaves low:high.

    `arrivals` keeps the states that arrive at each centre, and the decay from the centre before.
    """
    rates, state = load(terms.rates, group * LANES, LANES), from_left
    edge, radius = item(leaves.lefts, low), 0.0
    for row in range(high - low):
        before, radius = radius, _radius(leaves, low + row)
        decay = exp(rates * ((edge - item(leaves.lefts, low + row)) - (before + radius)))
        right, left = _polynomial(moments, row, order, _scaled_rates(terms, group, radius))
        store(arrivals, (row, group, _DECAY, 0), decay)
        store(arrivals, (row, group, _FROM_LEFT, 0), state * decay)
        store(arrivals, (row, group, _FROM_RIGHT, 0), left)
        edge, state = item(leaves.rights, low + row), fma(state, decay, right)
    state, decay = from_right, exp(rates * -radius)
    for row in range(high - low - 1, -1, -1):
        left = load(arrivals, (row, group, _FROM_RIGHT, 0), LANES)
        store(arrivals, (row, group, _FROM_RIGHT, 0), state * decay)
        state, decay = fma(state, decay, left), load(arrivals, (row, group, _DECAY, 0), LANES)


@inline
def _incoming(
    arrivals: Floats, group: int, first: int, row: int, last: int
) -> tuple[Vector, Vector]:
    """The states at a leaf's centre, of all charges beyond its near leaves first:last + 1."""
    left = load(arrivals, (first, group, _FROM_LEFT, 0), LANES)
    right = load(arrivals, (last, group, _FROM_RIGHT, 0), LANES)
    for between in range(first, row):
        left *= load(arrivals, (between + 1, group, _DECAY, 0), LANES)
    for between in range(row, last):
        right *= load(arrivals, (between + 1, group, _DECAY, 0), LANES)
    return left, right


@inline
def _add_expansion(pieces: Floats, order: int, left: Vector, right: Vector, z: Vector) -> None:
    """Add the derivatives of left * exp(-z u) + right * exp(z u) at u = 0."""
    even, odd = right + left, (right - left) * z
    for n in range(0, order * LANES, 2 * LANES):
        store(pieces, n, load(pieces, n, LANES) + even)
        store(pieces, n + LANES, load(pieces, n + LANES, LANES) + odd)
        even, odd = even * (z * z), odd * (z * z)


@jit
def receive(
    x: Floats,
    leaves: Leaves,
    chunks: LeafChunks,
    terms: LeafTerms,
    width: Width,
    pieces: Floats,
    series: Floats,
    charges: Floats,
    states: Floats,
    first: int,
    stop: int,
    arrivals: Floats,
    signs: Signs,
    sums: Floats,
) -> None:
    """Write the sums over far leaves for the chunks first:stop, counted from their first node.

    A row of `series` holds a leaf's moments, and later the polynomial for its targets.
    """
    mode, base = flush_denormals(), item(leaves.starts, item(chunks.starts, first))
    for chunk in range(first, stop):
        low, high = _halo(leaves, chunks, chunk)
        own = range(item(chunks.starts, chunk), item(chunks.starts, chunk + 1))
        groups = item(chunks.groups, chunk)
        top = item(chunks.orders, (chunk, groups - 1)) if groups else 2
        for leaf in range(low, high):
            _take_moments(x, charges, leaves, leaf, top, width, pieces, series, leaf - low)
        for group in range(groups):
            from_left = load(states, (0, chunk, group * LANES), LANES)
            from_right = load(states, (1, len(chunks.groups) - 1 - chunk, group * LANES), LANES)
            order = item(chunks.orders, (chunk, group))
            _recur(leaves, terms, group, order, low, high, from_left, from_right, series, arrivals)
        for leaf in own:
            near = item(leaves.first_near, leaf) - low, item(leaves.last_near, leaf) - low
            for n in range(top):
                store(pieces, n * LANES, fill(lane_numbers(LANES), 0.0))
            for group in range(groups):
                left, right = _incoming(arrivals, group, near[0], leaf - low, near[1])
                weights = load(terms.weights, group * LANES, LANES)
                z = _scaled_rates(terms, group, _radius(leaves, leaf))
                order = item(chunks.orders, (chunk, group))
                _add_expansion(
                    pieces, order, left * signs[0] * weights, right * signs[1] * weights, z
                )
            _add_pieces(pieces, top, series, leaf - low)
        for leaf in own:
            u = _local_coordinates(x, leaves, leaf, width)[0]
            store(
                sums, item(leaves.starts, leaf) - base, _polynomial(series, leaf - low, top, u)[0]
            )
    restore_mode(mode)
