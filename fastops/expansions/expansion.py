"""`Expansion`: a kernel as an exponential sum on each side of 0."""

from typing import NamedTuple

from approximants import ExpSum
from approximants._core.runtime.checks import EPSILON
from approximants.fitting.hankel.anchored_sum import AnchoredSum

FIT_SHARE = 0.85  # of tol, with the rounding; whoever applies the sum gets the rest
# What applying a sum may add, relative to each term. On an even grid, each of the 256 decays in a
# charge's two strips can be off by EPSILON / 4 in the same direction. The rest is for the series,
# the carry and the sums.
ROUNDING = 96 * EPSILON

Sides = dict[int, AnchoredSum]  # a sum in the distance for each sign of target - source


class Expansion(NamedTuple):
    """Errors are in the terms of `tol`: over `peak`, or else over at least max(floor, |kernel|)."""

    sides: Sides
    diagonal: complex  # the kernel at 0
    error: float  # of the worse side
    noise: float  # the part of `error` that is rounding
    peak: float | None  # None for a singular kernel
    approximant: ExpSum | None  # what the user is shown
    overhang: float = 0.0  # the length of the sums, less the span of the points
    is_steep: bool = False  # whether terms are far larger at some distances than at any that occur
    is_complex: bool = False
    floor: float = 1.0
