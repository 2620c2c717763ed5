"""Best approximation by interpolation in corrected nodes: Jawecki (2025), Algorithm 1.

Nothing here knows the function or the form of its interpolant.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import Floats

Curve = Callable[[Floats], Floats]  # the signed error at each of a flat array of points
Path = Callable[[float], Floats]  # the nodes after this share of a step

_SAMPLES = np.linspace(0, 1, 8)
_MAX_ZOOMS = 24
_MAX_ITERATIONS = 300
_MAX_HALVINGS = 6
_BRASIL_SCALE, _BRASIL_LIMIT = 2.2, 0.1  # kappa and sigma_max


class Ripples(NamedTuple):
    """An error curve, by its extremum in each of the pieces that the nodes cut out."""

    nodes: Floats
    peaks: Floats
    errors: Floats
    curve: Any = None

    @property
    def alternate(self) -> bool:
        signs = np.sign(self.errors)
        return bool(np.isfinite(self.errors).all() and (signs[1:] * signs[:-1] < 0).all())

    @property
    def largest(self) -> float:
        return float(np.abs(self.errors).max())

    @property
    def least(self) -> float:
        """A lower bound for the error of the best approximant (Proposition 2.4)."""
        return float(np.abs(self.errors).min()) if self.alternate else 0.0

    @property
    def unevenness(self) -> float:
        """The error in uniformity, delta (2.28), or 1 without an alternation."""
        return 1 - self.least / self.largest if self.alternate else 1.0


def locate_extrema(
    curve: Curve, nodes: Floats, ends: tuple[float, float], accuracy: float
) -> Ripples:
    """Zoom in on each piece's largest error until its value is known to a relative `accuracy`."""
    left, right = np.append(ends[0], nodes), np.append(nodes, ends[1])
    rows = np.arange(len(left))
    for _ in range(_MAX_ZOOMS):
        x = left[:, None] + (right - left)[:, None] * _SAMPLES
        values = curve(x.ravel()).reshape(x.shape)
        sizes = np.abs(values)
        best = sizes.argmax(axis=1)
        middle = np.clip(best, 1, len(_SAMPLES) - 2)
        before, at, after = (sizes[rows, middle + i] for i in (-1, 0, 1))
        bend = 2 * at - before - after
        # The vertex of a parabola misses the peak's value by less than the square of its bend.
        if not (np.abs(bend) > np.sqrt(accuracy) * sizes[rows, best]).any():
            break
        left, right = x[rows, middle - 1], x[rows, middle + 1]
    offset = np.divide(after - before, 2 * bend, out=np.zeros(len(rows)), where=bend > 0)
    vertices = x[rows, middle] + np.clip(offset, -1, 1) * (x[:, 1] - x[:, 0])
    vertices = np.clip(vertices, x[:, 0], x[:, -1])
    tops = curve(vertices)
    is_higher = np.abs(tops) > sizes[rows, best]
    return Ripples(
        nodes,
        np.where(is_higher, vertices, x[rows, best]),
        np.where(is_higher, tops, values[rows, best]),
        curve,
    )


def zeros_between(curve: Curve, points: Floats) -> Floats:
    """A zero between each two neighbours, at which the curve must have opposite signs."""
    left, right = points[:-1], points[1:]
    signs = np.sign(curve(left))
    for _ in range(52):
        middle = (left + right) / 2
        is_left = np.sign(curve(middle)) == signs
        left, right = np.where(is_left, middle, left), np.where(is_left, right, middle)
    return left


def brasil_nodes(ripples: Ripples, ends: tuple[float, float]) -> Floats:
    """Shrink the pieces whose error is above the mean, and stretch the others (Algorithm 2)."""
    sizes = np.abs(ripples.errors)
    excess = sizes - sizes.mean()
    widest = np.abs(excess).max()
    step = min(_BRASIL_LIMIT, _BRASIL_SCALE * widest / (len(ripples.nodes) * sizes.mean()))
    lengths = np.diff(ripples.nodes, prepend=ends[0], append=ends[1])
    if widest > 0:
        lengths *= (1 - step) ** (excess / widest)
    return ends[0] + (ends[1] - ends[0]) * np.cumsum(lengths[:-1]) / lengths.sum()


def log_excess(errors: Floats) -> Floats:
    """What a step is to remove from the logarithm of each extremum. Far off, it aims lower."""
    excess = np.log(np.abs(errors))
    excess -= excess.mean()
    return 2 * np.tanh(excess / 2) if np.ptp(excess) > 0.1 else excess


def maehly_step(nodes: Floats, peaks: Floats, errors: Floats) -> Floats:
    """The change of the nodes that levels the errors, by Dunham's formula (4.5) and (4.6)."""
    excess = log_excess(errors)
    # Nodes and peaks interlace, so products of ratios neither overflow nor underflow.
    across = nodes[:, None] - peaks
    among_nodes, among_peaks = nodes[:, None] - nodes, peaks - peaks[:, None]
    np.fill_diagonal(among_nodes, 1.0)
    np.fill_diagonal(among_peaks, 1.0)
    outer = (across[:, 1:] / among_nodes).prod(axis=1) * across[:, 0]
    inner = (-across / among_peaks[1:]).prod(axis=0) / among_peaks[0]
    return outer * (excess * inner / across).sum(axis=1)


def odd_path(ripples: Ripples) -> Path:
    """Maehly's step for an error that is odd about 0, and is given by its right half.

    That is x times a function of x**2 with half as many zeros, so the step is taken in the squares.
    """
    origin = ripples.nodes**2
    step = maehly_step(origin, ripples.peaks**2, ripples.errors)
    return lambda share: np.sqrt(np.maximum(origin + share * step, 0))


def equalise(
    interpolate: Callable[[Floats], Curve],
    nodes: Floats,
    ends: tuple[float, float],
    uniformity: float,
    correct: Callable[[Ripples], Path] = odd_path,
) -> Ripples:
    """Correct the nodes by the combined strategy (section 4.1.6); returns the best that it met.

    It stops at this error in uniformity. `correct` proposes Maehly's step.
    """

    def survey(nodes: Floats) -> Ripples:
        return locate_extrema(interpolate(nodes), nodes, ends, uniformity / 10)

    def maehly(ripples: Ripples) -> Ripples | None:
        path = correct(ripples)
        for halvings in range(_MAX_HALVINGS):
            moved = path(0.5**halvings)
            if (np.diff(moved, prepend=ends[0], append=ends[1]) > 0).all():
                trial = survey(moved)
                if trial.alternate and _spread(trial) < _spread(ripples):
                    return trial
        return None

    best = current = survey(nodes)
    for _ in range(_MAX_ITERATIONS):
        if best.unevenness <= uniformity:
            break
        corrected = maehly(current) if current.alternate else None
        if corrected is None and (best.unevenness < 0.1 or not np.isfinite(current.largest)):
            break  # So close to the goal, only rounding stops Maehly's step.
        current = survey(brasil_nodes(current, ends)) if corrected is None else corrected
        if current.unevenness <= best.unevenness:
            best = current
    return best


def _spread(ripples: Ripples) -> float:
    return float(np.log(np.abs(ripples.errors)).std())
