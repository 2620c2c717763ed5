"""Holding BLAS to one thread for a while, from any thread.

Some libraries have a limit for each thread, and others one for the process. We call their own
functions, since threadpoolctl lets only the thread that has set OpenBLAS's limit lift it, and
meanwhile ignores the user's.
"""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Limits = list[tuple["_Library", int]]


class _Library(NamedTuple):
    scope: str  # of its limit: "process", "thread" or "unknown"
    get: Callable[[], int]
    set: Callable[[int], Any]
    gives_previous: bool = False  # MKL's `set` does, with 0 for "as the process"


_VARIABLE = "KMP_DUPLICATE_LIB_OK"  # which the import of threadpoolctl sets

_lock = threading.RLock()
_blocks: dict[object, int] = {}  # those that are running, with their threads
_lifted: dict[int, int] = {}  # the limits of the process from before them, by library


def _library(controller: Any) -> _Library:
    def find(name: str) -> Any:
        forms = (f"{start}{name}{end}" for start in ("", "scipy_") for end in ("", "64_", "_64"))
        return next(filter(None, (getattr(controller.dynlib, form, None) for form in forms)), None)

    if controller.internal_api == "mkl" and (local := find("MKL_Set_Num_Threads_Local")):
        return _Library("thread", controller.get_num_threads, local, True)
    if controller.internal_api == "openblas":
        if controller.threading_layer != "openmp" or sys.platform == "win32":
            return _Library("process", *(find(f"openblas_{v}_num_threads") for v in ("get", "set")))
        if local := find("omp_set_num_threads"):
            return _Library("thread", find("omp_get_max_threads"), local)
    return _Library("unknown", controller.get_num_threads, controller.set_num_threads)


@functools.cache
def _libraries() -> list[_Library]:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.

    had_variable = _VARIABLE in os.environ
    import threadpoolctl

    if not had_variable:
        os.environ.pop(_VARIABLE, None)
    controllers = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in map(_library, controllers) if None not in library]


def _leave(blocks: list[object]) -> None:
    """The last one restores the limits of the process, unless someone has set others since."""
    with _lock:
        for block in blocks:
            _blocks.pop(block, None)
        for n in [] if _blocks else list(_lifted):
            if (library := _libraries()[n]).get() == 1:
                library.set(_lifted[n])
            del _lifted[n]


def _after_fork() -> None:
    """Only the thread that has forked lives on in the child."""
    _leave([block for block, thread in _blocks.items() if thread != threading.get_ident()])
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )


def is_blas_held() -> bool:
    """Whether this thread is inside `one_blas_thread`."""
    return threading.get_ident() in list(_blocks.values())


def own_limits() -> Limits:
    """Those that hold for this thread alone, for a helper to take over."""
    return [(library, library.get()) for library in _libraries() if library.scope == "thread"]


@contextlib.contextmanager
def limited_to(limits: Limits) -> Iterator[None]:
    """For limits that no other thread sets."""
    with contextlib.ExitStack() as stack:
        for library, count in limits:
            if (before := library.get()) != count:
                answer = library.set(count)
                stack.callback(library.set, answer if library.gives_previous else before)
        yield


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For many small factorisations, which the threads of NumPy's and SciPy's BLAS slow down.

    A limit of unknown scope can be put back for certain only if a single thread sets it.
    """
    libraries, block = _libraries(), object()
    is_main = threading.current_thread() is threading.main_thread()
    scopes = ("thread", "unknown") if is_main else ("thread",)
    try:
        with _lock:
            _blocks[block] = threading.get_ident()
            for n, library in enumerate(libraries):
                if library.scope == "process" and (count := library.get()) > 1:
                    _lifted[n] = count
                    library.set(1)
        with limited_to([(library, 1) for library in libraries if library.scope in scopes]):
            yield
    finally:
        _leave([block])
