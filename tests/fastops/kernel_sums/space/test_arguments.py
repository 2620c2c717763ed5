"""Shapes, refusals, and the kernels that no table follows."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from space_reference import cloud

from approximants import AccuracyError, ExpSum
from fastops import KernelSum, kernels

COULOMB = kernels.power(1)
FEW, MANY = cloud("cube", 10, 3), cloud("cube", 4200, 2)


def poisoned(value):
    points = FEW.copy()
    points[4, 1] = value
    return points


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((COULOMB, poisoned(np.nan)), {}, ValueError, r"sources\[4, 1\] is nan"),
        ((COULOMB, FEW, poisoned(np.inf)), {}, ValueError, r"targets\[4, 1\] is inf"),
        ((COULOMB, poisoned(np.inf)), {"period": 1}, ValueError, r"sources\[4, 1\] is inf"),
        ((COULOMB, FEW, FEW[:, :2]), {}, ValueError, "same number of coordinates"),
        ((COULOMB, FEW[:, 0], FEW), {}, ValueError, "same number of coordinates"),
        ((COULOMB, FEW, FEW[0]), {}, ValueError, r"single point as \[point\]"),
        ((COULOMB, FEW.T), {}, ValueError, r"not \(3, 10\).*pass sources.T"),
        ((COULOMB, FEW, FEW.T), {}, ValueError, "pass targets.T"),
        ((COULOMB, np.ones((9, 4))), {}, ValueError, "4 dimensions are over the limit of 3"),
        ((COULOMB, np.ones((4, 4, 3))), {}, ValueError, r"\(n, 2\) or \(n, 3\).*reshape"),
        ((COULOMB, da.from_array(FEW)), {}, TypeError, r"Dask.*sources.compute\(\)"),
        ((COULOMB, FEW, da.from_array(FEW)), {}, TypeError, r"Dask.*targets.compute\(\)"),
        ((COULOMB, FEW * 1j), {}, TypeError, "sources must be real"),
        ((COULOMB, [[2**60 + 1, 0], [0, 0]]), {}, ValueError, "float64 would round"),
        ((COULOMB, FEW * 1e130), {}, ValueError, "rescale"),
        ((COULOMB, [[0, 0], [1e-200, 0], [1, 1]]), {}, ValueError, "1e-200 apart.*merge"),
        ((kernels.power(20), [[0, 0], [1e-14, 0], [1, 1]]), {}, ValueError, "1e-14 apart"),
        ((kernels.power(20), FEW * 1e20), {}, ValueError, "falls below the limit"),
        ((kernels.cauchy(), FEW), {}, ValueError, r"only makes sense.*line.*power\(1\)"),
        ((kernels.cot(), FEW), {}, ValueError, "only makes sense.*line.*period="),
        ((kernels.dirichlet(3), FEW), {}, ValueError, "only makes sense"),
        ((kernels.log_sin2(), FEW), {}, ValueError, "only makes sense"),
        ((COULOMB, FEW), {"approximant": ExpSum([1], [1])}, ValueError, "only for points on"),
        ((COULOMB, FEW), {"tol": 1e-14}, AccuracyError, "the least is 1e-13"),
        ((COULOMB, FEW[:, 0]), {"period": 1}, ValueError, "period is for points of shape"),
        ((COULOMB, FEW), {"period": (1, 1)}, ValueError, "period must be the 3 sides"),
        ((COULOMB, FEW), {"period": np.eye(3)}, ValueError, "rectangular box"),
        ((COULOMB, FEW), {"period": (1, 0, 1)}, ValueError, "period must be positive"),
        ((COULOMB, FEW), {"period": (1, 1, np.inf)}, ValueError, "partly periodic"),
        ((COULOMB, FEW), {"period": (1, 1, 200)}, ValueError, "too long or too flat"),
        ((lambda r: np.cos(900 * r), MANY), {}, AccuracyError, "oscillates"),
        ((kernels.bessel_j0(1e6), MANY), {}, AccuracyError, "oscillates"),
        ((lambda r: np.maximum(0.3 - r, 0), MANY), {}, AccuracyError, "kink.*near 0.3"),
        ((lambda r: np.exp(-(((r - 0.3) / 1e-4) ** 2)), MANY), {}, AccuracyError, "too fast"),
        ((lambda r: np.exp(-r.astype("f4")), MANY), {}, AccuracyError, "nois"),
    ],
)
def test_refusals(arguments, options, error, message):
    with pytest.raises(error, match=message):
        KernelSum(*arguments, **options)


def test_too_many_points_are_refused_before_anything_is_allocated(monkeypatch):
    monkeypatch.setattr("approximants._core.runtime.memory._memory", lambda: 10**9)
    with pytest.raises(MemoryError, match="tree of these points would take 140 GB"):
        KernelSum(COULOMB, np.broadcast_to(np.float32(1), (10**9, 3)))


def test_expansions_that_would_not_fit_are_refused(monkeypatch):
    points = cloud("plummer", 20_000, 3)
    monkeypatch.setattr("approximants._core.runtime.memory._memory", lambda: 3 * 10**6)
    with pytest.raises(MemoryError, match=r"expansions of these points.*raise tol"):
        KernelSum(COULOMB, points, tol=1e-5)


def test_a_spike_at_a_distance_of_the_lattice_is_seen():
    def kernel(r):
        return np.exp(-r) + (np.abs(r - np.sqrt(5)) < 1e-12)

    lattice = np.indices((70, 70)).reshape(2, -1).T
    with pytest.raises(AccuracyError, match=r"spike near 2\.236"):
        KernelSum(kernel, lattice)
    few = lattice[:200]
    assert_allclose(KernelSum(kernel, few) @ np.ones(200), kernel(cdist(few, few)).sum(axis=1))


@pytest.mark.parametrize("kernel", [lambda r: np.maximum(0.3 - r, 0), kernels.bessel_j0(1e6)])
def test_a_rough_kernel_on_few_points_is_kept_as_a_matrix(kernel):
    y, x = MANY[:60], MANY[40:90]
    K = KernelSum(kernel, y, x)
    assert_allclose(K @ np.eye(60), kernel(cdist(x, y)), rtol=0, atol=1e-9)
    with pytest.raises(AccuracyError, match="for the gradient"):
        K.gradient(np.ones(60))


def test_a_kernel_too_fast_for_a_tree_keeps_its_gradient_on_few_points():
    y = MANY[:3000]
    r = np.linalg.norm(y[1:] - y[0], axis=1, keepdims=True)
    gradient = KernelSum(lambda r: np.cos(200 * r), y, tol=1e-6).gradient(np.eye(1, 3000)[0])
    assert_allclose(gradient[1:], -200 * np.sin(200 * r) * (y[1:] - y[0]) / r, rtol=0, atol=2e-4)


def test_any_array_of_points_gives_the_same_bits():
    whole = np.random.default_rng(0).integers(1000, size=(3000, 2))
    f, frozen = np.arange(3000.0), whole.astype(float)
    frozen.flags.writeable = False
    expected = KernelSum(COULOMB, frozen, tol=1e-4) @ f
    views = np.asfortranarray(frozen), np.repeat(frozen, 2, axis=1)[:, ::2]
    for same in whole, whole.tolist(), whole.astype("f4"), whole.astype(">f8"), *views:
        assert_array_equal(KernelSum(COULOMB, same, tol=1e-4) @ f, expected)


@pytest.mark.parametrize("size", [10, 4200])
def test_points_may_change_after_planning(size):
    points, f = MANY[:size].copy(), np.ones(size)
    K, expected = KernelSum(COULOMB, points, tol=1e-4), KernelSum(COULOMB, MANY[:size], tol=1e-4)
    points[:] = 0
    assert_array_equal(K @ f, expected @ f)
    assert_array_equal(K.gradient(f), expected.gradient(f))


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("sources", "targets"), [(0, 4), (4, 0), (1, 1), (5, 3)])
def test_shapes_of_gradients(d, sources, targets):
    K = KernelSum(COULOMB, FEW[:sources, :d], FEW[6 : 6 + targets, :d])
    assert K.approximant is None
    assert K.gradient(np.ones(sources)).shape == (targets, d)
    columns = K.gradient(np.ones((sources, 11)) * 1j)
    assert columns.shape == (targets, d, 11)
    assert_array_equal(columns[..., 9], 1j * K.gradient(np.ones(sources)))


def test_a_million_ties_are_one_point():
    points = np.vstack([np.tile([0.0, -0.0, 0.0], (10**6, 1)), [[-0.0, 0, 0], [0, 3, 4]]])
    sums = KernelSum(COULOMB, points) @ np.full(len(points), 0.1)
    assert_allclose(sums[[0, -2, -1]], [0.02, 0.02, 0.02 * (10**6 + 1)], rtol=1e-13)


def test_an_overflow_is_refused():
    with pytest.raises(ValueError, match="overflow"):
        KernelSum(COULOMB, MANY, tol=1e-4) @ np.full(len(MANY), 1e306)


def test_gradients_have_the_same_bits_for_any_workers():
    points, f = cloud("plummer", 40_000, 3), np.random.default_rng(0).standard_normal(40_000)
    one, three = (KernelSum(COULOMB, points, tol=1e-2, workers=n).gradient(f) for n in (1, 3))
    assert_array_equal(one, three)
