"""A digest of all that a loop is compiled from, as this process has imported it.

The files on disk cannot tell that: an upgrade may have replaced them since. So each module with
compiled code leaves a record while it runs, and constants count by the values that they have.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FrameType, ModuleType
from typing import Any

import numpy as np

_PACKAGES = "approximants", "fastops"
_PLAIN = type(None), bool, int, float, complex, str, bytes, range, np.generic, np.dtype


class _Record:
    """A module, as it has run."""

    def __init__(self, frame: FrameType) -> None:
        self.code, self.namespace, self._text = frame.f_code, frame.f_globals, hashlib.sha256()
        with contextlib.suppress(OSError), open(self.code.co_filename, "rb") as file:
            self._text.update(file.read())

    @functools.cached_property
    def summary(self) -> tuple[bytes, list[str]]:
        """A digest of its text and of its bytecode, which may be older; the names that it uses."""
        digest, names = self._text.copy(), set[str]()
        digest.update(repr(_flatten(self.code, names)).encode())
        return digest.digest(), sorted(name for name in names if not name.startswith("__"))


class UnknownSourceError(Exception):
    """A module has left no record, or has been reloaded."""


_records: dict[str, _Record | None] = {}


def record_module() -> None:
    """For a module that defines compiled code or extends Numba, to call while it is imported.

    `jit` and `inline` do so for the modules that use them.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    if frame is None:
        return
    if (name := frame.f_globals.get("__name__", "")) not in _records:
        _records[name] = _Record(frame)
    elif (known := _records[name]) and known.code is not frame.f_code:
        _records[name] = None  # Other modules may hold on to its old functions.


def _flatten(code: CodeType, names: set[str]) -> tuple[Any, ...]:
    """What a code object does, wherever its file lies. The names that it uses are added."""
    names.update(code.co_names)
    constants = [
        _flatten(c, names)
        if isinstance(c, CodeType)
        else sorted(map(repr, c))
        if isinstance(c, frozenset)
        else c
        for c in code.co_consts
    ]
    return code.co_code, code.co_names, code.co_varnames, constants


def _describe(value: Any, names: list[str], reached: list[str]) -> Iterator[object]:
    """Data, by its value. The modules that code comes from are added to `reached`."""
    if isinstance(value, _PLAIN):
        yield type(value).__name__, value.tobytes() if isinstance(value, np.generic) else value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple | list | dict):
        yield len(value), getattr(value, "_fields", None)
        for item in value.items() if isinstance(value, dict) else value:
            yield from _describe(item, names, reached)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__ in _records:
            reached.append(value.__name__)
        elif value.__name__.partition(".")[0] in _PACKAGES:
            for name in filter(vars(value).__contains__, names):
                if not isinstance(member := vars(value)[name], ModuleType):
                    yield from _describe(member, names, reached)
    elif callable(value):
        module = getattr(value, "__module__", None)
        yield module, getattr(value, "__qualname__", None), getattr(value, "_fields", None)
        if module in _records:
            reached.append(module)


def fingerprint(function: Callable[..., Any]) -> bytes:
    """Of its module, and of the constants and the compiled code that this reaches."""
    digest, reached, seen = hashlib.sha256(), [function.__module__], set()
    if "<locals>" in function.__qualname__:
        raise UnknownSourceError
    for module in reached:
        if module in seen:
            continue
        seen.add(module)
        if (record := _records.get(module)) is None:
            raise UnknownSourceError
        # A package stands for its modules together, as where one gives another's type operators.
        if (package := module.rpartition(".")[0]) in _records:
            reached.append(package)
        code, names = record.summary
        parts: list[object] = [module, code]
        for name in filter(record.namespace.__contains__, names):
            parts += name, *_describe(record.namespace[name], names, reached)
        digest.update(repr(parts).encode())
    return digest.digest()
