"""FFTW's plans between two fixed arrays, and the file of wisdom that keeps them."""

import contextlib
import functools
import os
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from approximants._core.runtime.checks import Array
from approximants._core.runtime.files import write_atomically

EFFORTS = "estimate", "measure", "patient"
_MAX_WISDOM_BYTES = 2**26

_planner = threading.Lock()  # FFTW can execute on many threads at once, but can plan on only one.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_planner.acquire, after_in_parent=_planner.release, after_in_child=_planner.release
    )


@functools.cache
def _fftw() -> Any:
    try:
        import pyfftw
    except ImportError:
        return None
    return pyfftw


def has_fftw() -> bool:
    return _fftw() is not None


def plan(
    source: Array, target: Array, axis: int, is_forward: bool, effort: str
) -> Callable[[], Any]:
    """A call that transforms `source` into `target`, unscaled. Planning may overwrite both."""
    direction = "FFTW_FORWARD" if is_forward else "FFTW_BACKWARD"
    flags = f"FFTW_{effort.upper()}", "FFTW_DESTROY_INPUT"
    with _planner:
        return _fftw().FFTW(source, target, (axis,), direction, flags, threads=1).execute


def _read_wisdom(path: Path) -> list[bytes]:
    """The file holds FFTW's own text, for one precision after another."""
    if not path.exists():
        return []
    if path.is_file() and path.stat().st_size <= _MAX_WISDOM_BYTES:
        data = path.read_bytes()
        codec = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        text = data.decode(codec, "replace").strip()
        if not text or (text.startswith("(fftw-") and text.isascii()):
            return [part.encode() for part in re.split(r"(?=\(fftw-)", text)]
    raise ValueError(f"wisdom={str(path)!r} is not a file of FFTW wisdom; name one, or a new file")


@contextlib.contextmanager
def kept_wisdom(path: Path | None) -> Iterator[None]:
    """Use the plans in a file, and add those made meanwhile. FFTW skips any that are stale."""
    if path is None or not has_fftw():
        yield
        return
    parts = _read_wisdom(path)
    if not path.parent.is_dir():
        raise ValueError(f"wisdom={str(path)!r} is in no folder that exists; create that first")
    with _planner:
        for part in parts:
            _fftw().import_wisdom((part,) * 3)
    yield
    with _planner:
        text = b"".join(_fftw().export_wisdom())
    if set(text.split()) <= set(b"".join(parts).split()):
        return
    try:
        write_atomically(path, text, even_read_only=True)
    except OSError as error:
        raise ValueError(
            f"wisdom={str(path)!r} cannot be written ({error.strerror}); name another file"
        ) from None
