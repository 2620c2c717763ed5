"""exp and powers of vectors, for compiled loops. Numba's own are scalar library calls."""

import functools
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from approximants._core.compiler.jit import inline, overload
from approximants._core.compiler.simd import (
    Vector,
    fill,
    fma,
    imag,
    item,
    look_up_exponent,
    make_complex,
    mantissa,
    merge_bits,
    polynomial,
    real,
    shift_bits,
    where,
)
from approximants._core.compiler.simd.avx512 import has_tables, pick, scale
from approximants._core.runtime.checks import Floats

# Adding this rounds a number to an integer, which then stands in the lowest bits. The 1023 is
# the bias of a float64 exponent.
ROUNDER = 1.5 * 2.0**52 + 1023
LN2 = Fraction("0.6931471805599453094172321214581765680755")
PI = Fraction("3.1415926535897932384626433832795028841972")
LOG2_E = float(1 / LN2)
INVERSE_FACTORIALS = np.array([1 / math.factorial(n) for n in range(64)])

# The leading part has trailing zeros, so that its products with small integers are exact.
_PI_HIGH = round(PI * 2**26) / 2**26
_PI_LOW = float(PI - Fraction(_PI_HIGH))


def _economise(series: list[Any], degree: int, radius: Any) -> tuple[float, ...]:
    """Coefficients, highest first, of a near-best polynomial on [-radius, radius].

    Each surplus power of a Taylor series is traded for the lower powers of its Chebyshev
    polynomial.
    """
    quarter = radius * radius / 4
    for n in range(len(series) - 1, degree, -1):
        top = series.pop()
        for j in range(1, n // 2 + 1):
            series[n - 2 * j] -= top * (-quarter) ** j * (n * math.comb(n - j, j) // (n - j))
    return tuple(float(c) for c in reversed(series))


# 2**x. The 1 is exact and is added last, so that a slow decay has no bias.
_EXP2 = (*_economise([LN2**n / math.factorial(n) for n in range(1, 15)], 10, Fraction(1, 2)), 1.0)
_EXP2_STEP = _economise([LN2**n / math.factorial(n) for n in range(1, 12)], 5, Fraction(1, 32))
_SIXTEENTHS = tuple(2 ** (n / 16) for n in range(16))
_COS, _SINC = (
    _economise([(1, 0, -1, 0)[n % 4] / math.factorial(n + odd) for n in range(23)], 18, 1.571)[::2]
    for odd in (0, 1)
)


@inline
def _real_exp(x: Vector) -> Vector:
    x = where(x < -709.0, -709.0, x)
    x = where(x > 710.0, 710.0, x)
    rounded = fma(x, LOG2_E, ROUNDER)
    return polynomial(_EXP2, fma(x, LOG2_E, ROUNDER - rounded)) * shift_bits(rounded, 52)


@inline
def _tabled_exp(x: Vector) -> Vector:
    """A table of 2**(n / 16) in two registers takes the place of half the polynomial."""
    x = where(x > 710.0, 710.0, x)
    rounded = fma(x, LOG2_E, 1.5 * 2.0**48)
    near = rounded - 1.5 * 2.0**48
    rest, entry = fma(x, LOG2_E, -near), pick(_SIXTEENTHS, rounded)
    return where(
        x < -708.39, 0.0, scale(fma(polynomial(_EXP2_STEP, rest), entry * rest, entry), near)
    )


@inline
def _complex_exp(z: Vector, size: Vector) -> Vector:
    angle = imag(z)
    angle = where(abs(angle) > 2.0**50, 0.0, angle)  # No digit of such a phase is known.
    rounded = fma(angle, 1 / math.pi, 1.5 * 2.0**52)
    n = rounded - 1.5 * 2.0**52
    rest = fma(n, -_PI_LOW, fma(n, -_PI_HIGH, angle))
    size = merge_bits(size, shift_bits(rounded, 63))  # times (-1)**n
    square = rest * rest
    return make_complex(size * polynomial(_COS, square), size * rest * polynomial(_SINC, square))


def exp(x: Vector) -> Vector:
    """exp of a real or complex vector. It is 0 from a real part near -708.5, and inf above 709.8.

    The relative error is at most (2 + |x| / 2) 2**-52: no more than rounding x has caused.
    """
    raise TypeError("exp takes a vector, in compiled code")


@overload(exp, jit_options={"forceinline": True, "_nrt": False}, strict=False)
def _choose_exp(x: Any) -> Any:
    real_exp = _tabled_exp if has_tables(x) else _real_exp
    return (lambda x: _complex_exp(x, real_exp(real(x)))) if x.is_complex else lambda x: real_exp(x)


class PowerTable(NamedTuple):
    """What `power` needs to know of one exponent."""

    coefficients: Floats  # in mantissa - 1.5, highest first, and an even number of them
    squarings: int  # A steep polynomial would lose digits, so a root of the power is fitted.
    scales: Floats  # the power of each binary exponent


@functools.lru_cache(maxsize=64)
def power_table(exponent: float, digits: int) -> PowerTable:
    """For x**exponent with exponent < 0, to a relative 10**-digits plus (3 - 3 exponent) 2**-52."""
    squarings = max(math.ceil(math.log2(-exponent)), 0)
    root = exponent / 2**squarings
    series = [1.5**root]
    for n in range(40):
        series.append(series[-1] * (root - n) / (1.5 * (n + 1)))
    # On [1, 2] the Chebyshev coefficients of such a root fall by 3 + sqrt(8) at each degree.
    count = math.log(4 * 2**squarings * 10.0**digits) / math.log(3 + math.sqrt(8))
    coefficients = np.array(_economise(series, 2 * math.ceil(count / 2) - 1, 0.5))
    with np.errstate(all="ignore"):
        scales = np.ldexp(1.0, np.arange(-1023, 1025)) ** exponent
    scales[0] = 0.0
    return PowerTable(coefficients, squarings, scales)


@inline
def power(x: Vector, table: PowerTable) -> Vector:
    """|x|**exponent, but 0 where x is 0 or denormal. It has a third the cost of exp(a log x)."""
    u = mantissa(x) - 1.5
    odd, even, square = (
        fill(u, item(table.coefficients, 0)),
        fill(u, item(table.coefficients, 1)),
        u * u,
    )
    for n in range(2, len(table.coefficients), 2):
        odd = fma(odd, square, item(table.coefficients, n))
        even = fma(even, square, item(table.coefficients, n + 1))
    value = fma(odd, u, even)
    for _ in range(table.squarings):
        value *= value
    return value * look_up_exponent(table.scales, x)
