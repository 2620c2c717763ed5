"""`fit_samples`, and its choice between least squares and the maximum norm."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import (
    Floats,
    check_points,
    check_positive,
    check_real,
    check_vector,
)
from approximants._core.runtime.sizing import check_size
from approximants._core.runtime.threads import one_blas_thread
from approximants.results.exp_sum import ExpSum

from .function import ROUNDING_OBSTACLE
from .hankel.anchored_sum import LARGEST, MAX_TERMS, Fit, Target
from .hankel.search import meet_tolerance, use_terms
from .hankel.uniform import uniform_starts
from .least_squares import least_squares
from .noise import are_rounded_readings, estimate_noise
from .requests import refusal
from .uneven import MAX_UNEVEN_TERMS, fit_uneven, interpolated_starts

MAX_SAMPLES = 10**7


def _even_offsets(count: int, step: float, start: float) -> tuple[Floats, float, float]:
    """Those at which the sum will be evaluated, the step, and how far rounding has moved them."""
    if not 1 / LARGEST <= step <= LARGEST:
        raise ValueError(
            f"step must be from {1 / LARGEST:g} to {LARGEST:g}, not {step:g}; rescale it"
        )
    x = step * np.arange(count, dtype=float)
    jitter = float(np.abs((start + x) - start - x).max())
    if not jitter < step / 100:
        raise ValueError(
            f"float64 cannot tell times {step:g} apart at start={start:g}; count them from 0"
        )
    return (start + x) - start, step, jitter


def _uneven_offsets(count: int, times: ArrayLike) -> tuple[Floats, float, float]:
    """The offsets, their least gap, and the first time."""
    points = check_points("times", times)
    if len(points) != count:
        raise ValueError(f"times must have an entry for each of {count} values, not {len(points)}")
    with np.errstate(over="ignore", invalid="ignore"):
        x = points - points[0]
        gap = float(np.diff(x).min())
    if not max(1 / LARGEST, 1e-30 * x[-1]) <= gap <= x[-1] <= LARGEST:
        raise ValueError(
            f"times must rise, by steps from {1 / LARGEST:g} to {LARGEST:g} and of at least 1e-30 "
            "of their span; sort them, and remove repeats"
        )
    return x, gap, float(points[0])


def _use_samples(
    target: Target, terms: int, step: float | None, is_rounded: bool
) -> tuple[Fit, str]:
    """A fit with this many terms, and the norm that it minimises."""
    starts = [] if step is None else [next(uniform_starts(target.values, step, terms))]
    with one_blas_thread(), np.errstate(all="ignore"):
        noise, levelled = estimate_noise(target, terms, step is not None), None
        if not noise.is_evident:
            levelled = (
                use_terms(target, starts, terms, is_exact=True)
                if starts
                else fit_uneven(target, None, terms)
            )
            is_exact = levelled.error <= 20 * levelled.noise
            if is_exact or not (is_rounded or noise.matters_to(levelled, step is not None)):
                return levelled, "max"
        found = least_squares(target, terms, step, starts or interpolated_starts(target), levelled)
    return found, "squares"


def fit_samples(
    values: ArrayLike,
    step: float | None = None,
    *,
    tol: float | None = None,
    terms: int | None = None,
    start: float = 0.0,
    times: ArrayLike | None = None,
) -> ExpSum:
    """A short sum of complex exponentials through samples.

    Parameters
    ----------
    values : array_like, shape (n,)
        From 2 to 1e7 real or complex samples, taken at ``start + step * arange(n)`` or at `times`.
    step : float, optional
        The step between evenly spaced samples. Give exactly one of `step` and `times`.
    tol : float, optional
        The largest error allowed at the samples. Nothing is known between them.
    terms : int, optional
        The number of terms, up to ``min(300, n // 2)``. The result has fewer if those reach
        rounding level. Samples that carry noise get the least-squares fit, and exact ones a fit in
        the maximum norm. Give exactly one of `tol` and `terms`.
    start : float, optional
        With `step`, the time of the first sample.
    times : array_like, shape (n,), optional
        The ascending times of uneven samples. Their fit is slower, and has up to 100 terms.

    Returns
    -------
    ExpSum
        Its `norm` is "squares" or "max". In both cases its `error` is the largest at the samples.

    Raises
    ------
    AccuracyError
        If `tol` is below the noise. The message says what can be reached.

    Examples
    --------
    >>> import numpy as np
    >>> from approximants import fit_samples
    >>> t = 0.1 * np.arange(50)
    >>> s = fit_samples(3 * np.exp(-t) + np.exp(-0.2 * t), 0.1, tol=1e-10)
    >>> s.exponents.round(6).tolist(), s.weights.round(6).tolist()
    ([0.2, 1.0], [1.0, 3.0])
    """
    if getattr(values, "size", 0) > MAX_SAMPLES:
        raise ValueError(f"values has more than the limit of {MAX_SAMPLES} samples; thin them out")
    samples = check_vector("values", values)
    start = check_real("start", start)
    if (step is None) == (times is None) or (start and times is not None):
        raise ValueError("give either step, with or without start, or else times")
    if not 2 <= len(samples) <= MAX_SAMPLES:
        raise ValueError(f"values must hold from 2 to {MAX_SAMPLES} samples, not {len(samples)}")
    if times is None:
        x, step, jitter = _even_offsets(len(samples), check_positive("step", step), start)
    else:
        x, step, start, jitter = *_uneven_offsets(len(samples), times), 0.0
    tol, terms = check_size(tol, terms, MAX_TERMS if times is None else MAX_UNEVEN_TERMS)
    if terms > len(samples) // 2:
        raise ValueError(
            f"terms={terms} needs {2 * terms} samples, and there are {len(samples)}; ask for fewer"
        )
    samples = samples if samples.imag.any() else samples.real
    peak = float(np.abs(samples).max())
    if peak and not 1e-240 <= peak <= 1e240:
        raise ValueError(f"values reach {peak:g}, outside the limits 1e-240 to 1e240; rescale them")
    unit = 2.0 ** math.frexp(peak)[1]
    fastest = (40 / step, 40 / step) if times is None else (40 / x[1], 300 / x[-1])
    target = Target(x, samples / unit, np.ones(len(x)), fastest)
    norm, goal = "max", (tol or 1.0) / unit
    if terms and peak:
        found, norm = _use_samples(
            target, terms, step if times is None else None, are_rounded_readings(samples)
        )
    elif times is None:
        found = meet_tolerance(target, uniform_starts(target.values, step), goal)
    else:
        found = fit_uneven(target, goal, None)
    found = Fit(
        found.terms._replace(weights=found.terms.weights * unit),
        found.error * unit,
        found.noise * unit,
    )
    if tol is not None and not found.error <= tol:
        why = "the rest of the values is noise, or is sampled too coarsely"
        if found.error < 5 * found.noise:
            why = ROUNDING_OBSTACLE
        if found.error < 30 * np.abs(np.diff(samples)).max() * jitter / step:
            why = (
                f"float64 rounds the times near start={start:g}, which counting from 0 would avoid"
            )
        raise refusal(tol, found, why)
    return found.terms.as_sum(start)._with_facts(
        interval=(start, start + float(x[-1])),
        error=found.error,
        norm=norm,
        _outline=target.outline(found.terms, start, unit=unit),
    )
