"""The decorators for compiled code. Nothing is compiled before its first call.

No loop uses `fastmath`: it would break double-double arithmetic, compensated sums and rounding
by a magic constant. Loops get their vectors and fused multiply-adds from `simd` instead.
"""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.types import unliteral

Compiled = Callable[..., Any]

# Without Numba's runtime a loop cannot allocate, but neither does it count references to the
# arrays that it hands to helpers. Those counts are atomic, and threads would fight over them.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _fingerprint(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _DiskCache(FunctionCache):
    """Numba's cache, made to notice edited helpers and to survive an unusable folder."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        folders = Path(__file__).parent, Path(inspect.getfile(self._py_func)).parent
        return super()._index_key(signature, codegen), *map(_fingerprint, folders)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The public method first loads all that Numba can compile, which takes as long as its
            # import. Loops without its runtime need none of that.
            load: Any = getattr(self, "_load_overload", super().load_overload)
            return load(signature, context)
        except Exception:  # A damaged file can fail to unpickle in any way; compile instead.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


def jit(function: Compiled) -> Compiled:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk if possible.

    Its helpers must live in its own folder or in this one, where the cache looks for edits.
    """
    loop = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # No folder is writable.
        loop._cache = _DiskCache(function)
    return loop


def inline(function: Compiled) -> Compiled:
    """Compile a helper into the loops that call it. Python cannot call it."""
    helper = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    template = helper.get_call_template
    # Numba would compile it anew for each constant argument, which LLVM folds in anyway.
    helper.get_call_template = lambda kinds, named: template([*map(unliteral, kinds)], named)
    return helper
