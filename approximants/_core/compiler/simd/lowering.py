"""The vector types, and the means to turn operations on them into LLVM instructions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, register_model

from approximants._core.compiler.fingerprint import record_module

record_module()

LANES = 8
Vector = Any
Parts = list[Any]  # LLVM vectors: the real part, and the imaginary part if there is one
DOUBLE, INT32, INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
BYTES, VOID = ir.IntType(8).as_pointer(), ir.VoidType()
# On the CPU that Numba compiles for, which need not be this one.
HAS_AVX512 = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
PIECES = 8 if HAS_AVX512 else 2  # of `LANES` lanes, in a quarter of the registers


class VectorType(types.Type):
    def __init__(self, width: int, is_complex: bool = False) -> None:
        self.width, self.is_complex = width, is_complex
        super().__init__(f"{'complex' if is_complex else 'real'}x{width}")


class MaskType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"maskx{width}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        part = ir.VectorType(DOUBLE, kind.width)
        super().__init__(manager, kind, ir.ArrayType(part, 2) if kind.is_complex else part)


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), kind.width))


def common_type(*kinds: Any) -> VectorType | None:
    """The type of an operation on these operands, or None if it is no vector operation."""
    widths = {kind.width for kind in kinds if isinstance(kind, VectorType | MaskType)}
    if len(widths) != 1:
        return None
    return VectorType(
        widths.pop(),
        any(isinstance(k, types.Complex) or getattr(k, "is_complex", False) for k in kinds),
    )


def constant_width(kind: Any) -> int | None:
    """A width is a constant, or a tuple with an entry for every `LANES` lanes.

    The tuple lets a caller in Python choose the width for which a loop is compiled. An empty one
    means one lane.
    """
    if isinstance(kind, types.BaseTuple):
        return LANES * len(kind) or 1
    return kind.literal_value if isinstance(kind, types.IntegerLiteral) else None


def shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(lanes))


def broadcast(builder: Any, number: Any, width: int) -> Any:
    blank = ir.VectorType(number.type, width)(None)
    return shuffle(builder, builder.insert_element(blank, number, INT32(0)), blank, [0] * width)


def unpack(context: Any, builder: Any, kind: Any, value: Any, width: int) -> Parts:
    if isinstance(kind, VectorType):
        return cgutils.unpack_tuple(builder, value, 2) if kind.is_complex else [value]
    if isinstance(kind, MaskType):
        return [value]
    if isinstance(kind, types.Complex):
        numbers = cgutils.unpack_tuple(builder, value, 2)
    else:
        numbers = [context.cast(builder, value, kind, types.float64)]
    return [broadcast(builder, number, width) for number in numbers]


def pack(builder: Any, parts: Parts) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def lower(emit: Callable[..., Parts]) -> Callable[..., Any]:
    """Numba's code generator for `emit(builder, *operands)`, which works on `Parts`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = next(k.width for k in signature.args if isinstance(k, VectorType | MaskType))
        pairs = zip(signature.args, values, strict=True)
        return pack(builder, emit(builder, *(unpack(context, builder, *p, width) for p in pairs)))

    return generate


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's intrinsics, whose result has this type."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values)


def call_by_lane(builder: Any, name: str, *values: Any) -> Any:
    return call(builder, f"{name}.v{values[0].type.count}f64", values[0].type, *values)


def multiply_add(builder: Any, a: Parts, b: Parts, c: Parts) -> Parts:
    result = dict(enumerate(c))
    for i, left in enumerate(a):
        for j, right in enumerate(b):
            factor, part = builder.fneg(left) if i + j == 2 else left, (i + j) % 2
            if part in result:
                result[part] = call_by_lane(builder, "fmuladd", factor, right, result[part])
            else:
                result[part] = builder.fmul(factor, right)
    return [result[part] for part in range(len(result))]


def interleave(builder: Any, a: Any, b: Any, run: int) -> tuple[Any, Any]:
    """Runs of lanes from a and b in turn: the even runs of each, and the odd ones."""
    even = [i + (LANES - run) * (i // run % 2) for i in range(LANES)]
    return shuffle(builder, a, b, even), shuffle(builder, a, b, (i + run for i in even))


def transpose_rows(builder: Any, rows: list[Any]) -> list[Any]:
    """The columns of a square of `LANES` vectors."""
    rows = list(rows)
    for run in 1, 2, 4:
        for i in range(LANES):
            if not i & run:
                rows[i], rows[i + run] = interleave(builder, rows[i], rows[i + run], run)
    return rows
