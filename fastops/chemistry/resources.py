"""What the long steps of a calculation share: the refusal for lack of memory, and progress."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator

from approximants._core.runtime.progress import progress_bar

Advance = Callable[[float], object]  # reports an amount of work as done


class TooLittleMemoryError(ValueError):
    pass


def too_little_memory(memory: float, needed: float) -> TooLittleMemoryError:
    """Both are in bytes."""
    return TooLittleMemoryError(
        f"max_memory leaves {max(memory, 0) / 1e6:g} MB, but the smallest blocks of this "
        f"problem take {math.ceil(needed / 1e6)} MB; raise it"
    )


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
