"""The step of a `History`, with a group of terms in the lanes.

`clock` holds the numbers that the names below index. `table` is from `Memory.in_groups`, and
`groups` has a row for each: the longest step for which it counts, and whether the last step and
this one add it up with compensation. `state` is [high or low part, group, component, lane]. The
rows of `values` are the signal one step ago, now, and at the new time, and then the result.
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

from .step_loops import phi_series, select, total_for

START, NOW, LAST_STEP, VALID, LIVE, HORIZON, MIN_STEP, ALPHA, THRESHOLD, LARGEST = range(10)
BEFORE, CURRENT, INCOMING, RESULT = range(4)
OLD_SHARE, NEW_SHARE, INSTANT = range(3)  # in `local`
READY, BAD_TIME, BACKWARDS, PAST_HORIZON, TOO_SHORT, BAD_VALUE = range(6)


@inline
def _factors(table: Array, g: int, h: float) -> tuple[Vector, Vector, Vector, Vector]:
    """keep, change, and the gains from the old value and from the new."""
    x, inverse = load(table, (g, 0, 0), LANES) * h, load(table, (g, 1, 0), LANES) * (1 / h)
    is_slow = real(load(table, (g, 2, 0), LANES)) * h < 1.0
    second, decay = phi_series(x, 2, 18), exp(-x)
    slow, fast = fma(-x, second, 1.0), (1.0 - decay) * inverse
    weights = load(table, (g, 3, 0), LANES) * h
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
def _revive(clock: Floats, table: Array, groups: Floats, state: Array, values: Array) -> None:
    """Terms that were too fast to count in the last step hold only what it has added."""
    for g in range(int(clock[VALID]), int(clock[LIVE]) if clock[LAST_STEP] else 0):
        _, _, old, new = _factors(table, g, clock[LAST_STEP])
        groups[g, 1] = 0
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
    h, alpha, live = t - clock[NOW], clock[ALPHA], 0
    olds = news = fill(load(table, (0, 0, 0), LANES), 0.0)
    while live < len(groups) and h < groups[live, 0]:
        keep, change, old, new = _factors(table, live, h)
        store(factors, (live, 0, 0), keep)
        store(factors, (live, 1, 0), change)
        store(factors, (live, 2, 0), old)
        store(factors, (live, 3, 0), new)
        groups[live, 2] = item(table, (live, 0, 0)).real * h < clock[THRESHOLD]
        olds, news, live = olds + old, news + new, live + 1
    local[OLD_SHARE] = total_for(local, olds)
    local[NEW_SHARE] = total_for(local, news) + local[INSTANT] * (live > 0)
    if alpha and live:
        share = h ** (1 - alpha) / (2 - alpha)
        local[OLD_SHARE], local[NEW_SHARE] = share, share / (1 - alpha)
    clock[LIVE] = live
    _revive(clock, table, groups, state, values)
    return READY


@jit
def advance(
    live: int,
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
    """The results for some components, and their new state if the step `is_kept`."""
    mode = flush_denormals()
    for c in range(start, stop):
        old, new = item(values, (CURRENT, c)), item(values, (INCOMING, c))
        past = fill(load(factors, (0, 0, 0), LANES), 0.0)
        for g in range(live):
            terms, keep = load(state, (0, g, c, 0), LANES), load(factors, (g, 0, 0), LANES)
            kept, moved = keep * terms, load(factors, (g, 1, 0), LANES) * terms
            past += kept + moved
            if is_kept:
                moved = fma(load(factors, (g, 2, 0), LANES), old, moved)
                moved = fma(load(factors, (g, 3, 0), LANES), new, moved)
                if item(groups, (g, 2)):
                    low = load(state, (1, g, c, 0), LANES) * (keep * item(groups, (g, 1)))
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
    clock[NOW], clock[VALID] = t, clock[LIVE]
    for g in range(int(clock[LIVE])):
        groups[g, 1] = groups[g, 2]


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
    count = values.shape[1]
    advance(int(clock[LIVE]), groups, factors, local, state, values, 0, count, is_kept, clock[10:])
    if is_kept:
        commit(clock, groups, t)
    return READY
