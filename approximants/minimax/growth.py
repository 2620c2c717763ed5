"""Continuation in the interval and in the number of terms: Hackbusch (2019), 4.6.3 and 4.6.4.

It needs only values of f. It starts from one term on a short interval. Each solution is then
stretched or resampled into the starting guess for the next.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from approximants._core.runtime.checks import Floats

from .remez.double_double import DoubleDoubleSum
from .remez.iteration import RemezGoal, RemezSolution, iterate, iterate_safely
from .remez.problem import FunctionProblem

Found = RemezSolution[DoubleDoubleSum]

_ROUGH = 0.02  # At errors much above this, the terms no longer overlap, and resampling fails.


def _resample(values: Floats, count: int) -> Floats:
    """A sequence as a function on the middles of equal cells, continued in a straight line."""
    old, new = ((np.arange(n) + 0.5) / n for n in (len(values), count))
    ends = 1.5 * values[[0, -1]] - 0.5 * values[[1, -2]]
    return np.interp(
        new, np.concatenate([[0], old, [1]]), np.concatenate([ends[:1], values, ends[1:]])
    )


def _predict(
    problem: FunctionProblem, found: Found, drift: float, count: int, span: float
) -> tuple[DoubleDoubleSum, Floats]:
    """A start for `count` terms whose last alternation point lies at `span`, or before.

    `drift` is that of the problem that `found` solves.
    """
    log_t = found.terms.drifted(problem.drift - drift, problem.drift / 2).logs()[1]
    u = np.log(found.points / problem.start)
    # Where the weighted f is below the error, nothing alternates.
    trial = np.linspace(u[-1], span, 65)
    span = trial[np.flatnonzero(_weights(problem, trial) > found.level).max(initial=0)]
    angles = np.arccos(np.clip(1 - 2 * u / u[-1], -1, 1))
    angles = np.interp(np.linspace(0, 1, 2 * count + 1), np.linspace(0, 1, len(u)), angles)
    points = problem.clip(problem.start * np.exp(span * (1 - np.cos(angles)) / 2))
    if len(log_t) > 1:
        log_t = _resample(log_t, count)
    elif count > 1:  # Split the term. The faster it is, the narrower is the measure behind it.
        width = max(1, math.exp(log_t[0]) * problem.start) ** -0.5
        log_t = log_t + width * np.linspace(-0.5, 0.5, count)
    # A longer interval needs slower terms: its far end is served by t = 1 / x.
    slowness = (log_t[-1] - log_t) / max(np.ptp(log_t), u[-1]) if count > 1 else 0.5
    log_t = log_t - (span - u[-1]) * slowness
    return found.terms.with_logs(_fit_weights(problem, log_t, points), log_t), points


def _fit_weights(problem: FunctionProblem, log_t: Floats, points: Floats) -> Floats:
    """Positive weights that roughly fit f, by the Richardson-Lucy iteration."""
    x, values, _ = problem.evaluate(points)
    logs = -np.outer(x, np.exp(log_t) - problem.drift) - np.log(values)[:, None]
    peaks = logs.max(axis=0)
    basis = np.exp(logs - peaks)
    weights, totals = np.ones(len(log_t)), basis.sum(axis=0)
    for _ in range(40):
        weights *= (basis / (basis * weights).sum(axis=1, keepdims=True)).sum(axis=0) / totals
    return np.log(weights) - peaks


def secant(problem: FunctionProblem, span: float) -> DoubleDoubleSum:
    """The term that meets f at the start and `span` further on."""
    x, values, _ = problem.evaluate(problem.clip(problem.start * np.exp([0, span])))
    fall = math.log(values[0] / values[1])
    rate = fall / (x[1] - x[0]) if span > 1e-15 else 0.0
    terms = DoubleDoubleSum.from_floats(values[:1], np.array([rate]))
    return terms.shifted(0.0, x[0]).drifted(problem.drift)


def _first(problem: FunctionProblem) -> tuple[Found, float] | None:
    """One term, and the span over which it can follow f."""
    span = min(problem.span, 1.0)
    while True:
        points = problem.clip(problem.start * np.exp(span * np.array([0, 0.4, 1])))
        values = problem.evaluate(points)[1]
        if values[2] > 0.1 * values[0] or span < 1e-6:
            part = _shortened(problem, span)
            found = iterate_safely(part, secant(part, span), points, 1e-3, RemezGoal())
            return None if found is None else (found, span)
        span /= 2


def _weights(problem: FunctionProblem, u: Floats) -> Floats:
    return problem.evaluate(problem.start * np.exp(u))[2]


def _shortened(problem: FunctionProblem, span: float) -> FunctionProblem:
    """The problem on the start of its interval, in the units of its largest weight there."""
    if span >= problem.span:
        return problem
    largest = float(_weights(problem, np.linspace(0, span, 17)).max())
    return replace(problem.with_span(span), unit=problem.unit * largest)


def size(found: Found) -> int:
    """The number of terms."""
    return len(found.points) // 2


def _reach(problem: FunctionProblem, found: Found) -> float:
    """The span up to the last alternation point."""
    return math.log(found.points[-1] / problem.start)


def _decays(problem: FunctionProblem, found: Found) -> bool:
    """The drift lets an exponent fall below 0. That is harmless only within the error."""
    growth = (problem.drift - math.exp(found.terms.logs()[1][0])) * (problem.end - problem.start)
    return growth < 0.01 * abs(found.level) + 10 * problem.noise


def _split(problem: FunctionProblem, found: Found, points: Floats, level: float) -> Found | None:
    """One more term, by splitting one in two. Resampling fails if the exponents cluster."""
    log_w, log_t = found.terms.logs()
    gaps = np.minimum(np.diff(log_t, prepend=-np.inf, append=np.inf), 2.0)
    widest = np.argsort(-np.maximum(gaps[1:], gaps[:-1]), kind="stable")[:4]
    for share, m in itertools.product([0.1, 0.003], widest):
        width = share * min(gaps[m], gaps[m + 1])
        weights, exponents = np.insert(log_w, m, log_w[m]), np.insert(log_t, m, log_t[m])
        weights[m : m + 2] -= math.log(2)
        exponents[m : m + 2] += -width, width
        terms = found.terms.with_logs(weights, exponents)
        if (longer := iterate(problem, terms, points, level, RemezGoal(patience=80))) is not None:
            return longer
    return None


def resize(problem: FunctionProblem, found: Found, count: int) -> Found | None:
    """The best sum of another length on the same interval, in as few steps as will converge."""
    stride = 1.3
    while (now := size(found)) != count:
        most = max(int(now * (stride - 1)), 1)
        step = now + max(min(count - now, most), -most)
        start = _predict(problem, found, problem.drift, step, _reach(problem, found))
        level = max(found.level, 1e-300) ** (step / now) / 10
        patience = 25 if most > 1 else 150
        closer = iterate_safely(problem, *start, level, RemezGoal(patience=patience))
        if closer is None and step == now + 1:
            closer = _split(problem, found, start[1], level)
        if closer is not None and _decays(problem, closer):
            found = closer
        elif abs(step - now) == 1:
            return None
        else:
            stride = 1 + abs(step - now) / now / 2
    return found


def _is_saturated(problem: FunctionProblem, found: Found, span: float, unit: float) -> bool:
    """Whether the last extremum has left the end of `span` for good: R* of section 3.3."""
    if not _reach(problem, found) < span * (1 - 1e-9):
        return False
    beyond = _weights(problem, np.linspace(span, problem.span, 65))
    return bool(beyond.max() <= max(beyond[0], found.level * unit / problem.unit))


def cover(problem: FunctionProblem) -> Found | None:
    """A best sum with few terms on the whole interval."""
    if (first := _first(problem)) is None:
        return None
    (found, span), stride = first, 1.5
    while span < problem.span:
        solved, count = _shortened(problem, span), size(found)
        drift = solved.drift
        if _is_saturated(problem, found, span, solved.unit):
            terms = found.terms.drifted(problem.drift - drift, problem.drift / 2)
            return iterate_safely(problem, terms, found.points, found.level, RemezGoal())
        longer = min(span * stride, problem.span)
        if found.level > _ROUGH:
            count = max(count + 1, int(count * longer / span))
        part = _shortened(problem, longer)
        start = _predict(part, found, drift, count, longer)
        if (closer := iterate_safely(part, *start, found.level, RemezGoal())) is not None:
            found, span, stride = closer, longer, min(stride**1.3, 1.5)
        elif stride < 1.002:
            return None
        else:
            stride = stride**0.4
    return found
