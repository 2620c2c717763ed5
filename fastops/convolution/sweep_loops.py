"""The compiled Yarvin-Rokhlin recursion between leaves. See `sweep` for the method.

Eight terms, a *group*, fill the lanes. The same code is compiled for real and for complex terms;
charges are real, and so is the part of the sum that is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from approximants.numerics.checks import Array, Floats
from approximants.numerics.elementary import exp
from approximants.numerics.jit import inline, jit
from approximants.numerics.machine import flush_denormals, restore_mode
from approximants.numerics.simd import (
    LANES,
    Vector,
    fill,
    fma,
    fold,
    lane_numbers,
    load,
    real,
    row_totals,
    store,
    where,
)

from .leaves import Leaves

MAX_ORDER = 64
_BLOCK = LANES * LANES
_INVERSE_FACTORIALS = np.array([1 / math.factorial(n) for n in range(MAX_ORDER)])
Width = tuple[int, ...]  # an entry for every vector of a full leaf


class Terms(NamedTuple):
    """Exponential terms in ascending order of |rate|, padded in front to whole groups."""

    rates: Array
    weights: Array
    caps: Floats  # On a leaf of a larger radius the term is dead, and must only not overflow.
    reaches: Floats  # the distance past which a group and all later ones are negligible


class Chunks(NamedTuple):
    """Runs of leaves that threads sweep on their own, once they know the states that enter."""

    starts: Array  # the first leaf of each chunk, and then the number of leaves
    anchors: Floats  # Where the states enter: [0, c] from the left, [1, -1 - c] from the right.
    groups: Array  # how many groups are swept in each chunk
    orders: Array  # [chunk, group]: the even number of Taylor coefficients


@inline
def _local_coordinates(x: Floats, leaves: Leaves, leaf: int, width: Width) -> tuple[Vector, Vector]:
    """The leaf's nodes on [-1, 1], and the mask of the lanes that hold them."""
    start, radius = leaves.starts[leaf], (leaves.rights[leaf] - leaves.lefts[leaf]) / 2
    inside = lane_numbers(width) < leaves.starts[leaf + 1] - start
    scale = 1 / radius if radius > 1e-300 else 0.0
    return where(
        inside, ((load(x, start, width) - leaves.lefts[leaf]) - radius) * scale, 0.0
    ), inside


@inline
def _add_rows(rows: Floats, order: int, out: Floats, row: int) -> None:
    """out[row, n] = sum(rows[n]) / n! for n below `order`."""
    for n in range(0, order, LANES):
        totals = row_totals(load(rows, (n, 0), _BLOCK))
        store(out, (row, n), totals * load(_INVERSE_FACTORIALS, n, LANES))


@inline
def _take_moments(
    x: Floats,
    charges: Floats,
    leaves: Leaves,
    leaf: int,
    order: int,
    width: Width,
    rows: Floats,
    moments: Floats,
    row: int,
) -> None:
    """moments[row, n] = sum(charge * u**n) / n! in the leaf's coordinate u."""
    u, inside = _local_coordinates(x, leaves, leaf, width)
    even = where(inside, load(charges, leaves.starts[leaf], width), 0.0)
    odd, square = even * u, u * u
    for n in range(0, order, 2):
        store(rows, (n, 0), fold(even))
        store(rows, (n + 1, 0), fold(odd))
        even, odd = even * square, odd * square
    _add_rows(rows, order, moments, row)


@inline
def _scaled_rates(terms: Terms, m: int, radius: float) -> Vector:
    cap = load(terms.caps, m, LANES)
    return load(terms.rates, m, LANES) * where(cap < radius, cap, radius)


@inline
def _outgoing(moments: Floats, row: int, order: int, z: Vector) -> tuple[Vector, Vector]:
    """sum(charge * exp(z u)) and sum(charge * exp(-z u)): what a leaf sends right and left."""
    even, odd, square = fill(z, moments[row, order - 2]), fill(z, moments[row, order - 1]), z * z
    for n in range(order - 4, -1, -2):
        even = fma(even, square, moments[row, np.uint64(n)])
        odd = fma(odd, square, moments[row, np.uint64(n + 1)])
    return fma(odd, z, even), fma(odd, -z, even)


@inline
def _halo(leaves: Leaves, chunks: Chunks, chunk: int) -> tuple[int, int]:
    """The range of the leaves that are near to any in the chunk."""
    first, last = chunks.starts[chunk], chunks.starts[chunk + 1] - 1
    return leaves.first_near[first], leaves.last_near[last] + 1


@jit
def emit(
    x: Floats,
    charges: Floats,
    leaves: Leaves,
    chunks: Chunks,
    terms: Terms,
    width: Width,
    states: Array,
    rows: Floats,
    moments: Floats,
    first: int,
    stop: int,
) -> None:
    """Add what the chunks first:stop send to the anchors of their neighbours into `states`."""
    mode, count = flush_denormals(), len(chunks.groups)
    for chunk in range(first, stop):
        low, high = _halo(leaves, chunks, chunk)
        right_slot, left_slot = min(chunk + 1, count - 1), min(count - chunk, count - 1)
        sent_right = _halo(leaves, chunks, right_slot)[0] if chunk + 1 < count else low
        sent_left = _halo(leaves, chunks, chunk - 1)[1] if chunk else high
        for leaf in range(low, high):
            radius = (leaves.rights[leaf] - leaves.lefts[leaf]) / 2
            to_right = (
                chunks.anchors[0, right_slot] - leaves.rights[leaf] if leaf < sent_right else np.inf
            )
            to_left = (
                leaves.lefts[leaf] - chunks.anchors[1, left_slot] if leaf >= sent_left else np.inf
            )
            groups = chunks.groups[chunk]
            while groups and not min(to_right, to_left) < terms.reaches[groups - 1]:
                groups -= 1
            if not groups:
                continue
            order = chunks.orders[chunk, groups - 1]
            _take_moments(x, charges, leaves, leaf, order, width, rows, moments, 0)
            for group in range(groups):
                m = group * LANES
                z, rates = _scaled_rates(terms, m, radius), load(terms.rates, m, LANES)
                right, left = _outgoing(moments, 0, chunks.orders[chunk, group], z)
                if to_right < terms.reaches[group]:
                    slot = 0, right_slot, m
                    store(
                        states,
                        slot,
                        fma(right, exp(rates * -(to_right + radius)), load(states, slot, LANES)),
                    )
                if to_left < terms.reaches[group]:
                    slot = 1, left_slot, m
                    store(
                        states,
                        slot,
                        fma(left, exp(rates * -(to_left + radius)), load(states, slot, LANES)),
                    )
    restore_mode(mode)


@jit
def carry(anchors: Floats, rates: Array, states: Array) -> None:
    """Pass each anchor's state on to all later ones.

    This is the Brent-Kung prefix sum. It does twice the work of a plain recursion, but a charge
    passes log(chunks) roundings on its way, and on an even grid these all have one sign.
    """
    mode, count, levels = flush_denormals(), anchors.shape[1], 0
    while 2 << levels <= count:
        levels += 1
    for side in range(2):
        for stage in range(2 * levels):
            rising = stage < levels
            stride = 1 << (stage if rising else 2 * levels - 1 - stage)
            for i in range((2 if rising else 3) * stride - 1, count, 2 * stride):
                distance = abs(anchors[side, i] - anchors[side, i - stride])
                for m in range(0, len(rates), LANES):
                    decay = exp(load(rates, m, LANES) * -distance)
                    earlier = load(states, (side, i - stride, m), LANES)
                    store(
                        states, (side, i, m), fma(earlier, decay, load(states, (side, i, m), LANES))
                    )
    restore_mode(mode)


_DECAY, _FROM_LEFT, _FROM_RIGHT = 0, 1, 2


@inline
def _recur(
    leaves: Leaves,
    terms: Terms,
    m: int,
    order: int,
    low: int,
    high: int,
    from_left: Vector,
    from_right: Vector,
    own_leaf: bool,
    moments: Floats,
    trail: Array,
) -> None:
    """Sweep a group both ways over the leaves low:high, and keep its states at their centres."""
    rates, state = load(terms.rates, m, LANES), from_left
    previous, radius = leaves.lefts[low], 0.0
    for leaf in range(low, high):
        row, before = leaf - low, radius
        radius = (leaves.rights[leaf] - leaves.lefts[leaf]) / 2
        decay = exp(rates * ((previous - leaves.lefts[leaf]) - (before + radius)))
        right, left = _outgoing(moments, row, order, _scaled_rates(terms, m, radius))
        store(trail, (_DECAY, row, m), decay)
        store(trail, (_FROM_LEFT, row, m), state * decay)
        store(trail, (_FROM_RIGHT, row, m), left)
        previous, state = leaves.rights[leaf], fma(state, decay, right)
    state, decay = from_right, exp(rates * -radius)
    for row in range(high - low - 1, -1, -1):
        passed = fma(state, decay, load(trail, (_FROM_RIGHT, row, m), LANES))
        store(trail, (_FROM_RIGHT, row, m), passed if own_leaf else state * decay)
        state, decay = passed, load(trail, (_DECAY, row, m), LANES)


@jit
def receive(
    x: Floats,
    charges: Floats,
    leaves: Leaves,
    chunks: Chunks,
    terms: Terms,
    width: Width,
    states: Array,
    rows: Floats,
    moments: Floats,
    first: int,
    stop: int,
    trail: Array,
    signs: tuple[float, float],
    own_leaf: bool,
    sums: Floats,
) -> None:
    """Write the swept part of the sums for the chunks first:stop, counted from their first node.

    `signs` multiply what comes from the left and from the right. With `own_leaf`, all charges of
    a target's own leaf count as coming from the right.
    """
    mode, base = flush_denormals(), leaves.starts[chunks.starts[first]]
    zero = fill(lane_numbers(LANES), 0.0)
    for chunk in range(first, stop):
        low, high = _halo(leaves, chunks, chunk)
        groups = chunks.groups[chunk]
        top = chunks.orders[chunk, groups - 1] if groups else 0
        for leaf in range(low, high):
            _take_moments(x, charges, leaves, leaf, top, width, rows, moments, leaf - low)
        for group in range(groups):
            m = group * LANES
            from_left = load(states, (0, chunk, m), LANES)
            from_right = load(states, (1, len(chunks.groups) - 1 - chunk, m), LANES)
            order = chunks.orders[chunk, group]
            _recur(
                leaves, terms, m, order, low, high, from_left, from_right, own_leaf, moments, trail
            )
        for leaf in range(chunks.starts[chunk], chunks.starts[chunk + 1]):
            radius, row = (leaves.rights[leaf] - leaves.lefts[leaf]) / 2, leaf - low
            first_row, last_row = leaves.first_near[leaf] - low, leaves.last_near[leaf] - low
            for n in range(top):
                store(rows, (n, 0), zero)
            for group in range(groups):
                m = group * LANES
                left = load(trail, (_FROM_LEFT, first_row, m), LANES) * signs[0]
                right = load(trail, (_FROM_RIGHT, last_row, m), LANES) * signs[1]
                for between in range(first_row, row):
                    left *= load(trail, (_DECAY, between + 1, m), LANES)
                for between in range(row, last_row):
                    right *= load(trail, (_DECAY, between + 1, m), LANES)
                # The Taylor coefficients of left * exp(-z u) + right * exp(z u).
                z, weights = _scaled_rates(terms, m, radius), load(terms.weights, m, LANES)
                even, odd, square = (right + left) * weights, (right - left) * weights * z, z * z
                for n in range(0, chunks.orders[chunk, group], 2):
                    store(rows, (n, 0), load(rows, (n, 0), LANES) + real(even))
                    store(rows, (n + 1, 0), load(rows, (n + 1, 0), LANES) + real(odd))
                    even, odd = even * square, odd * square
            _add_rows(rows, top, moments, row)
        for leaf in range(chunks.starts[chunk], chunks.starts[chunk + 1]):
            u = _local_coordinates(x, leaves, leaf, width)[0]
            evens, odds, u_squared = fill(u, 0.0), fill(u, 0.0), u * u
            for n in range(top - 2, -1, -2):
                evens = fma(evens, u_squared, moments[np.uint64(leaf - low), np.uint64(n)])
                odds = fma(odds, u_squared, moments[np.uint64(leaf - low), np.uint64(n + 1)])
            store(sums, leaves.starts[leaf] - base, fma(odds, u, evens))
    restore_mode(mode)
