"""exp and powers of vectors, for compiled loops. Numba's own are scalar library calls."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from numba.extending import overload

from .jit import inline
from .simd import Vector, fill, fma, imag, make_complex, merge_bits, real, shift_bits, where

# Adding this rounds a number to an integer, which then stands in the lowest bits. The 1023 is
# the bias of a float64 exponent.
ROUNDER = 1.5 * 2.0**52 + 1023
LOG2_E = 1 / math.log(2)

# The leading parts have trailing zeros, so that their products with small integers are exact.
_LN2 = Fraction("0.6931471805599453094172321214581765680755")
_LN2_HIGH = round(_LN2 * 2**32) / 2**32
_LN2_LOW = float(_LN2 - Fraction(_LN2_HIGH))
_PI = Fraction("3.1415926535897932384626433832795028841972")
_PI_HIGH = round(_PI * 2**26) / 2**26
_PI_LOW = float(_PI - Fraction(_PI_HIGH))


def _economise(series: Callable[[int], Fraction], degree: int, radius: float) -> tuple[float, ...]:
    """Coefficients, highest first, of a near-best polynomial on [-radius, radius].

    Each surplus power of the Taylor series is traded for the lower powers of its Chebyshev
    polynomial. The arithmetic is rational, so every machine gets the same coefficients.
    """
    coefficients = [series(n) for n in range(degree + 5)]
    quarter = Fraction(radius).limit_denominator(1000) ** 2 / 4
    for n in range(degree + 4, degree, -1):
        top = coefficients.pop()
        for j in range(1, n // 2 + 1):
            coefficients[n - 2 * j] -= top * (-quarter) ** j * n * math.comb(n - j, j) / (n - j)
    return tuple(float(c) for c in reversed(coefficients))


def _term(n: int) -> Fraction:
    return Fraction(1, math.factorial(n))


_EXP = _economise(_term, 11, 0.347)
_COS = _economise(lambda n: _term(n) * (1, 0, -1, 0)[n % 4], 18, 1.571)[::2]
_SINC = _economise(lambda n: _term(n + 1) * (1, 0, -1, 0)[n % 4], 16, 1.571)[::2]
_ATANH = _economise(lambda n: Fraction(2 * (1 - n % 2), n + 1), 14, 0.172)[::2]


@inline
def _horner(coefficients: tuple[float, ...], x: Vector) -> Vector:
    value = fill(x, coefficients[0])
    for n in range(1, len(coefficients)):
        value = fma(value, x, coefficients[n])
    return value


@inline
def _real_exp(x: Vector) -> Vector:
    x = where(x < -709.0, -709.0, x)
    x = where(x > 710.0, 710.0, x)
    rounded = fma(x, LOG2_E, ROUNDER)
    n = rounded - ROUNDER
    return _horner(_EXP, fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))) * shift_bits(rounded, 52)


@inline
def _complex_exp(z: Vector) -> Vector:
    angle = imag(z)
    angle = where(abs(angle) > 2.0**50, 0.0, angle)  # No digit of such a phase is known.
    rounded = fma(angle, 1 / math.pi, 1.5 * 2.0**52)
    n = rounded - 1.5 * 2.0**52
    rest = fma(n, -_PI_LOW, fma(n, -_PI_HIGH, angle))
    size = merge_bits(_real_exp(real(z)), shift_bits(rounded, 63))  # times (-1)**n
    square = rest * rest
    return make_complex(size * _horner(_COS, square), size * rest * _horner(_SINC, square))


def exp(x: Vector) -> Vector:
    """exp of a real or complex vector, to two units in the last place of its modulus.

    It is 0 below a real part of -708.8, and infinite above 709.4.
    """
    raise TypeError("exp takes a vector, in compiled code")


@overload(exp, jit_options={"forceinline": True, "_nrt": False}, strict=False)
def _choose_exp(x: Any) -> Any:
    return (lambda x: _complex_exp(x)) if x.is_complex else (lambda x: _real_exp(x))


def split_power(alpha: float) -> tuple[float, float]:
    """alpha in two parts for `power`: the first times any binary exponent is exact."""
    high = round(alpha * 2**30) / 2**30
    return high, alpha - high


@inline
def power(x: Vector, high: float, low: float) -> Vector:
    """x**(high + low) for normal x > 0; 0 or infinite where the result is not normal.

    The error is (2 + |high|) units in the last place. In exp(alpha log x) it would grow with
    |log x|, so the binary exponent of x takes its own, exact route.
    """
    biased = merge_bits(shift_bits(x * math.sqrt(0.5), -52), 2.0**52) - 2.0**52
    exponent = biased - 1022.0
    mantissa = x * shift_bits(ROUNDER - exponent, 52)  # within a factor sqrt(2) of 1
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    logarithm = ratio * _horner(_ATANH, ratio * ratio)
    rest = fma(logarithm, (high + low) * LOG2_E, exponent * low)
    rounded = fma(exponent, high, rest) + ROUNDER
    fraction = fma(exponent, high, ROUNDER - rounded) + rest
    rounded = where(rounded < ROUNDER - 1023, ROUNDER - 1023, rounded)
    rounded = where(rounded > ROUNDER + 1024, ROUNDER + 1024, rounded)
    return _horner(_EXP, fraction * math.log(2)) * shift_bits(rounded, 52)
