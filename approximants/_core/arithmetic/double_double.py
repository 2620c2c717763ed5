"""Double-double vectors: pairs (high, low) whose sum holds 32 digits.

The error of a sum is relative to its larger operand, not to the result. That is all that a
residual or an elimination needs, and it saves nearly half the operations.
"""

import math
from fractions import Fraction

import numpy as np

from approximants._core.compiler.jit import inline
from approximants._core.compiler.simd import (
    Vector,
    exact_fma,
    fill,
    fma,
    polynomial,
    shift_bits,
    where,
)

from .elementary import LN2, LOG2_E, PI, ROUNDER

Pair = tuple[Vector, Vector]


def as_pair(value: Fraction) -> tuple[float, float]:
    return float(value), float(value - Fraction(float(value)))


_LN2 = as_pair(LN2)
_HALVINGS = 4
# After the halvings the argument is below 0.022, and powers past the seventh need one double.
_TAIL = tuple(1 / math.factorial(n) for n in range(14, 7, -1))
_HEAD = np.array([as_pair(Fraction(1, math.factorial(n))) for n in range(7, 0, -1)])
_PI = as_pair(PI)
_SINE_AND_COSINE = np.array(
    [
        [
            part
            for odd in (1, 0)
            for part in as_pair(Fraction((-1) ** n, math.factorial(2 * n + odd)))
        ]
        for n in range(17, -1, -1)
    ]
)


@inline
def _normalise(high: Vector, low: Vector) -> Pair:
    value = high + low
    return value, low - (value - high)


@inline
def add(a: Pair, b: Pair) -> Pair:
    high = a[0] + b[0]
    part = high - a[0]
    return _normalise(high, ((a[0] - (high - part)) + (b[0] - part)) + (a[1] + b[1]))


@inline
def subtract(a: Pair, b: Pair) -> Pair:
    return add(a, (-b[0], -b[1]))


@inline
def multiply(a: Pair, b: Pair) -> Pair:
    """The product. Its low part may reach a few units of the high one's last place."""
    high = a[0] * b[0]
    return high, fma(a[0], b[1], fma(a[1], b[0], exact_fma(a[0], b[0], -high)))


@inline
def reciprocal(a: Pair) -> Pair:
    high = 1.0 / a[0]
    return high, high * (exact_fma(-a[0], high, 1.0) - a[1] * high)


@inline
def spread(like: Vector, high: float, low: float) -> Pair:
    """One number in every lane."""
    return fill(like, high), fill(like, low)


@inline
def exp(x: Pair) -> Pair:
    """exp(x) for x below 709, and 0 for x below -670, where the low part would be denormal."""
    vanishes = x[0] < -670.0
    x = where(vanishes, 0.0, x[0]), where(vanishes, 0.0, x[1])
    rounded = fma(x[0], LOG2_E, ROUNDER)
    zero = fill(rounded, 0.0)
    rest = add(x, multiply((ROUNDER - rounded, zero), spread(zero, _LN2[0], _LN2[1])))
    rest = rest[0] * 0.5**_HALVINGS, rest[1] * 0.5**_HALVINGS
    series = polynomial(_TAIL, rest[0]) * rest[0], zero
    for n in range(len(_HEAD)):
        series = multiply(add(series, spread(zero, _HEAD[n, 0], _HEAD[n, 1])), rest)
    for _ in range(_HALVINGS):  # Squaring exp - 1 keeps the digits that the 1 would take.
        series = add(multiply(series, series), (series[0] * 2.0, series[1] * 2.0))
    value = add(series, spread(zero, 1.0, 0.0))
    scale = where(vanishes, 0.0, shift_bits(rounded, 52))
    return value[0] * scale, value[1] * scale


@inline
def direction(angle: Pair) -> tuple[Pair, Pair]:
    """The sine and the cosine, up to a sign that they share."""
    turns = fma(angle[0], 1 / math.pi, ROUNDER) - ROUNDER
    zero = fill(turns, 0.0)
    rest = subtract(angle, multiply((turns, zero), spread(zero, _PI[0], _PI[1])))
    square = multiply(rest, rest)
    sinc = cosine = zero, zero
    for n in range(len(_SINE_AND_COSINE)):
        terms = _SINE_AND_COSINE[n]
        sinc = add(multiply(sinc, square), spread(zero, terms[0], terms[1]))
        cosine = add(multiply(cosine, square), spread(zero, terms[2], terms[3]))
    return multiply(sinc, rest), cosine


@inline
def compensated(kept: Vector, increment: Vector, low: Vector) -> tuple[Vector, Vector]:
    """Kahan's sum, and its new low part."""
    increment = increment + low
    result = kept + increment
    return result, increment - (result - kept)
