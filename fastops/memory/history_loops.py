"""The step of a `History`. The terms come in *groups*, with one term in each lane of a vector.

The constants below name the entries of these arrays:

- `clock`: the times and the limits. The first ACTIVE groups count in this step; faster ones would
  forget everything within it. The first VALID groups counted in the last step.
- `table[group, row, lane]`: the kernel's terms, from `MemoryKernel.in_groups`.
- `groups[group, :]`: the longest step in which it counts, and whether it is summed in two parts.
- `factors[group, :, lane]`: what `_factors` gives for this step.
- `local`: the weights of the old and of the new value within this step.
- `state[high or low part, group, component, lane]`: each term's integral so far.
- `values[row, component]`: the signal one step ago, now and at the new time; then the result.
"""

import math

from approximants._core.arithmetic.double_double import compensated
from approximants._core.arithmetic.elementary import exp
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    fma,
    item,
    load,
    real,
    set_item,
    store,
)
from approximants._core.runtime.checks import Array, Floats
from fastops.expansions.memory_kernels import INVERSES, RATES, SIZES, WEIGHTS

from .step_loops import phi_series, select, total_for

START, NOW, LAST_STEP, VALID, ACTIVE, HORIZON, MIN_STEP, ALPHA, THRESHOLD, LARGEST = range(10)
DONE = 10  # a spare entry, for `advance` to write to
LONGEST_STEP, WAS_COMPENSATED, IS_COMPENSATED = range(3)  # in `groups`
BEFORE, CURRENT, INCOMING, RESULT = range(4)  # in `values`
OLD_SHARE, NEW_SHARE, INSTANT = range(3)  # in `local`
READY, BAD_TIME, BACKWARDS, PAST_HORIZON, TOO_SHORT, BAD_VALUE = range(6)


@inline
def _factors(table: Array, g: int, h: float) -> tuple[Vector, Vector, Vector, Vector]:
    """keep, change, and the gains from the old value and from the new."""
    x, inverse = (
        load(table, (g, RATES, 0), LANES) * h,
        load(table, (g, INVERSES, 0), LANES) * (1 / h),
    )
    is_slow = real(load(table, (g, SIZES, 0), LANES)) * h < 1.0
    second, decay = phi_series(x, 2, 18), exp(-x)
    slow, fast = fma(-x, second, 1.0), (1.0 - decay) * inverse
    weights = load(table, (g, WEIGHTS, 0), LANES) * h
    return (
        select(is_slow, fill(x, 1.0), fill(x, 0.0)),
        select(is_slow, -x * slow, decay),
        weights * select(is_slow, slow - second, (fast - decay) * inverse),
        weights * select(is_slow, second, (1.0 - fast) * inverse),
    )


@inline
def _fault(clock: Floats, values: Array, t: float) -> int:
    if not abs(t) < math.inf:
        return BAD_TIME
    if t <= clock[NOW]:
        return BACKWARDS
    if t - clock[START] > clock[HORIZON]:
        return PAST_HORIZON
    if t - clock[NOW] < clock[MIN_STEP]:
        return TOO_SHORT
    is_fine, largest = True, clock[LARGEST]
    for c in range(values.shape[1]):
        value = item(values, (INCOMING, c))
        is_fine &= abs(value.real) + abs(value.imag) <= largest
    return READY if is_fine else BAD_VALUE


@inline
def _reactivate(clock: Floats, table: Array, groups: Floats, state: Array, values: Array) -> None:
    """Terms that were too fast to count in the last step hold only what it has added."""
    for g in range(int(clock[VALID]), int(clock[ACTIVE]) if clock[LAST_STEP] else 0):
        _, _, old, new = _factors(table, g, clock[LAST_STEP])
        groups[g, WAS_COMPENSATED] = 0
        for c in range(values.shape[1]):
            store(
                state,
                (0, g, c, 0),
                old * item(values, (BEFORE, c)) + new * item(values, (CURRENT, c)),
            )


@jit
def prepare(
    clock: Floats,
    table: Array,
    groups: Floats,
    factors: Array,
    local: Array,
    state: Array,
    values: Array,
    t: float,
) -> int:
    """The factors for a step to t, unless there is a fault. Before the start, times are NaN."""
    fault = _fault(clock, values, t)
    if fault != READY:
        return fault
    h, alpha, active = t - clock[NOW], clock[ALPHA], 0
    olds = news = fill(load(table, (0, RATES, 0), LANES), 0.0)
    while active < len(groups) and h < groups[active, LONGEST_STEP]:
        keep, change, old, new = _factors(table, active, h)
        store(factors, (active, 0, 0), keep)
        store(factors, (active, 1, 0), change)
        store(factors, (active, 2, 0), old)
        store(factors, (active, 3, 0), new)
        groups[active, IS_COMPENSATED] = item(table, (active, RATES, 0)).real * h < clock[THRESHOLD]
        olds, news, active = olds + old, news + new, active + 1
    local[OLD_SHARE] = total_for(local, olds)
    local[NEW_SHARE] = total_for(local, news) + local[INSTANT] * (active > 0)
    if alpha and active:
        share = h ** (1 - alpha) / (2 - alpha)
        local[OLD_SHARE], local[NEW_SHARE] = share, share / (1 - alpha)
    clock[ACTIVE] = active
    _reactivate(clock, table, groups, state, values)
    return READY


@jit
def advance(
    active: int,
    groups: Floats,
    factors: Array,
    local: Array,
    state: Array,
    values: Array,
    start: int,
    stop: int,
    is_kept: bool,
    done: Floats,
) -> None:
    """The results for some components, and their new state if the step `is_kept`.

    It sets `done[0]`, so that a step that Ctrl-C has interrupted can be completed.
    """
    mode = flush_denormals()
    for c in range(start, stop):
        old, new = item(values, (CURRENT, c)), item(values, (INCOMING, c))
        past = fill(load(factors, (0, 0, 0), LANES), 0.0)
        for g in range(active):
            terms, keep = load(state, (0, g, c, 0), LANES), load(factors, (g, 0, 0), LANES)
            kept, moved = keep * terms, load(factors, (g, 1, 0), LANES) * terms
            past += kept + moved
            if is_kept:
                moved = fma(load(factors, (g, 2, 0), LANES), old, moved)
                moved = fma(load(factors, (g, 3, 0), LANES), new, moved)
                if item(groups, (g, IS_COMPENSATED)):
                    low = load(state, (1, g, c, 0), LANES) * (
                        keep * item(groups, (g, WAS_COMPENSATED))
                    )
                    terms, low = compensated(kept, moved, low)
                    store(state, (1, g, c, 0), low)
                else:
                    terms = kept + moved
                store(state, (0, g, c, 0), terms)
        result = total_for(values, past) + local[OLD_SHARE] * old + local[NEW_SHARE] * new
        set_item(values, (RESULT, c), result)
        if is_kept:
            set_item(values, (BEFORE, c), old)
            set_item(values, (CURRENT, c), new)
    done[0] = 1
    restore_mode(mode)


@jit
def commit(clock: Floats, groups: Floats, t: float) -> None:
    if t == clock[NOW]:
        return
    if math.isnan(clock[START]):
        clock[START] = t
    else:
        clock[LAST_STEP] = t - clock[NOW]
    clock[NOW], clock[VALID] = t, clock[ACTIVE]
    for g in range(int(clock[ACTIVE])):
        groups[g, WAS_COMPENSATED] = groups[g, IS_COMPENSATED]


@jit
def step(
    clock: Floats,
    table: Array,
    groups: Floats,
    factors: Array,
    local: Array,
    state: Array,
    values: Array,
    t: float,
    is_kept: bool,
) -> int:
    """All of the above on one thread."""
    fault = prepare(clock, table, groups, factors, local, state, values, t)
    if fault != READY:
        return fault
    active, count = int(clock[ACTIVE]), values.shape[1]
    advance(active, groups, factors, local, state, values, 0, count, is_kept, clock[DONE:])
    if is_kept:
        commit(clock, groups, t)
    return READY
