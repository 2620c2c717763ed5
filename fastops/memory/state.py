"""The state of a `History`: the arrays of its loops, a step on threads, and the saved form."""

import functools
import math
from typing import Any

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, check_finite, check_real
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import run_ranges
from fastops.expansions.memory_kernels import SLACK, MemoryKernel

from . import history_loops as loops
from .compiled_methods import HistoryType

_TASK = 2**19  # numbers of the state that are worth a thread
_FORMAT = 1  # of a pickle


def _new_clock(kernel: MemoryKernel, horizon: float) -> Array:
    with np.errstate(over="ignore"):
        integrals = horizon * np.exp(-np.minimum(kernel.rates.real, 0) * horizon)  # from above
    gain = max(float(np.abs(kernel.weights) @ integrals) + abs(kernel.instant), 1)
    shortest = max(kernel.min_step / SLACK, 1e-200)
    settings = [SLACK * horizon, shortest, kernel.alpha, kernel.threshold, 1e300 / gain]
    return np.array([math.nan, math.nan, 0, 0, 0, *settings, 0])


class HistoryState:
    """For values of one shape and type. `history_loops` describes the arrays.

    With a real kernel, a complex value is two real components.
    """

    def __init__(
        self,
        kernel: MemoryKernel,
        horizon: float,
        shape: tuple[int, ...],
        is_complex: bool,
        workers: int | None,
    ) -> None:
        self.kernel, self.horizon, self._workers = kernel, horizon, workers
        self.shape, self.is_complex = shape, is_complex or not kernel.is_real
        table, limits = kernel.in_groups(LANES)
        table = table if kernel.is_real else table.astype(complex)
        count = math.prod(shape) * (1 + (is_complex and kernel.is_real))
        check_fits(
            "the state", count * table.nbytes // 4, "pass fewer components, or raise min_step"
        )
        self._clock = _new_clock(kernel, horizon)
        self._groups = np.column_stack([limits, np.zeros((len(limits), 2))])
        self.local = np.array([0, 0, kernel.instant], float if kernel.is_real else complex)
        # Groups that no step is short enough for stay untouched, and take no memory.
        self._terms = aligned_empty((2, len(table), count, LANES), table.dtype, zeroed=True)
        shaped = np.zeros((4, *shape), complex if self.is_complex else float)
        self._values = shaped.reshape(4, math.prod(shape)).view(self.local.dtype)
        self._incoming, self._result = shaped[loops.INCOMING, ...], shaped[loops.RESULT, ...]
        factors = aligned_empty(table.shape, table.dtype)
        for_advance = self._groups, factors, self.local, self._terms, self._values
        self._arguments = self._clock, table, *for_advance
        self.arrays = *self._arguments, self._incoming, self._result
        self._is_small = self._terms[0, :8].size < 1.5 * _TASK

    @functools.cached_property
    def numba_type(self) -> HistoryType:
        return HistoryType(self.arrays)

    @property
    def time(self) -> float:
        return float(self._clock[loops.NOW])

    def step(self, t: float, value: Any, is_kept: bool) -> Any:
        """The integral up to t, for a value that fits. The state moves on if the step `is_kept`."""
        self._incoming[...] = value
        t = float(t) if isinstance(t, float) else check_real("t", t)
        if self._is_small:
            fault = loops.step(*self._arguments, t, is_kept)
        else:
            fault = self._on_threads(t, is_kept)
        if fault:
            raise self._refusal(fault, t)
        return self._result.copy() if self.shape else self._result[()]

    def _on_threads(self, t: float, is_kept: bool) -> int:
        if fault := loops.prepare(*self._arguments, t):
            return fault
        active, count = int(self._clock[loops.ACTIVE]), self._values.shape[1]
        size = _TASK // (LANES * max(active, 1)) + 1
        done = np.zeros(count // size + 1)

        def work(start: int, stop: int) -> None:
            if not done[start // size]:
                loops.advance(
                    active, *self._arguments[2:], start, stop, is_kept, done[start // size :]
                )

        try:
            run_ranges(work, count, size, self._workers)
        finally:  # After Ctrl-C too, all components must be at one time.
            run_ranges(work, count, size, 1)
            if is_kept:
                loops.commit(self._clock, self._groups, t)
        return loops.READY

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

    def saved(self) -> dict[str, Any]:
        """A pickle's content. It has the kernel's terms, and a row of state for each active one."""
        valid = int(self._clock[loops.VALID])
        parts = self._terms[:, :valid].copy()
        parts[1] *= self._groups[:valid, loops.WAS_COMPENSATED, None, None]
        return {
            "format": _FORMAT,
            "memory": self.kernel._asdict(),
            "horizon": self.horizon,
            "workers": self._workers,
            "shape": self.shape,
            "is_complex": self.is_complex,
            "times": self._clock[:3].tolist(),
            "values": self._values[:2].copy(),
            "state": parts.swapaxes(2, 3).reshape(2, valid * LANES, parts.shape[2]),
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "HistoryState":
        if saved["format"] > _FORMAT:
            raise ValueError("this History was saved by a newer release; upgrade expsum-fastops")
        kernel = MemoryKernel(**saved["memory"])
        new = cls(kernel, saved["horizon"], saved["shape"], saved["is_complex"], saved["workers"])
        new._load(saved, 1)
        return new

    def widened(self, shape: tuple[int, ...], is_complex: bool) -> "HistoryState":
        """A copy for other values. After the first step, they can only turn complex."""
        new = HistoryState(
            self.kernel, self.horizon, shape, is_complex or self.is_complex, self._workers
        )
        if not math.isnan(self.time):
            new._load(self.saved(), 2)
        return new

    def _load(self, saved: dict[str, Any], stride: int) -> None:
        """With a stride of 2, the saved components become the real parts."""
        _, rows, count = saved["state"].shape
        valid = rows // LANES
        self._clock[:4], self._values[:2, ::stride] = [*saved["times"], valid], saved["values"]
        terms = saved["state"].reshape(2, valid, LANES, count).swapaxes(2, 3)
        self._terms[:, :valid, ::stride] = terms
        self._groups[:valid, loops.WAS_COMPENSATED] = 1
