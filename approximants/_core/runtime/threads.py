"""The thread pool. Compiled loops release the GIL, so plain threads run them side by side.

Numba's own `parallel=True` aborts the process when two threads enter it, or after a fork.
"""

import functools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from .blas import Limits, is_blas_held, limited_to, own_limits
from .blas import one_blas_thread as one_blas_thread
from .cgroups import cpu_limit
from .checks import Array, check_count

Scratch = TypeVar("Scratch")
MAX_WORKERS = 1024

_pool: ThreadPoolExecutor
_current = threading.local()


def _new_pool() -> None:
    """Threads start on demand. A forked child has none of its parent's, so it needs a new pool."""
    global _pool
    _pool = ThreadPoolExecutor(MAX_WORKERS, thread_name_prefix="fastops")


_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def check_workers(workers: object) -> int | None:
    return None if workers is None else check_count("workers", workers, MAX_WORKERS)


@functools.cache
def _quota() -> int:
    return math.ceil(min(cpu_limit(), MAX_WORKERS))


def usable_cores() -> int:
    """Those that this process may run on, or as many as its control group has time for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _quota())


def default_workers() -> int:
    """`OMP_NUM_THREADS` where it is set, or else the cores that this process may use."""
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        return min(int(outermost), MAX_WORKERS)
    return usable_cores()


def _help(limits: Limits, job: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job in the pool, under the limits on BLAS of the thread that it is for."""
    if not limits:
        return job(*arguments)
    _current.limits = limits
    try:
        with limited_to(limits):
            return job(*arguments)
    finally:
        del _current.limits


def run_interruptibly(job: Callable[..., Any], *arguments: Any) -> Any:
    """A long call that releases the GIL. Ctrl-C ends the wait, and the call finishes unseen."""
    try:
        future = _pool.submit(_help, own_limits(), job, *arguments)
    except RuntimeError:  # The interpreter is shutting down, or has no more threads to give.
        return job(*arguments)
    return future.result()


class _AbandonedError(Exception):
    pass


def stop_if_abandoned() -> None:
    """For a long range to call now and then. It ends the range once its `run_ranges` has failed."""
    if (failed := getattr(_current, "failed", None)) is not None and failed.is_set():
        raise _AbandonedError


def run_ranges(
    work: Callable[[int, int], object], count: int, step: int, workers: int | None
) -> None:
    """Call `work(start, stop)` on the ranges of `step` items that make up `range(count)`.

    The ranges do not depend on `workers`, so neither do the results. The calling thread takes
    its share, which lets calls nest and lets Ctrl-C through between two ranges.
    """
    if count <= step:
        if count:
            work(0, count)
        return
    starts = iter(range(0, count, step))
    lock, failed = threading.Lock(), threading.Event()

    def drain() -> None:
        outer, _current.failed = getattr(_current, "failed", None), failed
        try:
            while not failed.is_set():
                with lock:
                    start = next(starts, None)
                if start is None:
                    return
                work(start, min(start + step, count))
        except _AbandonedError:
            pass  # The thread that failed has the error to raise.
        except BaseException:
            failed.set()
            raise
        finally:
            _current.failed = outer

    helpers: list[Future[None]] = []
    limits = own_limits() if is_blas_held() else getattr(_current, "limits", [])
    try:
        for _ in range(min(workers or default_workers(), -(-count // step)) - 1):
            helpers.append(_pool.submit(_help, limits, drain))
    except RuntimeError:  # The interpreter is shutting down, or has no more threads to give.
        pass
    try:
        drain()
    finally:
        try:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        finally:
            failed.set()  # in case Ctrl-C has ended the wait


def run_weighted(
    work: Callable[[int, int], object], weights: Array, step: float, workers: int | None
) -> None:
    """As `run_ranges`, on runs of items whose weights add up to about `step`."""
    cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(weights) // step)) + 1).tolist(), len(weights)]
    run_ranges(lambda n, _: work(cuts[n], cuts[n + 1]), len(cuts) - 1, 1, workers)


def for_each_thread(make: Callable[[], Scratch]) -> Callable[[], Scratch]:
    """Scratch space that a thread keeps from one range to the next, which spares page faults."""
    of_thread = functools.cache(lambda _: make())
    return lambda: of_thread(threading.get_ident())
