"""Compiled loops for what the sweep between leaves leaves over of an exponential sum."""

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
    load,
    real,
    row_totals,
    store,
    where,
)

from .sweep_loops import Chunks, Terms

LEAF_SIZE = 2 * LANES
_BLOCK = LANES * LANES


@jit
def add_kinks(
    x: Floats,
    charges: Floats,
    chunk_nodes: Array,
    groups: Array,
    degrees: Array,
    series: Floats,
    scales: Floats,
    first: int,
    stop: int,
    sums: Floats,
) -> None:
    """Correct the pairs within a leaf whose source lies left of the target.

    The sweep took them for s(-d). What is missing, s(d) - s(-d), is an odd series in scale * d.
    """
    mode, base = flush_denormals(), chunk_nodes[first]
    for chunk in range(first, stop):
        group, degree = groups[chunk] - 1, degrees[chunk]
        if group < 0:
            continue
        for start in range(chunk_nodes[chunk], chunk_nodes[chunk + 1], LEAF_SIZE):
            targets, result = load(x, start, LEAF_SIZE), load(sums, start - base, LEAF_SIZE)
            for j in range(start, start + LEAF_SIZE, 4):
                a = _ahead(targets, x, j, scales[group])
                b = _ahead(targets, x, j + 1, scales[group])
                c = _ahead(targets, x, j + 2, scales[group])
                d = _ahead(targets, x, j + 3, scales[group])
                aa, bb, cc, dd = a * a, b * b, c * c, d * d
                pa = pb = pc = pd = fill(a, series[group, degree - 1])
                for n in range(degree - 2, -1, -1):
                    term = series[np.uint64(group), np.uint64(n)]
                    pa, pb = fma(pa, aa, term), fma(pb, bb, term)
                    pc, pd = fma(pc, cc, term), fma(pd, dd, term)
                result = fma(pa * a, charges[np.uint64(j)], result)
                result = fma(pb * b, charges[np.uint64(j + 1)], result)
                result = fma(pc * c, charges[np.uint64(j + 2)], result)
                result = fma(pd * d, charges[np.uint64(j + 3)], result)
            store(sums, start - base, result)
    restore_mode(mode)


@inline
def _ahead(targets: Vector, x: Floats, j: int, scale: float) -> Vector:
    d = (targets - x[np.uint64(j)]) * scale
    return where(d > 0.0, d, 0.0)


@jit
def emit_pointwise(
    x: Floats,
    charges: Floats,
    chunk_nodes: Array,
    chunks: Chunks,
    terms: Terms,
    states: Array,
    first: int,
    stop: int,
) -> None:
    """`sweep_loops.emit` for the groups that are too fast for the leaves."""
    mode, count = flush_denormals(), len(chunks.groups)
    for chunk in range(first, stop):
        low, high = chunk_nodes[chunk], chunk_nodes[chunk + 1]
        for side in range(2):
            slot = count - chunk if side else chunk + 1
            if slot == count:
                continue
            for group in range(chunks.groups[chunk], len(terms.reaches)):
                rates = load(terms.rates, group * LANES, LANES)
                state = fill(rates, 0.0)
                for step in range(high - low):
                    j = np.uint64(low + step if side else high - 1 - step)
                    distance = abs(x[j] - chunks.anchors[side, slot])
                    if distance > terms.reaches[group]:
                        break
                    state = fma(exp(rates * -distance), charges[j], state)
                store(states, (side, slot, group * LANES), state)
    restore_mode(mode)


@jit
def add_pointwise(
    x: Floats,
    charges: Floats,
    chunk_nodes: Array,
    chunks: Chunks,
    terms: Terms,
    states: Array,
    decays: Array,
    rows: Floats,
    first: int,
    stop: int,
    sums: Floats,
) -> None:
    """Add these groups by the paper's recursion from node to node, (42) and after.

    One exponential for each gap serves both directions and all rows of `charges`.
    """
    mode, base = flush_denormals(), chunk_nodes[first]
    for chunk in range(first, stop):
        low = chunk_nodes[chunk]
        count = (chunk_nodes[chunk + 1] - low + LANES - 1) // LANES * LANES
        for m in range(chunks.groups[chunk] * LANES, len(terms.rates), LANES):
            rates, weights = load(terms.rates, m, LANES), load(terms.weights, m, LANES)
            for row in range(len(charges)):
                state, previous = load(states, (row, 0, chunk, m), LANES), x[low]
                for i in range(count):
                    j = np.uint64(low + i)
                    if row:
                        decay = load(decays, (i, 0), LANES)
                    else:
                        decay, previous = exp(rates * (previous - x[j])), x[j]
                        store(decays, (i, 0), decay)
                    state = fma(state, decay, charges[row, j])
                    store(rows, (i, 0), real(state * weights))
                state = load(states, (row, 1, len(chunks.groups) - 1 - chunk, m), LANES)
                decay = fill(rates, 1.0)
                for block in range(count - LANES, -1, -LANES):
                    for lane in range(LANES):
                        i = block + LANES - 1 - lane
                        store(
                            rows,
                            (i, 0),
                            real(fma(state * decay, weights, load(rows, (i, 0), LANES))),
                        )
                        state = fma(state, decay, charges[row, np.uint64(low + i)])
                        decay = load(decays, (i, 0), LANES)
                    slot = row, low - base + block
                    store(
                        sums,
                        slot,
                        load(sums, slot, LANES) + row_totals(load(rows, (block, 0), _BLOCK)),
                    )
    restore_mode(mode)
