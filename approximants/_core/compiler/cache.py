"""The disk cache of compiled loops. Whatever goes wrong with it, the loop is compiled instead.

An entry is one file, which appears whole or not at all. Its name tells the loop, the target and
the source, and it starts with a checksum of that name and of its code. There is no index, so
writers need not know of each other. Numba's own cache has one, which can outlive a failed write
and then point at stale code.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, NullCache

from approximants._core.runtime.files import DRAFTS, write_atomically

from .fingerprint import fingerprint

# Those of Numba's settings that change the code. The CPU and its features come from the codegen.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "ENABLE_PROFILING",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_MOST_SOURCES = 3  # for one loop and target, so that installs that share a folder can differ
_MOST_ENTRIES = 128  # for one loop
_DRAFT_LIFETIME = 600  # seconds, after which its writer is taken for dead
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _describe_type(kind: Any) -> object:
    """The name of a named tuple's type leaves out its fields."""
    members = getattr(kind, "types", ())
    return kind.name, getattr(kind, "fields", None), [*map(_describe_type, members)]


def _target(signature: Any, codegen: Any) -> bytes:
    """All besides the source that the code depends on."""
    facts = (
        [*map(_describe_type, sigutils.normalize_signature(signature)[0])],
        codegen.magic_tuple(),
        (sys.version, getattr(sys, "abiflags", ""), np.__version__, numba.__version__),
        (llvmlite.__version__, llvmlite.binding.llvm_version_info),
        [getattr(config, name, None) for name in _SETTINGS],
    )
    return hashlib.sha256(repr(facts).encode()).digest()


def _checksum(entry: Path, code: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + code).digest()


def _by_age(folder: Path, pattern: str) -> list[tuple[float, Path]]:
    """The newest first. Another process may be removing them too."""
    found = []
    for path in folder.glob(pattern):
        with contextlib.suppress(OSError):
            found.append((time.time() - path.stat().st_mtime, path))
    return sorted(found)


def _make_room(entry: Path) -> None:
    loop, target, _ = entry.name.rsplit("-", 2)
    stale = [
        *_by_age(entry.parent, f"{loop}-{target}-*.nbc")[_MOST_SOURCES - 1 :],
        *_by_age(entry.parent, f"{loop}-*.nbc")[_MOST_ENTRIES - 1 :],
        *(draft for draft in _by_age(entry.parent, DRAFTS) if draft[0] > _DRAFT_LIFETIME),
    ]
    for _, path in stale:
        with contextlib.suppress(OSError):
            path.unlink()


class DiskCache(NullCache):
    """In the folder that Numba would use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _store(self) -> Any:
        """It raises if no folder can be written."""
        return CompileResultCacheImpl(self._function)

    def _entry(self, signature: Any, codegen: Any) -> Path:
        loop = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        target, source = _target(signature, codegen), fingerprint(self._function)
        name = f"{loop}-{target[:12].hex()}-{source[:12].hex()}.nbc"
        return Path(self._store.locator.get_cache_path(), name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first load all that it can compile, which takes as long as its import. Loops
        # without its runtime need none of that.
        with contextlib.suppress(Exception):
            entry = self._entry(signature, context.codegen())
            data = entry.read_bytes()
            if data[:_CHECKSUM_BYTES] == _checksum(entry, code := data[_CHECKSUM_BYTES:]):
                return self._store.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            entry = self._entry(signature, result.codegen)
            if self._store.check_cachable(result):
                code = serialize.dumps(self._store.reduce(result))
                self._store.locator.ensure_cache_path()
                _make_room(entry)
                write_atomically(entry, _checksum(entry, code) + code)
