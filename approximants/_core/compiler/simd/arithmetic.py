"""Operations lane by lane. Importing this module gives vectors their operators."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from approximants._core.compiler.fingerprint import record_module

from .lowering import (
    DOUBLE,
    INT64,
    MaskType,
    Parts,
    VectorType,
    call_by_lane,
    common_type,
    constant_width,
    lower,
    multiply_add,
    unpack,
)

record_module()


def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    shared = min(len(a), len(b))
    return [builder.fadd(a[i], b[i]) for i in range(shared)] + a[shared:] + b[shared:]


def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(part) for part in a]


def _define_binary(functions: list[Any], emit: Callable[..., Parts], result: Any) -> None:
    for function in functions:
        type_callable(function)(lambda context: lambda a, b: result(common_type(a, b)))
        for kinds in (VectorType,) * 2, (VectorType, types.Number), (types.Number, VectorType):
            lower_builtin(function, *kinds)(lower(emit))


def _define_unary(function: Any, emit: Callable[..., Parts], result: Any) -> None:
    type_callable(function)(lambda context: lambda a: result(common_type(a)))
    lower_builtin(function, VectorType)(lower(emit))


def _any(kind: VectorType | None) -> VectorType | None:
    return kind


def _real(kind: VectorType | None) -> VectorType | None:
    return None if kind is None or kind.is_complex else kind


def _define_comparison(function: Any, symbol: str) -> None:
    _define_binary(
        [function],
        lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])],
        lambda kind: MaskType(kind.width) if _real(kind) else None,
    )


_define_binary([operator.add, operator.iadd], _add, _any)
_define_binary([operator.sub, operator.isub], lambda c, a, b: _add(c, a, _negate(c, b)), _any)
_define_binary([operator.mul, operator.imul], lambda c, a, b: multiply_add(c, a, b, []), _any)
_define_binary([operator.truediv], lambda c, a, b: [c.fdiv(a[0], b[0])], _real)
_define_unary(operator.neg, _negate, _any)
_define_unary(abs, lambda c, a: [call_by_lane(c, "fabs", a[0])], _real)
_define_comparison(operator.lt, "<")
_define_comparison(operator.gt, ">")
_define_comparison(operator.eq, "==")


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""
    kind: Any = common_type(a, b, c)
    return kind(a, b, c), lower(multiply_add)


@intrinsic
def exact_fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with one rounding, even on a CPU that must emulate it."""
    kind: Any = _real(common_type(a, b, c))
    return kind(a, b, c), lower(lambda to, a, b, c: [call_by_lane(to, "fma", a[0], b[0], c[0])])


@intrinsic
def polynomial(typing: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, unrolled, for a tuple of floats with the highest power first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, *rest = (
            unpack(context, builder, types.float64, coefficient, x.width)
            for coefficient in cgutils.unpack_tuple(builder, values[0])
        )
        for coefficient in rest:
            value = multiply_add(builder, value, [values[1]], coefficient)
        return value[0]

    return x(coefficients, x), generate


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    """Real a in the lanes of the mask, and real b in the others."""
    kind: Any = _real(common_type(mask, a, b))
    return kind(mask, a, b), lower(lambda to, mask, a, b: [to.select(mask[0], a[0], b[0])])


@intrinsic
def real(typing: Any, a: Any) -> Any:
    return VectorType(a.width)(a), lower(lambda builder, a: a[:1])


@intrinsic
def imag(typing: Any, a: Any) -> Any:
    return VectorType(a.width)(a), lower(lambda builder, a: a[1:])


@intrinsic
def make_complex(typing: Any, a: Any, b: Any) -> Any:
    return VectorType(a.width, True)(a, b), lower(lambda builder, a, b: a + b)


def _on_bits(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Like `lower`, for an `emit` that takes and gives the lanes' bit patterns as integers."""

    def converted(builder: Any, *operands: Parts) -> Parts:
        doubles = operands[0][0].type
        bits = [builder.bitcast(a[0], ir.VectorType(INT64, doubles.count)) for a in operands]
        return [builder.bitcast(emit(builder, *bits), doubles)]

    return lower(converted)


@intrinsic
def shift_bits(typing: Any, a: Any, places: Any) -> Any:
    """Shift each lane's bit pattern left by a constant, or right if that is negative."""
    if not isinstance(places, types.IntegerLiteral):
        return None
    n = places.literal_value
    return a(a, places), _on_bits(
        lambda to, a, _: (to.shl if n > 0 else to.lshr)(a, a.type(abs(n)))
    )


@intrinsic
def merge_bits(typing: Any, a: Any, b: Any) -> Any:
    """The bitwise or of each lane's bit patterns."""
    return a(a, b), _on_bits(lambda to, a, b: to.or_(a, b))


@intrinsic
def mantissa(typing: Any, a: Any) -> Any:
    """|a| scaled by a power of two into [1, 2)."""
    return a(a), _on_bits(lambda to, a: to.or_(to.and_(a, a.type(2**52 - 1)), a.type(1023 << 52)))


@intrinsic
def fill(typing: Any, like: Any, number: Any) -> Any:
    """A vector of the type of `like`, with a number in every lane."""

    def emit(builder: Any, parts: Parts, value: Parts) -> Parts:
        return value + [part.type(None) for part in parts[len(value) :]]

    return like(like, number), lower(emit)


@intrinsic(prefer_literal=True)
def lane_numbers(typing: Any, width: Any) -> Any:
    """The vector 0.0, 1.0, 2.0, ..."""
    if (count := constant_width(width)) is None:
        return None
    numbers = ir.VectorType(DOUBLE, count)([float(lane) for lane in range(count)])
    return VectorType(count)(width), lambda *_: numbers
