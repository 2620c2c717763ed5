"""What compiled loops ask of their arrays and of the processor, besides arithmetic."""

import math
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from approximants._core.runtime.checks import Array

from .fingerprint import record_module
from .simd.lowering import BYTES, INT32, VOID, call

record_module()

_CACHE_LINE, _HUGE_PAGE = 64, 2**21
_IS_X86 = binding.get_process_triple().startswith("x86_64")
_FLUSH_TO_ZERO = 0x8000


def aligned_empty(
    shape: tuple[int, ...], dtype: DTypeLike = np.float64, zeroed: bool = False
) -> Array:
    """An array that starts on a cache line, so that no vector in it straddles two.

    A large one lies on whole huge pages. NumPy asks the system for those, but its arrays have
    ragged ends, and faulting these in by small pages costs as much as a pass over the array.
    """
    size = np.dtype(dtype).itemsize * math.prod(shape)
    unit = _HUGE_PAGE if size >= _HUGE_PAGE else _CACHE_LINE
    memory = (np.zeros if zeroed else np.empty)(size + -size % unit + unit, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % unit)


def padded(values: Array, length: int) -> Array:
    """A copy that repeats the last value up to `length`, so that loops can load whole vectors."""
    result = np.empty(length, np.result_type(values, np.float64))
    result[: len(values)], result[len(values) :] = values, values[-1] if len(values) else 0.0
    return result


def read_only(array: Array) -> Array:
    """A C-ordered view that cannot be written. One array type means one compilation."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _control_register(builder: Any, action: str, word: Any) -> Any:
    slot = cgutils.alloca_once_value(builder, word)
    if _IS_X86:
        call(builder, f"x86.sse.{action}mxcsr", VOID, builder.bitcast(slot, BYTES))
    return builder.load(slot)


@intrinsic
def flush_denormals(typing: Any) -> Any:
    """Round results below 2e-308 to zero in this thread; returns the mode for `restore_mode`.

    A decaying state passes through the denormals, and can stick at the least of them. On x86
    each operation on one costs as much as a hundred others. Elsewhere this does nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mode = _control_register(builder, "st", INT32(0))
        _control_register(builder, "ld", builder.or_(mode, INT32(_FLUSH_TO_ZERO)))
        return mode

    return types.int32(), generate


@intrinsic
def restore_mode(typing: Any, mode: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _control_register(builder, "ld", values[0])
        return context.get_dummy_value()

    return types.none(types.int32), generate
