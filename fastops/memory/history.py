"""`History`."""

import functools
import math
from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import check_count, check_numbers, check_positive, check_tol
from approximants._core.runtime.threads import check_workers
from fastops.expansions.memory_kernels import expand_memory

from .compiled_methods import HistoryType
from .history_loops import NEW_SHARE
from .state import HistoryState


class History:
    r"""The running convolution of a signal with a memory kernel, for use inside a time stepper.

    .. math:: I(t) = \int_{t_0}^t K(t - s) u(s) ds

    The signal u is linear between the steps, and starts at the first one. The time and the memory
    of a step do not grow with the run.

    A `History` can be passed to an ``@njit`` function, which can call `step`, `trial` and `split`
    and read `time`. It pickles and copies with its state. Threads must not share one.

    Parameters
    ----------
    kernel : kernels.power(alpha), ExpSum or callable
        K. A power needs ``alpha < 1``. A function gets an array of positive lags. It may be
        complex, and may have an integrable singularity at 0. It must be smooth elsewhere: a spike
        narrower than ``1e-6 * horizon`` can go unseen.
    horizon : float
        The longest time from the first step to the last, from 1e-60 to 1e60.
    tol : float, optional
        The error is at most ``tol`` times the integral of ``abs(K) * abs(u)``. For an ``ExpSum``,
        ``abs(K)`` stands for the sum of its terms' sizes. For a function, ``abs(K)`` is taken as at
        least its mean over the horizon, and if it is bounded, as at least 1e-3 of its peak.
    min_step : float, optional
        The shortest step for a singular kernel. For a power the default is ``1e-30 * horizon``,
        and short steps cost nothing until they are taken. For a function the default is
        ``1e-12 * horizon``, and a lower value takes more terms.
    shape : int or tuple of int, optional
        The shape of the values. Calls from Python find it out, but compiled code needs it set.
    dtype : {float, complex}, optional
        The type of the values. Compiled code needs it set, too.
    approximant : ExpSum, optional
        For a function, a ready sum from another `History`. Its error is measured anew.
    workers : int, optional
        The number of threads for large arrays. The result does not depend on it.

    Attributes
    ----------
    time : float
        The time of the last step, or NaN before the first.
    shape : tuple of int
        The shape of the values.
    horizon : float
        As it was given.
    approximant : ExpSum
        The sum of exponentials that stands for the kernel.
    error_bound : float
        The accuracy that is achieved, in the same terms as ``tol`` and no larger.

    Raises
    ------
    AccuracyError
        If ``tol`` is below the rounding floor, which is 6e-14 for a power, or a fit misses it.

    Examples
    --------
    >>> from fastops import History, kernels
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
        horizon, workers = check_positive("horizon", horizon), check_workers(workers)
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
        terms = expand_memory(kernel, horizon, check_tol(tol), min_step, approximant)
        self._hold(HistoryState(terms, horizon, shape, np.dtype(dtype).kind == "c", workers))

    def _hold(self, state: HistoryState) -> None:
        self._state, self._arrays = state, state.arrays
        self.horizon, self.error_bound = state.horizon, float(state.kernel.error)

    def __getstate__(self) -> dict[str, Any]:
        return self._state.saved()

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._hold(HistoryState.restored(saved))

    @property
    def _numba_type_(self) -> HistoryType:
        return self._state.numba_type

    @functools.cached_property
    def approximant(self) -> ExpSum:
        """The sum of exponentials that stands for the kernel."""
        kernel = self._state.kernel
        return kernel.as_sum()._with_facts(interval=(kernel.min_step, self.horizon))

    @property
    def time(self) -> float:
        return self._state.time

    @property
    def shape(self) -> tuple[int, ...]:
        return self._state.shape

    def __repr__(self) -> str:
        when = "not started" if math.isnan(self.time) else f"at t={self.time:g}"
        return (
            f"<History of shape {self.shape}, {when}, horizon {self.horizon:g}, "
            f"error bound {self.error_bound:.1e}>"
        )

    def _step(self, t: float, value: Any, is_kept: bool) -> Any:
        state = self._state
        if type(value) is not float or state.shape:
            value = check_numbers("value", value)
            is_complex = value.dtype.kind == "c"
            if value.shape != state.shape and (state.shape or not math.isnan(state.time)):
                raise ValueError(
                    f"value must have the shape {state.shape} of this History, not {value.shape}"
                )
            if value.shape != state.shape or is_complex > state.is_complex:
                state = state.widened(value.shape, is_complex)
        result = state.step(t, value, is_kept)
        if is_kept and state is not self._state:
            self._hold(state)
        return result

    def step(self, t: float, value: Any) -> Any:
        """Go on to a new time, and return the integral up to there.

        The first call sets the start, and returns 0. A call that raises leaves the state as it was.

        Parameters
        ----------
        t : float
            The new time. It must be later than `time`, and within the horizon.
        value : float, complex or array_like
            The signal at that time, in the same shape at every step.

        Returns
        -------
        float, complex or ndarray
            The integral from the first step up to ``t``, in the shape of ``value``.

        Examples
        --------
        >>> from fastops import History, kernels
        >>> h = History(kernels.power(0.5), horizon=10)
        >>> float(h.step(0, 1.0))
        0.0
        >>> round(float(h.step(4, 1.0)), 8), h.time
        (4.0, 4.0)
        """
        return self._step(t, value, True)

    def trial(self, t: float, value: Any) -> Any:
        """What `step` would return. The step is not taken.

        Parameters
        ----------
        t : float
            The new time. It must be later than `time`, and within the horizon.
        value : float, complex or array_like
            The signal at that time, in the same shape at every step.

        Returns
        -------
        float, complex or ndarray
            The integral from the first step up to ``t``, in the shape of ``value``.

        Examples
        --------
        >>> from fastops import History, kernels
        >>> h = History(kernels.power(0.5), horizon=10)
        >>> float(h.step(0, 1.0))
        0.0
        >>> round(float(h.trial(4, 1.0)), 8), h.time
        (4.0, 0.0)
        """
        return self._step(t, value, False)

    def split(self, t: float) -> tuple[Any, Any]:
        """The result of a step, as ``known + coefficient * value``. The step is not taken.

        An implicit scheme solves for the value, and then calls `step`.

        Parameters
        ----------
        t : float
            The new time. It must be later than `time`, and within the horizon.

        Returns
        -------
        known : float, complex or ndarray
            The integral if the new value is 0.
        coefficient : float or complex
            The weight of the new value.

        Examples
        --------
        >>> from fastops import History, kernels
        >>> h = History(kernels.power(0.5), horizon=10)
        >>> float(h.step(0, 1.0))
        0.0
        >>> [round(float(part), 6) for part in h.split(9)]
        [2.0, 4.0]
        """
        return self._state.step(t, 0, False), self._state.local[NEW_SHARE]
