"""Points that resolve a function: it is cut into panels until it is a polynomial on each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.checks import EPSILON, Array, Floats
from .search import GOLDEN

Function = Callable[[Floats], Array]
Scale = Callable[[Array], Floats]  # from values to what their errors are relative to

_NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
_TO_TAIL = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, 16))[-3:].T
_FIRST_PANELS, _MOST_PANELS, _DEEPEST = 256, 2**15, 20
_MOST_POINTS = 2**20
MAX_HALVINGS = 100  # of the interval, to its finest scale


class Survey(NamedTuple):
    x: Floats
    values: Array
    ends: tuple[float, float]  # the widths at which a panel at each end is resolved
    narrowest: float  # the same for the inside
    trouble: float | None  # a place that was not resolved


def _is_resolved(f: Function, starts: Floats, ends: Floats, scale: Scale, tol: float) -> Array:
    x = starts[:, None] + (ends - starts)[:, None] * _NODES
    x[:, -1] = ends
    values = f(x.ravel()).reshape(x.shape)
    # No panel is narrow enough to remove the rounding of the values and of the points.
    slopes = np.abs(np.diff(values)).max(axis=1) / np.abs(ends - starts) * 10
    noise = np.abs(values).max(axis=1) + slopes * np.maximum(np.abs(starts), np.abs(ends))
    return (
        np.abs(values @ _TO_TAIL).max(axis=1)
        <= tol * scale(values).min(axis=1) + 8 * EPSILON * noise
    )


def survey(f: Function, a: float, b: float, scale: Scale, tol: float) -> Survey:
    """Panels that halve towards both ends see a feature there however narrow it is."""
    length, tol, trouble = b - a, tol / 100, None
    edges, widths = [np.linspace(a, b, _FIRST_PANELS + 1)], []
    for end, sign in (a, 1), (b, -1):
        halves = length / 2.0 ** np.arange(1, MAX_HALVINGS + 1)
        halves = halves[halves > 64 * EPSILON * abs(end)]
        is_resolved = _is_resolved(f, np.full(len(halves), end), end + sign * halves, scale, tol)
        depth = int(np.flatnonzero(np.append(True, ~is_resolved))[-1])
        trouble = end if depth == len(halves) > 0 else trouble
        widths.append(length / 2.0 ** (depth + 1))
        edges.append(end + sign * halves[: depth + 8])
    marks = np.unique(np.concatenate(edges))
    starts, ends, narrowest = marks[:-1], marks[1:], length
    for depth in range(_DEEPEST + 1):
        is_coarse = ~_is_resolved(f, starts, ends, scale, tol)
        starts, ends = starts[is_coarse], ends[is_coarse]
        middles = starts + (ends - starts) / 2
        if not len(starts):
            break
        narrowest = min(narrowest, float((ends - starts).min()) / 2)
        if depth == _DEEPEST or len(marks) + len(starts) > _MOST_PANELS:
            others = middles[(starts != trouble) & (ends != trouble)]  # than at an unresolved end
            trouble = float(others[0]) if 0 < len(others) < 20 else trouble
            break
        marks = np.append(marks, middles)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    marks = np.unique(marks)
    # The points are uneven, so that no oscillation can hide between them.
    each = min(_MOST_POINTS // len(marks), 40)
    places = np.arange(each * (len(marks) - 1))
    x = np.interp((places + places * GOLDEN % 1 * 0.7) / each, np.arange(len(marks)), marks)
    nearest = [
        end + sign * np.spacing(abs(end)) * np.arange(130) for end, sign in ((a, 1), (b, -1)) if end
    ]
    x = np.unique(np.clip(np.concatenate([x, [b], *nearest]), a, b))
    return Survey(x, f(x), (widths[0], widths[1]), narrowest, trouble)
