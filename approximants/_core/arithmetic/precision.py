"""The working precisions of FLINT and mpmath. Import this late, as FLINT loads slowly.

Each has one setting for the whole process. Our threads take turns with it. If another thread sets
it meanwhile, its value stays, and the work that it may have spoilt is done again.
"""

import contextlib
import functools
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, Self, TypeVar

from flint import ctx

from approximants._core.runtime.checks import AccuracyError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ATTEMPTS, _CALLS = 3, 20
_GRACE = 0.03  # seconds for another thread to put back what it has changed for a moment
_HANDOVER = 2e-5  # seconds; passing the GIL to another thread and back takes longer


class _DisturbedError(Exception):
    """Some work has run at a precision that another thread has set."""


class _Loan:
    """A context's `prec`, while we have it."""

    def __init__(self, context: Any) -> None:
        self.context, self.theirs, self.ours = context, context.prec, 0

    def __enter__(self) -> Self:
        _loans.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        self.context.prec = self.theirs
        _loans.pop()

    def set(self, bits: int) -> None:
        self.context.prec = self.ours = bits

    def note_change(self) -> bool:
        """Whether it has changed. A value that lasts is the one to leave behind."""
        if self.context.prec == self.ours:
            return False
        # A thread that has saved our value would put it back for good, once we have gone.
        deadline = time.perf_counter() + _GRACE * (threading.active_count() > 1)
        while (found := self.context.prec) != self.ours and time.perf_counter() < deadline:
            time.sleep(1e-4)
        if found != self.ours:
            self.theirs = found
        return True


class _FlintLoan(_Loan):
    """Setting FLINT's precision in any way also sets the digits that it prints. So one digit too
    many there shows that no one has, not even for a moment."""

    is_disturbed = False

    def set(self, bits: int) -> None:
        super().set(bits)
        ctx._dps = self._mark = ctx.dps + 1

    def note_change(self) -> bool:
        if ctx.prec == self.ours and ctx.dps == self._mark:
            return False
        super().note_change()
        self.set(self.ours)
        return True

    def check(self) -> None:
        self.is_disturbed |= self.note_change()
        if self.is_disturbed:
            raise _DisturbedError


_lock = threading.RLock()
_loans: list[Any] = []  # FLINT's, and then mpmath's during each call of a user's function


def _after_fork() -> None:
    """A thread that had the settings does not exist in the child."""
    global _lock
    if _lock.acquire(blocking=False):
        _lock.release()
        return
    _lock = threading.RLock()
    while _loans:
        if (loan := _loans.pop()).context.prec == loan.ours:
            loan.context.prec = loan.theirs


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _bits(digits: float) -> int:
    """One more than a `dps` would give, so that ours is not taken for a user's."""
    return round(math.ceil(digits) * math.log2(10)) + 1


@contextlib.contextmanager
def precision(digits: float) -> Iterator[None]:
    """FLINT's. Use it within a function that is `undisturbed`."""
    bits = _bits(digits)
    with _lock, contextlib.ExitStack() as stack:
        if not _loans or _loans[-1].context is not ctx:
            stack.enter_context(_FlintLoan(ctx)).set(bits)
        (loan := _loans[-1]).check()
        stack.callback(loan.set, loan.ours)
        loan.set(bits)
        try:
            yield
        except Exception:  # Too few digits can lead to any error.
            loan.check()
            raise
        except BaseException:
            loan.note_change()
            raise
        loan.check()


def _refusal(library: str) -> AccuracyError:
    return AccuracyError(
        f"another thread keeps changing {library}'s precision, which the whole process shares; "
        "make this call while that thread is idle, or in another process"
    )


def undisturbed(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Start again if another thread has set FLINT's precision during the call."""

    @functools.wraps(function)
    def repeated(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        for _ in range(_ATTEMPTS):
            with contextlib.suppress(_DisturbedError):
                return function(*arguments, **options)
        raise _refusal("FLINT")

    return repeated


class _Solitude:
    """Tells, by the clocks, that no other Python thread has run since it was made."""

    def __init__(self) -> None:
        self._threads = threading.active_count()
        self._process, self._wall = time.process_time(), time.perf_counter()
        self._own = time.thread_time()

    def has_lasted(self) -> bool:
        limit = time.thread_time() - self._own + _HANDOVER
        if time.perf_counter() - self._wall < limit:
            return True
        is_single = self._threads == threading.active_count() == 1
        return is_single and time.process_time() - self._process < limit


def call_in_mpmath(context: Any, digits: float, call: Callable[[], Result]) -> Result:
    """Call a user's function at a precision of mpmath's global context, inside `precision`.

    mpmath's own functions set it all the time, so a passing change leaves no trace. A call during
    which another thread may have run is thus repeated until two values agree. The user's function
    is free to set either precision itself.
    """
    (flint := _loans[-1]).check()
    values: list[Result] = []
    try:
        for _ in range(_CALLS):
            with _Loan(context) as loan:
                solitude = _Solitude()
                loan.set(_bits(digits + 1))
                try:
                    value, error = call(), None
                except Exception as caught:
                    error = caught
                is_alone = solitude.has_lasted()
                if not is_alone and loan.note_change():
                    continue
            if error is not None:
                raise error
            if is_alone or value in values:
                return value
            values.append(value)
    finally:
        flint.note_change()
    raise _refusal("mpmath")
