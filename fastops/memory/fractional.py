"""`caputo` and `fractional_integral`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.compiler.machine import aligned_empty, read_only
from approximants._core.runtime.checks import (
    EPSILON,
    Array,
    Floats,
    check_count,
    check_finite,
    check_numbers,
    check_points,
    check_positive,
    check_real,
    check_tol,
)
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import check_workers, run_ranges, stop_if_abandoned
from fastops._shared.scaling import peak_sizes
from fastops.expansions.memory_kernels import ROUNDING, WEIGHTS, check_floor, expand_power

from .fractional_loops import SLOTS, WIDTH, fill_signal, sweep_group

MIN_ORDER, MAX_ORDER = 0.001, 10.0
_COLUMNS = 64  # of a task
_BLOCK = 2**16  # values that a task works on at a time
_LEAST_POWER = 1e-200  # of (step / span)**k, for the highest power k that occurs


def _check_steps(times: Any, count: int) -> Floats:
    if np.ndim(times) == 0:
        return np.full(max(count - 1, 0), check_positive("times", times))
    points = check_points("times", times)
    if len(points) != count:
        raise ValueError(
            f"times must have an entry for each of {count} values along axis, not {len(points)}"
        )
    with np.errstate(over="ignore"):
        steps = np.diff(points)
    if count > 1 and not steps.min() > 0:
        n = int(np.argmin(steps > 0))
        raise ValueError(
            f"times must rise, but times[{n}] is {points[n]:.17g} and times[{n + 1}] is "
            f"{points[n + 1]:.17g}; sort them, and remove repeats"
        )
    return steps


class _Convolution:
    """The convolution of d**-alpha / gamma(1 - alpha) with a piecewise polynomial.

    The polynomial is the signal's integral of the order `whole`, or its slope if that is -1. The
    steps must add up to less than 1.
    """

    def __init__(self, steps: Floats, whole: int, alpha: float, beta: float, tol: float) -> None:
        """`beta` is 1 - alpha. Either may be the exact one."""
        self._steps, self._whole, self._alpha = np.append(steps, math.inf), whole, alpha
        self._shares = np.array([1 / math.gamma(beta + k + 1) for k in range(whole + 2)])
        # An old value's weight is a difference. Repeated integrals pass their rounding on.
        floor = 2 * EPSILON / beta if whole == 0 and beta else 20 * EPSILON * max(whole, 0)
        check_floor(tol, floor + ROUNDING)
        self._table, self._limits, self._threshold = np.empty((0, 4, WIDTH)), np.empty(0), 0.0
        if beta:
            kernel = expand_power(alpha, float(steps.min()), 1.0, tol, floor)
            self._table, self._limits = kernel.in_groups(WIDTH)
            self._table[:, WEIGHTS] /= math.gamma(beta)
            self._threshold = kernel.threshold

    def apply(self, values: Floats, scales: Floats, result: Floats, workers: int | None) -> None:
        """Threads take a group of terms each, and their parts are added in one order."""
        count, columns, groups = len(values) - 1, values.shape[1], len(self._table)
        length, terms = min(_BLOCK // columns, count), self._whole + 2
        signals, parts = np.empty((length, columns, terms)), np.empty((groups + 1, length, columns))
        state = aligned_empty((groups, columns + 2, 2, WIDTH), zeroed=True)
        factors = aligned_empty((groups, SLOTS + 1, terms + 2, WIDTH), zeroed=True)
        slot_steps, levels = np.zeros((groups, 64)), np.zeros((columns, max(self._whole, 0), 2))
        for start in range(0, count, length):
            stop_if_abandoned()
            steps = self._steps[start : start + length + 1]
            size = len(steps) - 1
            signal, block = signals[:size], read_only(values[start : start + size + 1] * scales)
            powers = steps[:-1] ** -self._alpha
            fill_signal(steps, block, levels, powers, self._shares, signal, parts[0])
            active = int((self._limits > steps.min()).sum())
            state[active:] = 0

            def work(g: int, _: int, steps: Floats = steps, signal: Floats = signal) -> None:
                group = self._table[g], self._limits[g], self._threshold, state[g, :columns]
                sweep_group(steps, signal, *group, factors[g], slot_steps[g], parts[g + 1])

            run_ranges(work, active, 1, workers if size * columns > 4096 else 1)
            parts[: active + 1, :size].sum(axis=0, out=result[start + 1 : start + size + 1])


def _fractional(values: Any, times: Any, order: float, tol: Any, axis: Any, workers: Any) -> Array:
    """The integral of this order, which is negative for a derivative."""
    tol, workers, given = check_tol(tol), check_workers(workers), check_numbers("values", values)
    if not given.ndim:
        raise ValueError("values must be an array with an entry for each of the times")
    check_fits("values and the result", 3 * given.nbytes, "pass fewer columns, or use History")
    moved = np.moveaxis(given, check_count("axis", axis, given.ndim - 1, -given.ndim), 0)
    steps = _check_steps(times, len(moved))
    result = np.zeros(moved.shape, moved.dtype)
    if len(moved) < 2 or not moved.size:
        check_finite("values", given)
        return np.moveaxis(result, 0, axis)
    columns, results = (
        np.ascontiguousarray(array).reshape(len(moved), -1).view(float) for array in (moved, result)
    )
    if not np.isfinite(peaks := peak_sizes(columns, 0)).all():
        check_finite("values", given)
    whole, span = math.floor(order), float(steps.sum())
    least = max(_LEAST_POWER ** (1 / (whole + 2)), 1e-100)
    if not (1e-200 < span < 1e200 and steps.min() >= least * span):
        raise ValueError(
            f"times span {span:.3g} with a least step of {steps.min():.3g}; the limits are 1e-200 "
            f"to 1e200 for the span, and {least:.1g} of it for a step, so rescale or thin them"
        )
    unit, beta = math.frexp(span)[1], order - whole
    plan = _Convolution(steps * 2.0**-unit, whole, -order if order < 0 else 1 - beta, beta, tol)
    exponents = np.maximum(np.frexp(peaks)[1], -1000)
    is_wide = columns.shape[1] > _COLUMNS

    def work(start: int, stop: int) -> None:
        scales = np.ldexp(1.0, -exponents[start:stop])
        plan.apply(
            columns[:, start:stop], scales, results[:, start:stop], 1 if is_wide else workers
        )

    run_ranges(work, columns.shape[1], _COLUMNS, workers)
    # The unit of time to the power of the order, with its binary exponent apart.
    mantissa, power = math.frexp((2.0**unit) ** (order - math.trunc(order)))
    results *= mantissa
    with np.errstate(over="ignore", under="ignore"):
        np.ldexp(results, exponents + (power + unit * math.trunc(order)), out=results)
    if not np.isfinite(results).all():
        raise ValueError("the result overflows float64; rescale values or times")
    return np.moveaxis(result, 0, axis)


def caputo(
    values: ArrayLike,
    times: ArrayLike,
    order: float,
    *,
    tol: float = 1e-10,
    axis: int = 0,
    workers: int | None = None,
) -> Array:
    r"""The Caputo derivative of a sampled signal, by the L1 scheme.

    .. math:: D^a u(t) = \frac{1}{\Gamma(1 - a)} \int_{t_0}^t (t - s)^{-a} u'(s) ds

    The signal is taken as linear between the times. The cost is linear in their number.

    Parameters
    ----------
    values : array_like
        The signal u, real or complex, of any shape.
    times : array_like, shape (n,), or float
        The rising times of the values, evenly spaced or not. A number is the step of an even grid.
    order : float
        The order a, between 0 and 1.
    tol : float, optional
        Each entry errs by at most `tol` times the same integral of ``abs(u')``. The least `tol`
        is 6e-14.
    axis : int, optional
        The axis of `values` along which time runs.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Returns
    -------
    ndarray
        The derivative at each time, in the shape of `values`. It is 0 at the first time.

    Examples
    --------
    >>> from fastops import caputo
    >>> caputo([2, 5, 14], [0, 1, 4], 0.5).round(6)  # 6 * sqrt(t / pi)
    array([0.      , 3.385138, 6.770275])
    """
    if not 1e-12 <= (order := check_real("order", order)) < 1:
        raise ValueError(
            f"order must lie between 0 and 1, and be at least 1e-12, not {order:g}; for a higher "
            "one, pass the derivative of the values"
        )
    return _fractional(values, times, -order, tol, axis, workers)


def fractional_integral(
    values: ArrayLike,
    times: ArrayLike,
    order: float,
    *,
    tol: float = 1e-10,
    axis: int = 0,
    workers: int | None = None,
) -> Array:
    r"""The Riemann-Liouville fractional integral of a sampled signal.

    .. math:: I^a u(t) = \frac{1}{\Gamma(a)} \int_{t_0}^t (t - s)^{a - 1} u(s) ds

    The signal is taken as linear between the times. The cost is linear in their number.

    Parameters
    ----------
    values : array_like
        The signal u, real or complex, of any shape.
    times : array_like, shape (n,), or float
        The rising times of the values, evenly spaced or not. A number is the step of an even grid.
    order : float
        The order a, from 0.001 to 10.
    tol : float, optional
        Each entry errs by at most `tol` times the same integral of ``abs(u)``. The least `tol` is
        6e-14 for the order 0.5. It rises to 3e-12 for the order 0.001, and to 3e-13 for 10.
    axis : int, optional
        The axis of `values` along which time runs.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Returns
    -------
    ndarray
        The integral at each time, in the shape of `values`. It is 0 at the first time.

    Examples
    --------
    >>> from fastops import fractional_integral
    >>> fractional_integral([0, 1, 3], [0, 1, 3], 2).round(6)  # t**3 / 6
    array([0.      , 0.166667, 4.5     ])
    """
    if not MIN_ORDER <= (order := check_real("order", order)) <= MAX_ORDER:
        raise ValueError(
            f"order must be from {MIN_ORDER:g} to {MAX_ORDER:g}, not {order:g}; for a derivative, "
            "use caputo"
        )
    return _fractional(values, times, order, tol, axis, workers)
