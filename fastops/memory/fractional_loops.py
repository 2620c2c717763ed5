"""The loops of the fractional calculus, over a block of steps.

In each step the integrand is a polynomial. `signal[step, column, k]` is its derivative of order k
at the step's start, times the step to the power k + 1.

These loops know all steps in advance, so one group of terms runs through them while it stays in
cache. Stepping a `History` in a compiled loop takes 5 times as long on an even grid, and twice as
long on a graded one.
"""

from approximants._core.arithmetic.double_double import compensated
from approximants._core.arithmetic.elementary import INVERSE_FACTORIALS, exp
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import (
    LANES,
    fill,
    fma,
    item,
    load,
    set_item,
    store,
    total,
    where,
)
from approximants._core.runtime.checks import Floats
from fastops.expansions.memory_kernels import INVERSES, RATES, WEIGHTS

from .step_loops import phi_series

WIDTH = 2 * LANES
SLOTS = 4  # The steps of an even grid take two or three values, which differ by rounding.


@inline
def _integrate(h: float, old: float, new: float, levels: Floats, signal: Floats) -> None:
    """`levels[j]` is the integral of order j + 1 so far, as a high and a low part."""
    count, power = len(levels), h
    for k in range(count):
        signal[k], power = levels[count - 1 - k, 0] * power, power * h
    signal[count], signal[count + 1] = old * power, (new - old) * power
    for j in range(count - 1, -1, -1):
        change = (new + (j + 1) * old) / (j + 2)
        for i in range(j):
            change = levels[i, 0] + change * h / (j + 1 - i)
        levels[j, 0], levels[j, 1] = compensated(levels[j, 0], change * h, levels[j, 1])


@jit
def fill_signal(
    steps: Floats,
    values: Floats,
    levels: Floats,
    powers: Floats,
    shares: Floats,
    signal: Floats,
    local: Floats,
) -> None:
    """`signal`, and in `local` the integral over each step at that step's own end.

    By the length of the last axis of `signal`, the integrand is the slope of the values (1), the
    values themselves (2), or a repeated integral of them.
    """
    terms = signal.shape[2]
    for n in range(len(signal)):
        h = item(steps, n)
        for c in range(signal.shape[1]):
            old, new = item(values, (n, c)), item(values, (n + 1, c))
            if terms == 1:
                set_item(signal, (n, c, 0), new - old)
            elif terms == 2:  # `_integrate` gives the same, but many columns then take 18% longer.
                set_item(signal, (n, c, 0), old * h)
                set_item(signal, (n, c, 1), (new - old) * h)
            else:
                _integrate(h, old, new, levels[c], signal[n, c])
            part = 0.0
            for k in range(terms):
                part += item(shares, k) * item(signal, (n, c, k))
            set_item(local, (n, c), part * item(powers, n))


@inline
def _fill_slot(table: Floats, h: float, factors: Floats, slot: int) -> None:
    """keep, change, and the weights times phi_1, phi_2, ... Each recurrence runs the stable way."""
    top = factors.shape[1] - 2
    edge = 1.0 if top <= 2 else 4.0
    x, weights = load(table, (RATES, 0), WIDTH) * h, load(table, (WEIGHTS, 0), WIDTH)
    is_slow, change = x < edge, x
    if item(table, (RATES, WIDTH - 1)) * h >= 1:
        inverse, phi = load(table, (INVERSES, 0), WIDTH) * (1 / h), exp(-x)
        change = phi
        for k in range(top):
            phi = (INVERSE_FACTORIALS[k] - phi) * inverse
            store(factors, (slot, k + 2, 0), weights * phi)
    if item(table, (RATES, 0)) * h < edge:
        largest = item(table, (RATES, WIDTH - 1)) * h
        phi = phi_series(x, top, 6 if largest < 0.005 else 18 if top <= 2 else 34)
        for k in range(top - 1, -1, -1):
            fast = load(factors, (slot, k + 2, 0), WIDTH)
            store(factors, (slot, k + 2, 0), where(is_slow, weights * phi, fast))
            phi = fma(-x, phi, INVERSE_FACTORIALS[k] if k else 0.0)
        change = where(x < 1.0, phi, change)
    store(factors, (slot, 0, 0), where(x < 1.0, 1.0, fill(x, 0.0)))
    store(factors, (slot, 1, 0), change)


@jit
def sweep_group(
    steps: Floats,
    signal: Floats,
    table: Floats,
    limit: float,
    threshold: float,
    state: Floats,
    factors: Floats,
    slot_steps: Floats,
    past: Floats,
) -> None:
    """`past[n, column]`: one group's part of the integral over all steps before n.

    `steps` has one entry more than `signal`. The group counts only in steps shorter than `limit`.
    `state` is [column, high or low part, lane]. `factors` caches the factors of the last few step
    lengths, which are in `slot_steps`.
    """
    mode, newest, slowest = flush_denormals(), 0, item(table, (RATES, 0))
    zero = fill(load(table, (RATES, 0), WIDTH), 0.0)
    for n in range(len(signal)):
        h = item(steps, n)
        if min(h, item(steps, n + 1)) >= limit:
            for c in range(len(state)):
                store(state, (c, 0, 0), zero)
                store(state, (c, 1, 0), zero)
                set_item(past, (n, c), 0.0)
            continue
        slot = (
            (h == item(slot_steps, 1))
            + 2 * (h == item(slot_steps, 2))
            + 3 * (h == item(slot_steps, 3))
        )
        if item(slot_steps, slot) != h:
            slot = newest = (newest + 1) % SLOTS
            set_item(slot_steps, slot, h)
            _fill_slot(table, h, factors, slot)
        keep, change = load(factors, (slot, 0, 0), WIDTH), load(factors, (slot, 1, 0), WIDTH)
        first, decay = load(factors, (slot, 2, 0), WIDTH), keep + change
        for c in range(len(state)):
            terms, gain = load(state, (c, 0, 0), WIDTH), first * item(signal, (n, c, 0))
            for k in range(1, signal.shape[2]):
                gain = fma(load(factors, (slot, k + 2, 0), WIDTH), item(signal, (n, c, k)), gain)
            set_item(past, (n, c), total(decay * terms))
            if slowest * h < threshold:
                gain = fma(keep, load(state, (c, 1, 0), WIDTH), gain)
                kept, gain = keep * terms, fma(change, terms, gain)
                terms = kept + gain
                store(state, (c, 1, 0), gain - (terms - kept))
            else:
                terms = fma(keep, terms, fma(change, terms, gain))
                store(state, (c, 1, 0), zero)
            store(state, (c, 0, 0), terms)
    restore_mode(mode)
