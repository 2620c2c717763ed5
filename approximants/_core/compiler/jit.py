"""The decorators for compiled code. Nothing is compiled before its first call.

No loop uses `fastmath`: it would break double-double arithmetic, compensated sums and rounding
by a magic constant. Loops get their vectors and fused multiply-adds from `simd` instead.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, NoReturn

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.types import unliteral
from numba.extending import overload as overload

from .cache import DiskCache
from .fingerprint import record_module

Compiled = Callable[..., Any]

# Without Numba's runtime a loop cannot allocate, but neither does it count references to the
# arrays that it hands to helpers. Those counts are atomic, and threads would fight over them.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

record_module()
if hasattr(os, "register_at_fork"):  # A child would wait for ever for a thread that was compiling.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def _refuse(*arguments: Any) -> NoReturn:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but this call needs vector loops that cannot run without "
        "Numba's compiler; unset it, or set it to 0, before Python starts"
    )


def _dispatcher(function: Compiled, **options: bool) -> Any:
    """Numba's, or a refusal if that is disabled. The setting can also change after the import."""
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    if dispatcher is function:
        return functools.wraps(function)(lambda *arguments: _refuse())
    compile_for = dispatcher.compile
    dispatcher.compile = lambda kinds: (_refuse if numba.config.DISABLE_JIT else compile_for)(kinds)
    return dispatcher


def jit(function: Compiled) -> Compiled:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk if possible."""
    record_module()
    loop = _dispatcher(function, nogil=True)
    loop._cache = DiskCache(function)
    return loop


def inline(function: Compiled) -> Compiled:
    """Compile a helper into the loops that call it. Python cannot call it."""
    record_module()
    helper = _dispatcher(function, forceinline=True, no_cpython_wrapper=True)
    template = getattr(helper, "get_call_template", _refuse)
    # Numba would compile it anew for each constant argument, which LLVM folds in anyway.
    helper.get_call_template = lambda kinds, named: template([*map(unliteral, kinds)], named)
    return helper
