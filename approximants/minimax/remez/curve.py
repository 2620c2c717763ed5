"""The error curve of a sum: its extrema, its zeros and its largest value."""

import math

import numpy as np

from approximants._core.arithmetic.peaks import find_peaks
from approximants._core.runtime.checks import Floats

from .arithmetic import NewtonStep, RemezSum, alternating
from .problem import Curve, FunctionProblem, PowerProblem, RemezProblem

_BLOCK = 1024  # points at a time, which bounds the table of terms
_MARGIN = 1 + 1e-9  # covers what is left of locating a peak, and of rounding its height


def _in_blocks(problem: RemezProblem, terms: RemezSum, step: NewtonStep | None, x: Floats) -> Curve:
    if len(x) <= _BLOCK:
        return terms.sample(problem, x).errors(step)
    blocks = [
        terms.sample(problem, x[i : i + _BLOCK]).errors(step) for i in range(0, len(x), _BLOCK)
    ]
    value, slope, bend = np.concatenate(blocks, axis=1)
    return value, slope, bend


def trace(
    problem: RemezProblem, terms: RemezSum, step: NewtonStep | None, x: Floats, reach: Floats
) -> Curve:
    """The error and its derivatives at x.

    Where f is known only by its values, they come from a parabola through points `reach` away in
    log x. Differences of the error are well conditioned; those of f would not be.
    """
    if not isinstance(problem, FunctionProblem):
        return _in_blocks(problem, terms, step, x)
    factor = np.exp(reach)
    middle = np.minimum(np.maximum(x, problem.start * factor), problem.end / factor)
    stencil = np.concatenate([middle / factor, middle, middle * factor])
    left, value, right = _in_blocks(problem, terms, step, stencil)[0].reshape(3, -1)
    slope, bend = (right - left) / (2 * reach), (left + right - 2 * value) / reach**2
    offset = np.log(x / middle)
    return value + offset * (slope + offset * bend / 2), slope + offset * bend, bend


def locate_extrema(
    problem: RemezProblem, terms: RemezSum, step: NewtonStep | None, points: Floats, level: float
) -> tuple[Floats, Floats]:
    """The alternating extrema near `points`, and the size of the error there (section 4.5)."""
    signs = alternating(len(points))
    share = min(max(math.sqrt(problem.noise / max(abs(level), 1e-300)), 0.01), 0.2)
    for _ in range(6):
        gaps = np.log(points[1:] / points[:-1])
        gaps = np.concatenate([gaps[:1], gaps, gaps[-1:]])
        reach = share * np.minimum(gaps[1:], gaps[:-1])
        value, slope, bend = (signs * part for part in trace(problem, terms, step, points, reach))
        room = 0.4 * np.where(slope > 0, gaps[1:], gaps[:-1])
        # Newton's step where the curve is concave and the step short; else uphill, within `room`.
        shift = room * np.tanh(slope / np.maximum(-bend * room, 1e-300))
        moved = problem.clip(points * np.exp(shift))
        shift, points = np.log(moved / points), moved
        if not (np.abs(shift) > 0.3 * room).any():
            break
    return points, value + slope * shift / 2


def locate_zeros(problem: RemezProblem, terms: RemezSum, points: Floats) -> Floats:
    """The interpolation points, one between each two alternation points.

    With bisection in place of Halley's method, `best_power` takes twice as long.
    """
    low, high, signs = points[:-1], points[1:], alternating(len(points) - 1)
    gaps = np.log(high / low)
    x = low * np.exp(gaps / 2)
    for _ in range(30):
        value, slope, bend = trace(problem, terms, None, x, 0.01 * gaps)
        low, high = np.where(signs * value > 0, x, low), np.where(signs * value < 0, x, high)
        shift = -value / (slope - value * bend / (2 * slope))  # Halley's step
        moved = x * np.exp(shift)
        x = np.where((moved >= low) & (moved <= high), moved, np.sqrt(low) * np.sqrt(high))
        if (np.abs(shift) < 2e-3 * gaps).all():
            break
    return x


def _grid(problem: RemezProblem, terms: RemezSum, points: Floats | None) -> Floats:
    """A dozen points to each ripple of a best sum, and more between its known extrema."""
    first, span = problem.start, problem.span
    if isinstance(problem, PowerProblem) and not problem.monomials and problem.falloff:
        # The search ends where the weight is far below the error at the pivot.
        least = abs(terms.sample(problem, np.array([problem.pivot])).errors()[0][0])
        span = min(span, (60 - math.log(min(max(least, 1e-280), 1.0))) / abs(problem.falloff))
        span = min(span, 670.0, 700 - math.log(first))  # R* lies well within the range of floats.
        first = first if problem.falloff > 0 else max(problem.end * math.exp(-span), first)
    count = 24 * (len(terms.logs()[0]) + problem.monomials) + int(8 * span) + 64
    half = np.exp(span * (1 - np.cos(np.linspace(0, np.pi, count))) / 4)  # Its square may overflow.
    x = first * half * half
    x[-1] = problem.end if span == problem.span else x[-1]
    if points is not None:
        between = points[:-1, None] * (points[1:] / points[:-1])[:, None] ** np.array([0.3, 0.7])
        x = np.concatenate([x, points, between.ravel()])
    return np.unique(problem.clip(x))


def search_error(problem: RemezProblem, terms: RemezSum, points: Floats | None = None) -> float:
    """The largest error of any positive sum, from a grid whose peaks are then polished."""
    x = _grid(problem, terms, points)
    sizes = np.abs(_in_blocks(problem, terms, None, x)[0])
    largest = sizes.max()
    if not math.isfinite(largest):
        return math.inf
    peaks = find_peaks(sizes)
    peaks = peaks[sizes[peaks] >= largest / 2]
    left, right, x = x[np.maximum(peaks - 1, 0)], x[np.minimum(peaks + 1, len(x) - 1)], x[peaks]
    reach = np.maximum(np.log(right / left), 1e-13)
    for _ in range(4 if problem.span > 1e-12 else 0):
        reach /= 4
        value, slope, bend = trace(problem, terms, None, x, reach)
        largest = max(largest, np.abs(value).max())
        shift = np.divide(-slope, bend, out=np.zeros(len(x)), where=np.sign(bend) * value < 0)
        x = np.clip(x * np.exp(np.clip(shift, -1, 1)), left, right)
    noise = 2 * problem.noise  # It may be low at the samples, and high between them.
    if isinstance(problem, FunctionProblem) and points is not None:
        height, roughness = _inspect_ripples(problem, terms, points)
        largest, noise = max(largest, height), max(noise, roughness)
    return float(largest) * _MARGIN + noise


def _inspect_ripples(problem: RemezProblem, terms: RemezSum, points: Floats) -> tuple[float, float]:
    """The largest error in a close look between the extrema, and a bound on its noise there.

    Library functions often switch methods, and are then far less accurate in one patch.
    """
    x = points[:-1, None] * (points[1:] / points[:-1])[:, None] ** np.linspace(0, 1, 128)
    errors = _in_blocks(problem, terms, None, problem.clip(x.ravel()))[0].reshape(x.shape)
    return float(np.abs(errors).max()), float(np.abs(np.diff(errors, 6)).max()) / 16


def measure_error(problem: RemezProblem, terms: RemezSum, points: Floats, level: float) -> float:
    """The largest error of a rounded best sum, which alternated with `level` at `points`.

    For a power and no polynomial the error has no other extrema than these, by Descartes' rule of
    signs. So no search is needed while rounding has hardly moved them, which saves a fifth of the
    time of `best_power`.
    """
    if isinstance(problem, PowerProblem) and not problem.monomials:
        peaks = locate_extrema(problem, terms, None, points, level)[1]
        if np.abs(peaks / level - 1).max() < 1e-4:
            return float(peaks.max()) * _MARGIN
    return search_error(problem, terms, points)
