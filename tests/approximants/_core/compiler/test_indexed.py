"""Vectors from scattered places, against NumPy's indexing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from approximants._core.compiler.jit import jit
from approximants._core.compiler.simd import (
    fold_products,
    list_lanes,
    load,
    load_pieces,
    piece_totals,
    piecewise,
    splat_pieces,
    store,
    store_pieces,
    swap_lanes,
    transposed,
)

VALUES = np.random.default_rng(0).standard_normal(200)


@jit
def _move(values, indices, out):
    store(out, (0, 0), splat_pieces(values, 3, indices, 1, 32))
    store_pieces(out, (1, 0), indices, 5, load_pieces(values, 3, indices, 1, 32))
    store(out, (2, 0), transposed(swap_lanes(load(values, 0, 64), 2)))
    store(out, (3, 0), piece_totals(load(values, 0, 16)))
    store(out, (3, 8), fold_products(load(values, 0, 16), load(values, 16, 16), load(values, 0, 8)))


def test_pieces_go_where_their_indices_say():
    indices, out = np.array([0, 90, 7, 7, 41, 24, 0, 16, 8], np.int32), np.zeros((4, 64))
    _move(VALUES, indices, out)
    pieces, rows = VALUES[3 + indices[1:5, None] + np.arange(8)], VALUES[:64].reshape(8, 8)
    assert_array_equal(out[0, :32], pieces[:, 0].repeat(8))
    assert_array_equal(out[1, :32], pieces[[1, 3, 2, 0]].ravel())
    assert_array_equal(out[2], rows[:, np.arange(8) ^ 2].T.ravel())
    assert_allclose(out[3, :2], rows[:2].sum(axis=1))
    assert_allclose(out[3, 8:16], rows[0] + rows[0] * rows[2] + rows[1] * rows[3])


@jit
def _list_positive(values, stop, indices):
    count = 0
    for i in range(0, stop, 32):
        count = list_lanes(indices, count, load(values, i, 32) > 0.0, i, stop)
    return count


@pytest.mark.parametrize("stop", [1, 32, 77])
def test_lanes_are_listed_up_to_the_stop(stop):
    indices = np.empty(200, np.int32)
    count = _list_positive(VALUES, stop, indices)
    assert_array_equal(indices[:count], np.flatnonzero(VALUES[:stop] > 0))


@jit
def _look_up(table, start, step, fours, x, out):
    store(out, 0, piecewise(table, start, step, fours, 2, load(x, 0, 16)))


@pytest.mark.parametrize("fours", [1, 3])
def test_each_lane_takes_the_polynomial_of_its_interval(fours):
    table, x, out = VALUES[: 32 * fours], np.linspace(2, 7.9, 16), np.empty(16)
    _look_up(table, -4 * (1024 << 2), 32, fours, x, out)
    edges = np.array([2, 2.5, 3, 3.5, 4, 5, 6, 7, 8])
    rows = edges.searchsorted(x, "right") - 1
    t = (x - (edges[rows] + edges[rows + 1]) / 2) / np.where(x < 4, 2, 4)
    coefficients = table.reshape(fours, 8, 4).swapaxes(0, 1).reshape(8, -1)[rows]
    assert_allclose(out, [*map(np.polyval, coefficients, t)], rtol=1e-13)
