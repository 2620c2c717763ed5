"""A first look at the caller's function: its shape, its scale, its tail and its noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Floats, call_on_points
from approximants._core.sampling.panels import Panels
from approximants._core.sampling.probes import Probes, nan_advice, share_for

from .remez.problem import FunctionProblem

_SMALLEST, _LARGEST = 1e-240, 1e240
_NEGLIGIBLE = 1e-20
_STEPS = 2**17
_BEYOND = 1e4  # Spikes are sought this many times as far out as f takes to decay.


def _checked(f: Callable[[Any], Any]) -> Callable[[Floats], Floats]:
    def evaluate(x: Floats) -> Floats:
        values = call_on_points("f", f, x, real=True)
        if (wrong := ~((values >= 0) & (values <= _LARGEST))).any():
            raise ValueError(
                f"f must be positive and below {_LARGEST:g} on the interval, but "
                f"f({x[wrong][0]:g}) is {values[wrong][0]:g}" + nan_advice(values[wrong][0])
            )
        return np.maximum(values, _SMALLEST * _NEGLIGIBLE)

    return evaluate


def _sample_outwards(
    f: Callable[[Floats], Floats],
    a: float,
    b: float,
    tail: Callable[[Floats, Floats], Floats] | None,
) -> tuple[Floats, Floats]:
    """f at x = a + d * sqrt(2)**n, up to b or until `tail` of the values is negligible."""
    x, values = np.array([a]), f(np.array([a]))
    nearest = 1e-13 * abs(a) or 1e-20 * min(b, 1.0)
    while not a and nearest > 1e-200 and f(np.array([nearest]))[0] < values[0] * (1 - 1e-13):
        nearest *= 1e-10
    while x[-1] < b:
        if x[-1] - a > 1e100 * max(abs(a), 1):
            raise ValueError(
                f"f is still {values[-1]:g} at {x[-1]:g}, the limit for this interval; pass a "
                "shorter one, or if f tends to a constant, subtract that"
            )
        # Short runs keep f from being called far beyond its decay, where it may overflow.
        more = np.unique(np.minimum(a + nearest * 2 ** (np.arange(8) / 2), b))
        x, values, nearest = np.append(x, more), np.append(values, f(more)), 16 * nearest
        if (
            tail is not None
            and (is_negligible := tail(x, values) < _NEGLIGIBLE * tail(x, values)[0]).any()
        ):
            return x[: is_negligible.argmax() + 1], values[: is_negligible.argmax() + 1]
    return x, values


def _check_shape(x: Floats, values: Floats) -> None:
    """A completely monotone function falls, and its logarithm is convex."""
    x, logs = x[values > _SMALLEST], np.log(values[values > _SMALLEST])
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    rises, bulges = (
        np.diff(logs) > 1e-5,
        logs[1:-1] - (logs[:-2] + share * (logs[2:] - logs[:-2])) > 1e-5,
    )
    for fault, wrong in ("it rises", rises), ("its logarithm is not convex", bulges):
        if wrong.any():
            raise ValueError(
                f"f is not completely monotone: {fault} near x={x[1 + wrong.argmax()]:g}; "
                "best_sum takes only positive mixtures of decaying exponentials"
            )


def _own_scale(x: Floats, values: Floats) -> float:
    """The distance from the start over which the mean slope of f halves, or would halve."""
    falls = values[0] - values > 1e-12 * values[0]
    slopes, distances = (values[0] - values[falls]) / (x[falls] - x[0]), x[falls] - x[0]
    if (halved := distances[slopes < slopes[:1] / 2]).size:
        return float(halved[0])
    length = float(x[-1] - x[0])
    if len(slopes) < 3:
        return max(length, abs(float(x[0]))) or 1.0
    # The slope of a log-convex function halves no later than that of its tangent exponential.
    bend = max(1 - slopes[-1] / slopes[-3], 0.0) / (distances[-1] - distances[-3])
    return max(0.5 / float(max(bend, slopes[-1] / values[0] / 2)), length)


def pose(
    f: Callable[[Floats], Floats], a: float, b: float, relative: bool, gamma: float
) -> FunctionProblem:
    """The problem for the caller's f. Its error is relative, or else weighted by x**gamma."""
    if not all(_SMALLEST <= abs(end) <= _LARGEST for end in (a, b) if end not in (0, np.inf)):
        raise ValueError(
            f"interval=({a:g}, {b:g}) is outside the limits 1e-240 to 1e240; rescale x"
        )
    f = _checked(f)

    def norm(x: Floats) -> Floats:
        return x**gamma

    x, values = _sample_outwards(
        f, a, b, None if relative or gamma > 0 else lambda x, values: values * norm(x)
    )
    if not values[-1 if relative else 0] >= _SMALLEST:
        raise ValueError(
            f"f falls below the limit of {_SMALLEST:g}; rescale it, or shorten the interval"
        )
    _check_shape(x, values)
    scale, end = _own_scale(x, values), float(x[-1])
    origin = 0.0 if scale / 30 <= a <= 30 * scale else a - scale
    unit = 1.0 if relative else float((values * norm(x)).max())
    if not _SMALLEST <= unit <= _LARGEST:
        raise ValueError(
            f"f times x**{gamma:g} is outside the limits 1e-240 to 1e240; rescale x or f"
        )
    problem = FunctionProblem(
        a - origin, end - origin, f, None if relative else norm, (a, end), origin, unit
    )
    return replace(problem, noise=max(_measure_noise(problem), problem.noise))


def spike_candidates(
    f: Callable[[Any], Any], problem: FunctionProblem, b: float
) -> tuple[Floats, Floats]:
    """Points that include every spike that a dense search finds, and the values of f there.

    The logarithm of a completely monotone function is nearly a line on each of a few panels.
    """
    (a, end), function = problem.interval, problem.function
    edges = np.geomspace(problem.start, problem.end, int(4 * problem.span) + 64) + problem.origin
    edges = np.unique(np.clip(np.append(edges, [a, end]), a, end))
    x, probes = edges, Probes(a, end, share_for(f, a))
    if len(edges) > 1:
        panels = Panels(lambda x: np.log(function(x)), edges[:-1], edges[1:])
        misses, places = panels.compare((x, np.log(y)) for x, y in probes.samples(function))
        x = np.append(np.clip(panels.x, a, end), places[misses > 0])
    found = [(x, function(x))]
    if end < b:  # Where f has decayed, its formula may overflow.
        probes = probes._replace(a=end, b=b if b < math.inf else end + _BEYOND * (end - a))
        for x, sizes in probes.samples(lambda x: _sizes_where_finite(f, x)):
            found.append((x[[n := sizes.argmax()]], sizes[[n]]))
    return np.concatenate([x for x, _ in found]), np.concatenate([y for _, y in found])


def worst_bend(problem: FunctionProblem) -> float | None:
    """Where f is furthest from completely monotone, if that stands out from its noise.

    The fourth divided differences of a completely monotone function are positive.
    """
    if problem.span < 1e-6:
        return None
    grid = np.geomspace(problem.start, problem.end, _STEPS)
    x, values, weights = problem.evaluate(grid)
    worst, place = 1e-11, None
    for stride in 1, 8, 64, 512:
        gaps = np.subtract.outer(nodes := grid[::stride][:5] / grid[0], nodes)
        rule = 1 / (gaps + np.eye(5)).prod(axis=1)
        bends = -np.correlate(values[::stride], rule / np.abs(rule).sum())
        bends /= np.correlate((values / weights)[::stride], np.full(5, 0.2))
        if stride == 1:
            worst = max(worst, 30 * float(np.quantile(np.abs(bends), 0.9)))
        if bends[n := bends.argmax()] > 2 * worst:
            worst, place = bends[n], float(x[(n + 2) * stride] + problem.origin)
    return place


def _sizes_where_finite(f: Callable[[Any], Any], x: Floats) -> Floats:
    try:
        return np.nan_to_num(np.abs(call_on_points("f", f, x)), posinf=0.0)
    except (ArithmeticError, ValueError):
        return np.zeros(len(x))


def _scatter(problem: FunctionProblem, first: float, width: float) -> float | None:
    """The scatter of the weighted values about a quintic; None if too few differ to tell."""
    # Uneven steps keep the run from falling in step with any grid that f rounds to.
    u = first + width * np.linspace(0, 1, 16) ** 1.3
    x, values, weights = problem.evaluate(problem.start * np.exp(u))
    if len(np.unique(values)) < 8:
        return None
    basis = np.polynomial.chebyshev.chebvander(2 * (x - x[0]) / (x[-1] - x[0]) - 1, 5)
    logs = np.log(values / values[0])
    return float(np.abs((logs - basis @ np.linalg.lstsq(basis, logs)[0]) * weights).max())


def _measure_noise(problem: FunctionProblem) -> float:
    """The largest scatter along the interval, each from the shortest run that shows any."""
    widths, noise = min(problem.span, 1.0) * np.array([1e-5, 1e-3, 1e-1]), 0.0
    for first in np.linspace(0, problem.span - widths[-1], 16 + int(problem.span)):
        scatters = (_scatter(problem, first, width) for width in widths)
        noise = max(noise, next((s for s in scatters if s is not None), 0.0))
    return 1.5 * noise
