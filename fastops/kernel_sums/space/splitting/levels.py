"""The tables of a level: its piece, and the orders of the Chebyshev series that carry it."""

import functools
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.threads import one_blas_thread

from .budget import TOP, Splitting
from .pieces import WAVE_SHARE, Piece, fit_piece

# Of a level's error: the series on its own boxes, on their children, and on all below those.
_OWN, _LATER = 0.26, 0.06
_CHILD = 1 - WAVE_SHARE - _OWN - _LATER


class Carried(NamedTuple):
    """A piece on its way down, and the order that it needs on the children of some level."""

    level: int
    piece: Piece
    order: int


class Level(NamedTuple):
    piece: Piece
    order: int  # of the expansions of boxes that have children
    child_order: int  # of the expansions that the children give and take; 0 for none
    carried: tuple[Carried, ...]  # the pieces from here up that may set the order further down
    error: float  # for a unit charge, with that of all its series
    allowed: float


def _goal(splitting: Splitting, level: int, piece: Piece) -> float:
    return max(splitting.goal(level), splitting.allowed(level, piece.plateau), piece.error / 3)


def _series(splitting: Splitting, level: int, piece: Piece, below: int) -> tuple[int, float]:
    """The order that a level's piece needs so many levels below it, and the error that remains."""
    assert piece.waves is not None
    shares = _OWN, _CHILD + _OWN * (level == TOP)
    share = shares[below] if below < 2 else _LATER / (below * (below - 1))
    halves = splitting.in_cutoffs(splitting.grid.sides, 0.5 / 2**below)
    farthest = (2 if level == TOP else 4) * 2**below - 1
    goal = share * _goal(splitting, level, piece) / 2  # for the source, and for the target
    order, error = piece.waves.least_order(halves, farthest, goal)
    return order, 2 * error


@functools.lru_cache(maxsize=512)
def _level(splitting: Splitting, level: int) -> Level:
    above = None if level == TOP else _level(splitting, level - 1)
    piece = fit_piece(splitting, level, above and above.piece)
    order, child_order, carried, error = above.child_order if above else 0, 0, [], piece.error
    if piece.waves is not None:
        if above:
            own, lost = _series(splitting, level, piece, 0)
            order, error = max(order, own), error + lost
        child_order, lost = _series(splitting, level, piece, 1)
        error += lost + _LATER * _goal(splitting, level, piece)
        carried.append(Carried(level, piece, child_order))
    for earlier in above.carried if above else ():
        need = earlier.order
        if need > child_order and need > 1:
            need = min(need, _series(splitting, *earlier[:2], level + 1 - earlier.level)[0])
        child_order = max(child_order, need)
        if need > 1 or not carried:
            carried.append(earlier._replace(order=need))
    child_order = min(child_order, order) if above else child_order
    return Level(
        piece, order, child_order, tuple(carried), error, splitting.allowed(level, piece.plateau)
    )


def split_level(splitting: Splitting, level: int) -> Level:
    """It is remembered, with the levels above it."""
    with one_blas_thread(), np.errstate(under="ignore"):
        for above in range(TOP, level, 50):  # This keeps the recursion short.
            _level(splitting, above)
        return _level(splitting, level)
