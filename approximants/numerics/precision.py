"""The working precision of FLINT. Import this only where it is needed, as FLINT loads slowly."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator

from flint import ctx

_lock: threading.RLock


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


_new_lock()
if hasattr(os, "register_at_fork"):  # The thread that held the lock does not exist in a child.
    os.register_at_fork(after_in_child=_new_lock)


@contextlib.contextmanager
def precision(digits: float) -> Iterator[None]:
    """FLINT's precision is global, so threads take turns, and the caller's is restored."""
    with _lock:
        before, ctx.prec = ctx.prec, math.ceil(digits * math.log2(10))
        try:
            yield
        finally:
            ctx.prec = before
