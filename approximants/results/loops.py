"""The compiled loops that evaluate results. Points fill the lanes, and are padded to `WIDTH`."""

from approximants._core.arithmetic import double_double as dd
from approximants._core.arithmetic.elementary import LN2
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    Vector,
    fill,
    imag,
    load,
    make_complex,
    mantissa,
    real,
    store,
)
from approximants._core.runtime.checks import Array, Floats

WIDTH = 16  # Two registers side by side hide the latency of the recurrences.
_LN2 = dd.as_pair(LN2)


@inline
def unit_scale(size: Vector) -> Vector:
    """The power of two that brings a size near 1."""
    return mantissa(size) / size


@jit
def multiply_factors(poles: Array, z: Array, values: Array) -> None:
    """The product form in plain float64, as users evaluate it."""
    for i in range(0, len(z), WIDTH):
        point = load(z, i, WIDTH)
        value = fill(point, 1.0)
        for k in range(len(poles)):
            gap = poles[k] - point
            unit = unit_scale(abs(real(gap)) + abs(imag(gap)))
            u, v = real(gap) * unit, imag(gap) * unit
            size = u * u + v * v
            value *= (poles[k].conjugate() + point) * unit * make_complex(u / size, -v / size)
        store(values, i, value)


@jit
def power_errors(alpha: float, terms: Floats, x: Floats, log_x: Floats, errors: Floats) -> None:
    """1 - x**alpha * s(x), in double-double. `log_x` need only be right to float64.

    A row (m, e, n, t) of `terms` adds m * 2**e * x**n * exp(-t x) to s. All but m goes into one
    exponential, so that nothing overflows.
    """
    for i in range(0, len(x), WIDTH):
        point, rough = load(x, i, WIDTH), load(log_x, i, WIDTH)
        zero = fill(point, 0.0)
        high, low = dd.exp((rough, zero))
        excess = ((point - high) - low) / high
        log = rough, excess - excess * excess * 0.5
        error = dd.spread(zero, 1.0, 0.0)
        for k in range(len(terms)):
            m, e, n, t = terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3]
            power = dd.add(dd.spread(zero, alpha, 0.0), dd.spread(zero, n, 0.0))
            scale = dd.multiply(dd.spread(zero, e, 0.0), dd.spread(zero, _LN2[0], _LN2[1]))
            decay = dd.multiply(dd.spread(zero, t, 0.0), (point, zero))
            term = dd.exp(dd.subtract(dd.add(dd.multiply(power, log), scale), decay))
            error = dd.subtract(error, dd.multiply(dd.spread(zero, m, 0.0), term))
        store(errors, i, error[0])
