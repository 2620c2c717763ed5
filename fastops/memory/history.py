"""`History`."""

import copy
import functools
import math
from typing import Any

import numba
import numpy as np

from approximants import ExpSum
from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import (
    Array,
    check_count,
    check_finite,
    check_numbers,
    check_positive,
    check_real,
    check_tol,
)
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import check_workers, run_ranges
from fastops.expansions.memory_kernels import (
    SLACK,
    Memory,
    function_memory,
    power_memory,
    sum_memory,
)
from fastops.kernels import _PowerLaw

from . import history_loops as loops
from .history_numba import HistoryType

_TASK = 2**19  # numbers of the state that are worth a thread
_FORMAT = 1  # of a pickle


def _plan(kernel: Any, horizon: float, tol: float, min_step: float | None, given: Any) -> Memory:
    if given is not None and (
        not isinstance(given, ExpSum) or isinstance(kernel, _PowerLaw | ExpSum)
    ):
        raise TypeError("approximant must be an ExpSum, and is only for a kernel that needs a fit")
    if isinstance(kernel, _PowerLaw):
        if kernel.alpha >= 1:
            raise ValueError(
                f"kernel={kernel} has no integral near 0; use power(alpha) with alpha < 1"
            )
        return power_memory(kernel.alpha, min_step or 1e-30 * horizon, horizon, tol)
    if isinstance(kernel, ExpSum):
        return sum_memory(kernel, horizon, tol)
    if not callable(kernel):
        raise TypeError(
            f"kernel must be kernels.power(alpha), an ExpSum or a function, not {kernel!r:.60}"
        )
    return function_memory(kernel, min_step or 1e-12 * horizon, horizon, tol, given)


class History:
    """The running integral of ``K(t - s) * u(s)`` over s, for use inside a time stepper.

    The signal u is linear between the steps, and starts at the first one. Time and memory for a
    step do not grow with the run. A `History` can be passed to an ``@njit`` function, which can
    call `step`, `trial` and `split`. It pickles and copies with its state. Threads must not share
    one.

    Parameters
    ----------
    kernel : kernels.power(alpha), ExpSum or callable
        A power needs alpha < 1. A function gets an array of positive lags, and may be complex, or
        have an integrable singularity at 0. It must be smooth elsewhere, and a spike that is
        narrower than 1e-6 of the horizon can go unseen.
    horizon : float
        The longest time from the first step to the last, from 1e-60 to 1e60.
    tol : float, optional
        The error is at most `tol` times the integral of ``abs(K * u)``. An `ExpSum` counts by its
        envelope. A function counts as at least its mean size over the horizon, and a bounded one
        as at least a thousandth of its peak.
    min_step : float, optional
        The shortest step for a singular kernel. By default it is 1e-30 of the horizon for a power,
        where it costs nothing until it is used, and 1e-12 for a function, where it costs terms.
    shape, dtype : optional
        Of the values. Calls from Python find them out; compiled code needs them to be set.
    approximant : ExpSum, optional
        A ready one for a function, from a like `History`. Its error is measured anew.
    workers : int, optional
        The number of threads for large arrays. The result does not depend on it.

    Attributes
    ----------
    time : float
        That of the last step, or NaN before the first.
    approximant : ExpSum
    error_bound : float
        What is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    AccuracyError
        If `tol` is below the rounding floor, which is 6e-14 for a power, or a fit misses it.

    Examples
    --------
    >>> from fastops import kernels
    >>> h = History(kernels.power(0.5), horizon=10)
    >>> [round(float(h.step(t, 1.0)), 8) for t in (0, 1, 4, 9)]  # 2 * sqrt(t)
    [0.0, 2.0, 4.0, 6.0]
    """

    __module__ = "fastops"

    def __init__(
        self,
        kernel: Any,
        horizon: float,
        *,
        tol: float = 1e-10,
        min_step: float | None = None,
        shape: int | tuple[int, ...] = (),
        dtype: Any = float,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        horizon, self._workers = check_positive("horizon", horizon), check_workers(workers)
        if not 1e-60 <= horizon <= 1e60:
            raise ValueError(
                f"horizon={horizon:g} is outside the limits 1e-60 to 1e60; rescale time"
            )
        if min_step is not None:
            min_step = check_positive("min_step", min_step)
            if not 1e-80 * horizon <= min_step <= horizon:
                raise ValueError(
                    f"min_step={min_step:g} must be from 1e-80 of the horizon to all of it"
                )
        sizes = shape if isinstance(shape, tuple | list) else [shape]
        shape = tuple(check_count("each entry of shape", n, 2**40, 0) for n in sizes)
        if np.dtype(dtype).kind not in "iufc":
            raise TypeError(f"dtype must be float or complex, not {dtype!r:.60}")
        self._set_up(_plan(kernel, horizon, check_tol(tol), min_step, approximant), horizon)
        self._allocate(shape, np.dtype(dtype).kind == "c")

    def _set_up(self, memory: Memory, horizon: float) -> None:
        self._memory, self.horizon, self.error_bound = memory, horizon, float(memory.error)
        table, limits = memory.in_groups(LANES)
        self._table = table if memory.is_real else table.astype(complex)
        self._groups = np.column_stack([limits, np.zeros((len(limits), 2))])
        with np.errstate(over="ignore"):
            reaches = horizon * np.exp(-np.minimum(memory.rates.real, 0) * horizon)
        gain = max(float(np.abs(memory.weights) @ reaches) + abs(memory.instant), 1)
        shortest = max(memory.min_step / SLACK, 1e-200)
        settings = [SLACK * horizon, shortest, memory.alpha, memory.threshold, 1e300 / gain]
        self._clock = np.array([math.nan, math.nan, 0, 0, 0, *settings, 0])
        self._local = np.array([0, 0, memory.instant], float if memory.is_real else complex)

    def _allocate(self, shape: tuple[int, ...], is_complex: bool) -> None:
        """With a real kernel, a complex value is two components."""
        is_real, table = self._memory.is_real, self._table
        shaped_type = complex if is_complex or not is_real else float
        count = math.prod(shape) * (1 + (is_complex and is_real))
        check_fits(
            "the state", count * table.nbytes // 4, "pass fewer components, or raise min_step"
        )
        # Groups that no step is short enough for stay untouched, and take no memory.
        self._state = aligned_empty((2, len(table), count, LANES), table.dtype, zeroed=True)
        shaped = np.zeros((4, *shape), shaped_type)
        self._values = shaped.reshape(4, math.prod(shape)).view(self._local.dtype)
        self._incoming, self._result = shaped[loops.INCOMING, ...], shaped[loops.RESULT, ...]
        factors = aligned_empty(table.shape, table.dtype)
        self._core = (
            self._clock,
            table,
            self._groups,
            factors,
            self._local,
            self._state,
            self._values,
        )
        self._arrays = *self._core, self._incoming, self._result
        self._is_small = self._state[0, :8].size < 1.5 * _TASK
        self.__dict__.pop("_numba_type_", None)

    @functools.cached_property
    def _numba_type_(self) -> HistoryType:
        return HistoryType(numba.typeof(self._arrays))

    @functools.cached_property
    def approximant(self) -> ExpSum:
        return self._memory.as_sum()._describe(interval=(self._memory.min_step, self.horizon))

    @property
    def time(self) -> float:
        return float(self._clock[loops.NOW])

    @property
    def shape(self) -> tuple[int, ...]:
        return self._incoming.shape

    def __repr__(self) -> str:
        when = "not started" if math.isnan(self.time) else f"at t={self.time:g}"
        return (
            f"<History of shape {self.shape}, {when}, horizon {self.horizon:g}, "
            f"error bound {self.error_bound:.1e}>"
        )

    def _with_value(self, t: float, value: Any, is_kept: bool) -> Any:
        if type(value) is not float or self._incoming.ndim:
            value = check_numbers("value", value)
            is_wider = value.dtype.kind == "c" and self._incoming.dtype.kind != "c"
            if value.shape != self.shape and (self.shape or not math.isnan(self.time)):
                raise ValueError(
                    f"value must have the shape {self.shape} of this History, not {value.shape}"
                )
            if value.shape != self.shape or is_wider:
                return self._with_new_kind(t, value, is_kept)
        self._incoming[...] = value
        return self._run(t, is_kept)

    def _with_new_kind(self, t: float, value: Array, is_kept: bool) -> Any:
        """On a copy, which takes our place only if the step is taken."""
        other = copy.copy(self)
        state, values = other._state[:, : int(self._clock[loops.VALID])], other._values
        other._allocate(value.shape, "c" in (value.dtype.kind, self._incoming.dtype.kind))
        if not math.isnan(self.time):
            other._state[:, : state.shape[1], ::2], other._values[:, ::2] = state, values
        result = other._with_value(t, value, is_kept)
        if is_kept:
            self.__dict__ = other.__dict__
        return result

    def _refusal(self, fault: int, t: float) -> ValueError:
        if fault == loops.BACKWARDS:
            return ValueError(
                f"t={t!r} must be later than the last step, at {self.time!r}; to reject a step, "
                "use trial, or keep a copy"
            )
        if fault == loops.PAST_HORIZON:
            return ValueError(
                f"t={t!r} lies past the horizon, {self.horizon:g} after the start at "
                f"{self._clock[loops.START]:g}; make the History with a longer one"
            )
        if fault == loops.TOO_SHORT:
            return ValueError(
                f"the step of {t - self.time:.3g} to t is shorter than min_step="
                f"{self._clock[loops.MIN_STEP]:.3g}; make the History with a lower one"
            )
        check_real("t", t)
        check_finite("value", self._incoming.reshape(self.shape or 1))
        return ValueError(
            f"value must be below {self._clock[loops.LARGEST]:.2g} in size; rescale it"
        )

    def _on_threads(self, t: float, is_kept: bool) -> int:
        if fault := loops.prepare(*self._core, t):
            return fault
        live, count = int(self._clock[loops.LIVE]), self._values.shape[1]
        size = _TASK // (LANES * max(live, 1)) + 1
        done = np.zeros(count // size + 1)

        def work(start: int, stop: int) -> None:
            if not done[start // size]:
                loops.advance(live, *self._core[2:], start, stop, is_kept, done[start // size :])

        try:
            run_ranges(work, count, size, self._workers)
        finally:  # After Ctrl-C too, all components must be at one time.
            run_ranges(work, count, size, 1)
            if is_kept:
                loops.commit(self._clock, self._groups, t)
        return loops.READY

    def _run(self, t: float, is_kept: bool) -> Any:
        t = float(t) if isinstance(t, float) else check_real("t", t)
        fault = (
            loops.step(*self._core, t, is_kept) if self._is_small else self._on_threads(t, is_kept)
        )
        if fault:
            raise self._refusal(fault, t)
        return self._result.copy() if self._result.ndim else self._result[()]

    def step(self, t: float, value: Any) -> Any:
        """Go on to time t, where the signal has this value, and return the integral up to there.

        The first call sets the start and returns 0. A call that raises leaves the state as it was.
        """
        return self._with_value(t, value, True)

    def trial(self, t: float, value: Any) -> Any:
        """What `step` would return. The step is not taken."""
        return self._with_value(t, value, False)

    def split(self, t: float) -> tuple[Any, Any]:
        """`known` and `coefficient`, where a step to t would give ``known + coefficient * value``.

        The step is not taken. An implicit scheme solves for the value, and then calls `step`.
        """
        self._incoming[...] = 0
        return self._run(t, False), self._local[loops.NEW_SHARE]

    def __getstate__(self) -> dict[str, Any]:
        """The terms are kept, not the kernel. The state has a row for each that counts."""
        valid = int(self._clock[loops.VALID])
        parts = self._state[:, :valid].copy()
        parts[1] *= self._groups[:valid, 1, None, None]
        return {
            "format": _FORMAT,
            "memory": self._memory._asdict(),
            "horizon": self.horizon,
            "workers": self._workers,
            "shape": self.shape,
            "is_complex": self._incoming.dtype.kind == "c",
            "times": self._clock[:3].tolist(),
            "values": self._values[:2].copy(),
            "state": parts.swapaxes(2, 3).reshape(2, valid * LANES, parts.shape[2]),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if saved["format"] > _FORMAT:
            raise ValueError("this History was saved by a newer release; upgrade expsum-fastops")
        self._workers = saved["workers"]
        self._set_up(Memory(**saved["memory"]), saved["horizon"])
        self._allocate(saved["shape"], saved["is_complex"])
        state: Array = saved["state"]
        valid = state.shape[1] // LANES
        self._clock[:4], self._values[:2] = [*saved["times"], valid], saved["values"]
        self._state[:, :valid] = state.reshape(2, valid, LANES, state.shape[2]).swapaxes(2, 3)
        self._groups[:valid, 1] = 1
