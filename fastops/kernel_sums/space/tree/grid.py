"""The cells on the top level of a tree."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from approximants._core.arithmetic.double_double import as_pair
from approximants._core.runtime.checks import Array, Floats

Triple = tuple[float, float, float]
CENTRE = 13  # the box itself among its 27 neighbours, and the image that is not shifted
DIRECTIONS = np.stack(np.unravel_index(np.arange(27), (3, 3, 3)), axis=1) - 1


def _not_below(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


class Grid(NamedTuple):
    """Equal cells that are nearly cubes. In the plane, the first side and period are 0."""

    shape: tuple[int, int, int]
    sides: Triple
    corner: Triple  # the lowest
    period: Triple  # all 0 in free space

    @property
    def dimensions(self) -> int:
        return 3 if self.sides[0] else 2

    @property
    def is_periodic(self) -> bool:
        return any(self.period)

    def _places(self, axis: int, shift: Fraction) -> list[Fraction]:
        count, side = self.shape[axis], Fraction(self.sides[axis])
        return [Fraction(self.corner[axis]) + (n + shift) * side for n in range(count)]

    def edges(self) -> Floats:
        """The least coordinate that belongs to each cell, on each axis."""
        edges = np.zeros((3, max(self.shape)))
        for axis, count in enumerate(self.shape):
            edges[axis, :count] = [*map(_not_below, self._places(axis, Fraction(0)))]
        return edges

    def centres(self, cells: Array) -> Floats:
        """Of shape (cells, 2, 3). Each is the sum of two floats, so that deep boxes stay exact."""
        indices = np.unravel_index(cells, self.shape)
        pairs = ([*map(as_pair, self._places(axis, Fraction(1, 2)))] for axis in range(3))
        return np.stack([np.array(p)[i] for p, i in zip(pairs, indices, strict=True)], axis=2)

    def neighbours(self, cells: Array) -> tuple[Array, Array]:
        """For each of these ascending cells, its 27 among them or -1; and the image of each."""
        places = np.stack(np.unravel_index(cells, self.shape), axis=1)[:, None] + DIRECTIONS
        images, places = np.divmod(places, self.shape)
        numbers = np.full(self.shape, -1, np.int32)
        numbers.flat[cells] = np.arange(len(cells))
        exists = ((images == 0) | (np.array(self.period) > 0)).all(axis=2)
        near = np.where(exists, numbers[*np.moveaxis(places, 2, 0)], -1)
        return near, (images @ [9, 3, 1] + CENTRE).astype(np.uint8)


def _triple(values: Floats, blank: float = 0.0) -> Triple:
    x, y, z = [blank, *values.tolist()][-3:]
    return x, y, z


def free_grid(low: Floats, side: float, count: int = 2) -> Grid:
    shape = count if len(low) == 3 else 1, count, count
    return Grid(shape, _triple(np.full(len(low), side)), _triple(low), (0.0, 0.0, 0.0))


def periodic_grid(period: Floats, least: int) -> Grid:
    """About 0, with `least` cells along the shortest side."""
    counts = np.floor(period / period.min() * least * (1 + 1e-9)).astype(int)
    sides = [_not_below(Fraction(side) / int(n)) for side, n in zip(period, counts, strict=True)]
    x, y, z = map(int, _triple(counts, 1))
    return Grid((x, y, z), _triple(np.array(sides)), _triple(-period / 2), _triple(period))
