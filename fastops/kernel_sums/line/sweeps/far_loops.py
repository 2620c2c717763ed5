"""The compiled loops of `FarField`, between some points and the terms' states at an anchor.

`distances` rise, and are padded to whole runs. Terms that have died out before a run are skipped,
and those that hardly change in it share one polynomial. `StripSweep` could do this job, but it
cannot skip: it takes 1.6 times as long for 1/d, and 4 times for log(d).
"""

import numpy as np

from approximants._core.arithmetic.double_double import compensated
from approximants._core.arithmetic.elementary import exp
from approximants._core.compiler.jit import jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import LANES, fill, fma, item, load, store
from approximants._core.runtime.checks import Array, Floats

WIDTH, RUN = 4 * LANES, 512
ORDER, _SLOW = 8, 1 / 32  # Taylor's remainder is _SLOW**ORDER / ORDER!, or 2e-17.
_LIFETIME = 100.0  # in the exponent; enough for the power 20
_NARROWEST = 1e-290  # as the width of a run of ties


@jit
def emit(distances: Floats, charges: Floats, rates: Array, sums: Array, moments: Floats) -> None:
    """`sums` is [term, high or low part, lane], and the scratch `moments` is [power, lane]."""
    mode, zero = flush_denormals(), fill(load(sums, (0, 0, 0), WIDTH), 0.0)
    for start in range(0, len(distances), RUN):
        first = item(distances, start)
        width = max(item(distances, start + RUN - 1) - first, _NARROWEST)
        for p in range(ORDER):
            store(moments, (p, 0), fill(load(moments, (p, 0), WIDTH), 0.0))
        for i in range(start, start + RUN, WIDTH):
            place, term = (load(distances, i, WIDTH) - first) * (1 / width), load(charges, i, WIDTH)
            for p in range(ORDER):
                store(moments, (p, 0), load(moments, (p, 0), WIDTH) + term)
                term = term * place
        for k in range(len(rates)):
            rate, part = item(rates, k), zero
            if rate.real * first >= _LIFETIME:
                continue
            if (abs(rate.real) + abs(rate.imag)) * width <= _SLOW:
                for p in range(ORDER, 0, -1):
                    part = fma(part, rate * (-width / p), load(moments, (p - 1, 0), WIDTH))
                part = part * exp(fill(zero, -rate * first))
            else:
                for i in range(start, start + RUN, WIDTH):
                    decays = exp(load(distances, i, WIDTH) * -rate)
                    part = fma(decays, load(charges, i, WIDTH), part)
            high, low = load(sums, (k, 0, 0), WIDTH), load(sums, (k, 1, 0), WIDTH)
            high, low = compensated(high, part, low)
            store(sums, (k, 0, 0), high)
            store(sums, (k, 1, 0), low)
    restore_mode(mode)


@jit
def receive(
    distances: Floats, rates: Array, amplitudes: Array, values: Array, series: Array
) -> None:
    """Adds to `values`. The scratch `series` has `ORDER` entries."""
    for start in range(0, len(distances), RUN):
        first = item(distances, start)
        width = max(item(distances, start + RUN - 1) - first, _NARROWEST)
        for p in range(ORDER):
            series[p] = 0
        for k in range(len(rates)):
            rate = item(rates, k)
            if rate.real * first >= _LIFETIME:
                continue
            if (abs(rate.real) + abs(rate.imag)) * width <= _SLOW:
                term = item(amplitudes, k) * np.exp(-rate * first)
                for p in range(ORDER):
                    series[p] += term
                    term *= rate * (-width / (p + 1))
            else:
                for i in range(start, start + RUN, WIDTH):
                    decays = exp(load(distances, i, WIDTH) * -rate)
                    store(values, i, fma(decays, item(amplitudes, k), load(values, i, WIDTH)))
        for i in range(start, start + RUN, WIDTH):
            place, fast = (load(distances, i, WIDTH) - first) * (1 / width), load(values, i, WIDTH)
            slow = fill(fast, 0.0)
            for p in range(ORDER - 1, -1, -1):
                slow = fma(slow, place, item(series, p))
            store(values, i, fast + slow)
