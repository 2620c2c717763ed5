"""Kernels with features that the samples of a fit would miss."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from approximants import AccuracyError, ExpSum
from fastops import History, KernelSum

WEEK, YEAR = 604800, 3.15e7
TIMES = np.random.default_rng(0).uniform(0, YEAR, 20_000)


def box(place, width):
    return lambda d: 1.0 * (abs(d - place) < width / 2)


def decay(d):
    return np.exp(-abs(d) / 1e6)


def echo(d):
    return np.exp(-d / 600) + np.exp(-(((d - WEEK) / 60) ** 2))


def test_a_box_a_week_away_is_summed():
    x, kernel = TIMES[:3000], box(WEEK, 600)
    expected = kernel(x[:, None] - x).sum(axis=1)
    assert expected.sum() > 100
    assert_allclose(KernelSum(kernel, x) @ np.ones(3000), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("targets", [None, TIMES[-700:], TIMES[-3:], TIMES[-200:] + 2 * YEAR])
@pytest.mark.parametrize(
    "background",
    [lambda d: 0 * d, decay, lambda d: 1j * np.sign(d), lambda d: 1e6 / d],
    ids=["zero", "even", "odd and complex", "singular"],
)
def test_a_spike_that_meets_one_pair_is_summed(background, targets):
    y = TIMES[:500]
    x = y if targets is None else targets
    spike = box(x[1] - y[77], 1e-5)
    K = KernelSum(lambda d: background(d) + spike(d), y, targets, tol=1e-6)
    with np.errstate(divide="ignore"):
        matrix = np.nan_to_num(background(d := x[:, None] - y), posinf=0) + spike(d)
    assert spike(d).sum() == 1 and K.approximant is None and K.dtype == matrix.dtype
    assert_allclose(K @ np.eye(500), matrix, rtol=K.error_bound)
    assert_allclose(K.H @ (1j * np.eye(len(x))), 1j * matrix.conj().T, rtol=K.error_bound)


def test_a_spike_that_meets_no_pair_leaves_the_fit_alone():
    x = TIMES[:50]
    K = KernelSum(lambda d: decay(d) + box(WEEK, 1)(d), x)
    assert len(K.approximant) == 1
    assert_allclose(K @ np.eye(50), decay(x[:, None] - x), rtol=0, atol=K.error_bound)


def hat(d):
    return np.maximum(1 - 3 * abs(d), 0)


def test_a_direct_sum_has_the_manners_of_the_others():
    x = np.array([3, 1, 1, 2, 9]) / 10
    K, matrix = KernelSum(hat, x), hat(x[:, None] - x)
    x[:] = 0
    assert_allclose(pickle.loads(pickle.dumps(K)) @ np.eye(5), matrix, rtol=K.error_bound)
    with pytest.raises(ValueError, match="operand must be finite"):
        K @ [0, 0, 0, 0, np.inf]
    with pytest.raises(ValueError, match="overflow"):
        K @ np.full(5, 1e308)
    with pytest.raises(AccuracyError, match="approximant does not match"):
        KernelSum(hat, [0, 0.1, 1], approximant=ExpSum([1], [3]))


CLUSTERS = np.append(TIMES[:5000] / YEAR, TIMES[5000:10_000] / YEAR + 12_345_678.9)
SECONDS = np.random.default_rng(1).choice(2 * 10**6, 6000, replace=False)
NARROW = {
    "box": (box(WEEK + 0.123, 40), TIMES, None, "604"),
    "to the left": (box(-WEEK - 0.123, 40), TIMES, None, "-604"),
    "at a round number": (box(WEEK, 1e-3), TIMES, None, "604800"),
    "between neighbours": (box(1234.567, 1), TIMES, None, "123"),
    "between clusters": (box(12_345_678.93, 0.01), CLUSTERS, None, "12345678.9"),
    "on a grid": (box(7777 * math.pi, 1e-8), math.pi * np.arange(9000), None, "24432.16"),
    "on a grid with gaps": (lambda d: 1.0 * (d == 1_234_567), SECONDS, None, "1234567"),
    "between two grids": (box(1_234_567.25, 1e-6), SECONDS, SECONDS[::2] + 0.25, "1234567.25"),
    "far targets": (box(-3 * YEAR + 0.123, 40), TIMES, TIMES - 3 * YEAR, "-94"),
    "floats only": (lambda d: 1.0 if abs(d - WEEK - 0.1) < 150 else 0.0, TIMES, None, "604"),
    "wide": (box(0, 2e6), TIMES, None, r"1e\+06"),
}


@pytest.mark.parametrize("name", NARROW)
def test_a_large_problem_is_refused_with_the_place(name):
    kernel, y, x, near = NARROW[name]
    with pytest.raises(AccuracyError, match=f"near {near}.*sparse matrix"):
        KernelSum(kernel, y, x)


@pytest.mark.parametrize("name", ["box", "between clusters", "on a grid", "between two grids"])
def test_chunked_points_are_searched_too(name):
    da = pytest.importorskip("dask.array")
    kernel, y, x, near = NARROW[name]
    y, x = (None if p is None else da.from_array(np.sort(p), 2000) for p in (y, x))
    with pytest.raises(AccuracyError, match=f"near {near}"):
        KernelSum(kernel, y, x)


def test_the_sparse_matrix_that_a_refusal_suggests_gives_the_sum():
    x, spike = TIMES[:, None], box(WEEK, 600)
    pairs = KDTree(x).sparse_distance_matrix(KDTree(x + WEEK), 301, output_type="coo_matrix")
    pairs.data = spike(TIMES[pairs.row] - TIMES[pairs.col])
    sums = KernelSum(decay, TIMES) @ np.ones(len(x)) + pairs @ np.ones(len(x))
    d = x[:100] - TIMES
    assert_allclose(sums[:100], (decay(d) + spike(d)).sum(axis=1), rtol=1e-8)


@pytest.mark.parametrize(
    ("kernel", "horizon"),
    [
        (echo, 3e7),
        (echo, 3e10),
        (lambda d: math.exp(-d / 600) + (abs(d - WEEK - 0.1) < 150), 3e7),
        (lambda d: 1j * echo(d) + d**-0.5, 3e7),
    ],
)
def test_a_memory_with_an_echo_is_refused(kernel, horizon):
    with pytest.raises(AccuracyError, match=r"near 60[45].*stored signal"):
        History(kernel, horizon, min_step=100, tol=1e-6)


def test_an_approximant_is_checked_as_closely_as_a_fit():
    with pytest.raises(AccuracyError, match="approximant does not match"):
        History(echo, 3e7, approximant=ExpSum([1], [1 / 600]))
    with pytest.raises(AccuracyError, match="approximant does not match"):
        KernelSum(lambda d: echo(abs(d)), TIMES, approximant=ExpSum([1], [1 / 600]))


def test_a_one_sided_kernel_needs_where():
    with pytest.raises(ValueError, match=r"it is nan.*write np\.where"):
        KernelSum(lambda d: np.exp(-d) * (d > 0), [0, 1, 1000])
    with pytest.raises(ValueError, match=r"overflows.*write np\.where"):
        KernelSum(lambda d: math.exp(-d) * (d > 0), [0, 1, 1000])
    K = KernelSum(lambda d: np.where(d > 0, np.exp(-d), 0), [0, 1, 1000])
    assert_allclose(K @ [1, 1, 1], [0, math.exp(-1), 0], rtol=0, atol=3 * K.error_bound)
    with pytest.raises(ValueError, match=r"it is nan.*write np\.where"):
        History(lambda d: np.exp(d) * (d < 1), 1e7)


def test_a_spike_at_one_point_on_the_edge_of_a_panel():
    def kernel(d):
        return np.cos(d / 50) + (d == 7)  # The differences run from 1 to 49, in 256 panels.

    x = np.arange(50.0)
    assert_allclose(KernelSum(kernel, x) @ np.eye(50), kernel(x[:, None] - x), rtol=0, atol=1e-10)
