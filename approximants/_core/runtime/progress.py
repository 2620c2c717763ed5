"""Progress bars for long calls."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress_bar(is_shown: bool, name: str) -> Iterator[Callable[[float], object]]:
    """Gives a function to call with the share of the work that is done."""
    if not is_shown:
        yield lambda share: None
        return
    from tqdm.auto import tqdm
    from tqdm.std import TqdmDefaultWriteLock

    # tqdm's own class would leave a thread behind, and its lock fixes how processes are started.
    quiet: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    quiet.set_lock(TqdmDefaultWriteLock.th_lock)
    with quiet(total=1000, desc=name, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield lambda share: bar.update(round(1000 * min(share, 1)) - bar.n)
        bar.update(1000 - bar.n)
