"""What compiled loops ask of the processor besides arithmetic."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
_INT32, _POINTER = ir.IntType(32), ir.IntType(8).as_pointer()
_IS_X86 = binding.get_process_triple().startswith("x86_64")
_FLUSH_TO_ZERO = 0x8000


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _CACHE_LINE)


def _call(builder: Any, name: str, *values: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _control_register(builder: Any, action: str, word: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, word)
    if _IS_X86:
        _call(builder, f"llvm.x86.sse.{action}mxcsr", builder.bitcast(slot, _POINTER))
    return builder.load(slot)


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Round results below 2e-308 to zero in this thread; returns the mode for `restore_mode`.

    A decaying state passes through the denormals, and can stick at the least of them. On x86
    each operation on one costs as much as a hundred others. Elsewhere this does nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mode = _control_register(builder, "st", _INT32(0))
        _control_register(builder, "ld", builder.or_(mode, _INT32(_FLUSH_TO_ZERO)))
        return mode

    return types.int32(), generate


@intrinsic
def restore_mode(typing: Any, mode: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _control_register(builder, "ld", values[0])
        return context.get_dummy_value()

    return types.none(types.int32), generate


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """Start to bring the head of `array[row]` into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        index = [values[1]] + [values[1].type(0)] * (array.ndim - 1)
        pointer = cgutils.get_item_pointer(context, builder, array, view, index)
        read, locality, data = _INT32(0), _INT32(2), _INT32(1)
        _call(builder, "llvm.prefetch.p0", builder.bitcast(pointer, _POINTER), read, locality, data)
        return context.get_dummy_value()

    return types.none(array, types.intp), generate
