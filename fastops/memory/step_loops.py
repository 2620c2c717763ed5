"""What the loops of `History` and of the fractional calculus share.

In a step of length h, a term S with the rate r decays by exp(-x), where x = r * h. Both loops write

    S = keep * S + (change * S + gain).

For x < 1, keep = 1 and change = expm1(-x), so that the rounding of exp(-x) does not add up over the
steps. Otherwise keep = 0 and change = exp(-x). The gain is the step's own integral. It is made of
the functions phi_k(-x) = sum((-x)**n / (n + k)!), one for each power of the time within the step.
"""

from typing import Any

from approximants._core.arithmetic.elementary import INVERSE_FACTORIALS
from approximants._core.compiler.jit import inline, overload
from approximants._core.compiler.simd import (
    Vector,
    fill,
    fma,
    imag,
    make_complex,
    real,
    total,
    where,
)

_INLINE = {"jit_options": {"forceinline": True, "_nrt": False}, "strict": False}


def select(mask: Any, a: Vector, b: Vector) -> Vector:
    """`where`, for real or complex vectors."""
    raise TypeError("select takes vectors, in compiled code")


@overload(select, **_INLINE)
def _choose_select(mask: Any, a: Any, b: Any) -> Any:
    if not a.is_complex:
        return lambda mask, a, b: where(mask, a, b)
    return lambda mask, a, b: make_complex(
        where(mask, real(a), real(b)), where(mask, imag(a), imag(b))
    )


def total_for(array: Any, a: Vector) -> Any:
    """The sum of the lanes; only its real part if the array is real."""
    raise TypeError("total_for takes a vector, in compiled code")


@overload(total_for, **_INLINE)
def _choose_total(array: Any, a: Any) -> Any:
    if array.dtype.name == "complex128":
        return lambda array, a: complex(total(real(a)), total(imag(a)))
    return lambda array, a: total(real(a))


@inline
def phi_series(x: Vector, k: int, count: int) -> Vector:
    """phi_k(-x) from an even `count` of terms, in two chains that overlap."""
    square = x * x
    odd, even = fill(x, 0.0), fill(x, 0.0)
    for n in range(k + count - 2, k - 1, -2):
        odd = fma(odd, square, INVERSE_FACTORIALS[n + 1])
        even = fma(even, square, INVERSE_FACTORIALS[n])
    return fma(odd, -x, even)
