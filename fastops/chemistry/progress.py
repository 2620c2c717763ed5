"""One progress bar for work that several threads report."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from approximants._core.runtime.progress import progress_bar

Advance = Callable[[float], object]  # reports an amount of work as done


@contextlib.contextmanager
def work_counter(is_shown: bool, name: str, total: float) -> Iterator[Advance]:
    """A progress bar for `total` work, which any thread may advance."""
    lock, done = threading.Lock(), 0.0

    def advance(work: float) -> None:
        nonlocal done
        with lock:
            done += work
            show(done / total)

    with progress_bar(is_shown, name) as show:
        yield advance
