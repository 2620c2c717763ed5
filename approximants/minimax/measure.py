"""The error of a sum as it is stored, evaluated in double-double."""

import math

import numpy as np

from ..numerics.checks import Floats
from .problem import Problem, Samples, Terms
from .remez import locate_extrema

_BLOCK = 1024  # points at a time, which bounds the table of terms
_MARGIN = 1 + 1e-9  # covers what is left of locating a peak, and of rounding its height


def _errors(problem: Problem, terms: Terms, x: Floats) -> Floats:
    blocks = [x[i : i + _BLOCK] for i in range(0, len(x), _BLOCK)]
    return np.concatenate([Samples(problem, terms, block).errors() for block in blocks], axis=1)


def search_error(problem: Problem, terms: Terms) -> float:
    """The largest error of any positive sum, from a grid whose peaks are then polished."""
    span = problem.span
    if problem.fade > 0:
        span = min(span, 60 / problem.fade)  # The weight hides whatever lies beyond.
    count = 24 * len(terms) + int(8 * span) + 64
    u = span * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    x = np.minimum(problem.start * np.exp(u), problem.end)
    x[-1] = problem.end if span == problem.span else x[-1]
    sizes = np.abs(_errors(problem, terms, x)[0])
    largest = sizes.max()
    padded = np.concatenate([[0.0], sizes, [0.0]])
    peaks = np.flatnonzero((sizes >= np.maximum(padded[:-2], padded[2:])) & (sizes >= largest / 2))
    if not math.isfinite(largest):
        return math.inf
    left, right, x = x[np.maximum(peaks - 1, 0)], x[np.minimum(peaks + 1, count - 1)], x[peaks]
    for _ in range(4):
        value, slope, bend = _errors(problem, terms, x)
        largest = max(largest, np.abs(value).max())
        shift = np.divide(-slope, bend, out=np.zeros(len(x)), where=bend * value < 0)
        x = np.clip(x * np.exp(np.clip(shift, -1, 1)), left, right)
    return float(largest) * _MARGIN


def measure_error(problem: Problem, terms: Terms, points: Floats, level: float) -> float:
    """The largest error of a rounded best sum, which alternated with `level` at `points`.

    The error curve has no other extrema than these 2 k + 1, by Descartes' rule of signs. So
    while rounding has hardly moved them, there is no need for a search.
    """
    with np.errstate(all="ignore"):
        peaks = locate_extrema(problem, terms, None, points)[1]
    if np.abs(peaks / level - 1).max() < 1e-4:
        return float(peaks.max()) * _MARGIN
    return search_error(problem, terms)
