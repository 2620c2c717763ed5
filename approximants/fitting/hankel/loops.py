"""Exponentials at many points. Each that grows is measured from the far end, where it is 1."""

from approximants._core.arithmetic.elementary import exp
from approximants._core.compiler.jit import jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import LANES, fill, fma, imag, load, make_complex, real, store
from approximants._core.runtime.checks import EPSILON, Array, Floats

WIDTH = 2 * LANES


@jit
def tabulate(x: Floats, length: float, rates: Array, rows: Array) -> None:
    for k in range(len(rates)):
        anchor = length if rates[k].real < 0 else 0.0
        for i in range(0, len(x), WIDTH):
            store(rows, (k, i), exp((anchor - load(x, i, WIDTH)) * rates[k]))


@jit
def add_up(
    x: Floats,
    length: float,
    rates: Array,
    weights: Array,
    rounding: float,
    values: Array,
    noise: Floats,
) -> None:
    """The sum, and its rounding error: so much of each term, and one rounding of its argument."""
    mode = flush_denormals()
    for i in range(0, len(x), WIDTH):
        points = load(x, i, WIDTH)
        spread = fill(points, 0.0)
        value = make_complex(spread, spread)
        for k in range(len(rates)):
            rate = rates[k]
            anchor = length if rate.real < 0 else 0.0
            term = exp((anchor - points) * rate) * weights[k]
            value += term
            reach = fill(points, length) if rate.real < 0 else points
            share = fma(reach, EPSILON * (abs(rate.real) + abs(rate.imag)), rounding)
            spread = fma(abs(real(term)) + abs(imag(term)), share, spread)
        store(values, i, value)
        store(noise, i, spread)
    restore_mode(mode)
