"""Continuation in the interval and in the number of terms: Hackbusch (2019), 4.6.3 and 4.6.4.

It knows nothing of the target but its values. From one term on a short interval, each solution is
stretched or resampled into the start for the next.
"""

import math

import numpy as np

from ..numerics.checks import Floats
from .doubled import DoubledTerms
from .problem import FunctionProblem
from .remez import Goal, Solution, iterate_safely

Found = Solution[DoubledTerms]

_ROUGH = 0.02  # At errors much above this, the terms no longer overlap, and resampling fails.


def _resample(values: Floats, count: int) -> Floats:
    """A sequence as a function on the middles of equal cells, continued in a straight line."""
    old, new = ((np.arange(n) + 0.5) / n for n in (len(values), count))
    ends = 1.5 * values[[0, -1]] - 0.5 * values[[1, -2]]
    return np.interp(
        new, np.concatenate([[0], old, [1]]), np.concatenate([ends[:1], values, ends[1:]])
    )


def _predict(
    problem: FunctionProblem, found: Found, count: int, span: float
) -> tuple[DoubledTerms, Floats]:
    """A start for `count` terms whose last alternation point lies at `span`."""
    log_t = found.terms.logs()[1]
    u = np.log(found.points / problem.start)
    angles = np.arccos(np.clip(1 - 2 * u / u[-1], -1, 1))
    angles = np.interp(np.linspace(0, 1, 2 * count + 1), np.linspace(0, 1, len(u)), angles)
    points = problem.clip(problem.start * np.exp(span * (1 - np.cos(angles)) / 2))
    if len(log_t) > 1:
        log_t = _resample(log_t, count)
    elif count > 1:  # Split the term. The faster it is, the narrower is the measure behind it.
        width = max(1, math.exp(log_t[0]) * problem.start) ** -0.5
        log_t = log_t + width * np.linspace(-0.5, 0.5, count)
    # A longer interval needs slower terms: its far end is served by t = 1 / x.
    slowness = (log_t[-1] - log_t) / (log_t[-1] - log_t[0]) if count > 1 else 0.5
    log_t = log_t - (span - u[-1]) * slowness * min(
        1, float(np.ptp(log_t)) / u[-1] if count > 1 else 1
    )
    return found.terms.with_logs(_fit_weights(problem, log_t, points), log_t), points


def _fit_weights(problem: FunctionProblem, log_t: Floats, points: Floats) -> Floats:
    """Positive weights that roughly fit f, by the Richardson-Lucy iteration."""
    x, values, _ = problem.evaluate(points)
    logs = -np.outer(x, np.exp(log_t)) - np.log(values)[:, None]
    peaks = logs.max(axis=0)
    basis = np.exp(logs - peaks)
    weights, totals = np.ones(len(log_t)), basis.sum(axis=0)
    for _ in range(40):
        weights *= (basis / (basis * weights).sum(axis=1, keepdims=True)).sum(axis=0) / totals
    return np.log(weights) - peaks


def secant(problem: FunctionProblem, span: float) -> DoubledTerms:
    """The term that meets f at the start and `span` further on."""
    x, values, _ = problem.evaluate(problem.clip(problem.start * np.exp([0, span])))
    fall = math.log(values[0] / values[1])
    # The slowest rate is as good as a constant on the whole interval.
    rate = max(fall / (x[1] - x[0]) if span > 1e-15 else 0.0, 1e-18 / problem.end)
    return DoubledTerms.from_floats(values[:1], np.array([rate])).shifted(0.0, x[0])


def _first(problem: FunctionProblem) -> Found | None:
    """One term, on as much of the interval as it can follow."""
    span = min(problem.span, 1.0)
    while True:
        points = problem.clip(problem.start * np.exp(span * np.array([0, 0.4, 1])))
        values = problem.evaluate(points)[1]
        if values[2] > 0.1 * values[0] or span < 1e-6:
            return iterate_safely(
                _shortened(problem, span), secant(problem, span), points, 1e-3, Goal()
            )
        span /= 2


def _shortened(problem: FunctionProblem, span: float) -> FunctionProblem:
    return problem if span >= problem.span else problem.with_span(span)


def size(found: Found) -> int:
    return len(found.points) // 2


def _reach(problem: FunctionProblem, found: Found) -> float:
    return math.log(found.points[-1] / problem.start)


def resize(problem: FunctionProblem, found: Found, count: int) -> Found | None:
    """The best sum of another length on the same interval, in as few steps as will converge."""
    stride = 1.3
    while (now := size(found)) != count:
        most = max(int(now * (stride - 1)), 1)
        step = now + max(min(count - now, most), -most)
        start = _predict(problem, found, step, _reach(problem, found))
        level = max(found.level, 1e-300) ** (step / now) / 10
        patience = 25 if most > 1 else 150
        if (closer := iterate_safely(problem, *start, level, Goal(patience=patience))) is not None:
            found = closer
        elif abs(step - now) == 1:
            return None
        else:
            stride = 1 + abs(step - now) / now / 2
    return found


def cover(problem: FunctionProblem) -> Found | None:
    """A best sum with few terms on the whole interval."""
    found, stride = _first(problem), 1.5
    if found is None:
        return None
    span = _reach(problem, found)
    while span < problem.span * (1 - 1e-12):
        is_saturated = _reach(problem, found) < span * (1 - 1e-9)
        if is_saturated:  # The last extremum has left the end: this is R* of section 3.3.
            return iterate_safely(problem, found.terms, found.points, found.level, Goal())
        longer = min(span * stride, problem.span)
        count = size(found)
        if found.level > _ROUGH:
            count = max(count + 1, int(count * longer / span))
        part = _shortened(problem, longer)
        closer = iterate_safely(part, *_predict(part, found, count, longer), found.level, Goal())
        if closer is not None:
            found, span, stride = closer, longer, min(stride**1.3, 1.5)
        elif stride < 1.002:
            return None
        else:
            stride = stride**0.4
    return found
