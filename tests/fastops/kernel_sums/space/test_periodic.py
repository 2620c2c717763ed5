"""Periodic boxes, against Ewald's sum, sums over images, and constants from the literature."""

import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from space_reference import (
    CATALOGUE,
    FUNCTIONS,
    cloud,
    ewald,
    image_sum,
    nearest_images,
    promise,
)

from approximants import AccuracyError, ExpSum
from fastops import KernelSum, kernels

KERNELS = CATALOGUE | FUNCTIONS
MADELUNG = 1.747564594633


def check(radial, period, tol, reference, size=1500, targets=None):
    period = np.array(period, float)
    y = (cloud("cube", size, len(period)) - 0.2) * period
    x = y if targets is None else targets(y)
    K = KernelSum(radial.kernel, y, None if targets is None else x, tol=tol, period=period)
    f = np.zeros((size, 2))
    f[5, 0], f[:, 1] = 1, np.random.default_rng(0).standard_normal(size) + 0.3
    sums, gradients, half = K @ f, K.gradient(f), period.min() / 2
    middle = abs(reference(period[None, None] / 2, period)[0].item())
    for rows, used, column in (np.arange(0, len(x), 5), [5], 0), ([5], np.arange(size), 1):
        differences, charges = nearest_images(x[rows], y[used], period), f[used, column]
        exact, slopes = reference(differences, period)
        r = np.linalg.norm(differences, axis=2)
        r = np.where(r > 0, np.minimum(r, half), half)
        allowed = np.maximum(promise(radial, r, 0, 2 * half, False), middle) @ np.abs(charges)
        assert (np.abs(sums[rows, column] - exact @ charges) <= K.error_bound * allowed).all()
        errors = np.linalg.norm(gradients[rows, :, column] - charges @ slopes, axis=1)
        assert (errors <= tol * promise(radial, r, 0, 2 * half, True) @ np.abs(charges)).all()


@pytest.mark.parametrize(
    ("name", "period", "tol"),
    [
        ("coulomb", (1, 1, 1), 1e-3),
        ("coulomb", (2, 2.74, 5.8), 1e-7),
        ("coulomb", (1, 1, 30), 1e-4),
        ("log", (1, 1), 1e-12),
        ("log", (3, 17), 1e-8),
    ],
)
def test_a_net_charge_has_a_uniform_background(name, period, tol):
    check(KERNELS[name], period, tol, ewald)


def test_separate_targets():
    check(KERNELS["log"], (1, 1.3), 1e-8, ewald, targets=lambda y: np.vstack([y[:9], 3 * y[9:]]))


def test_a_function_has_the_same_background():
    coulomb = KERNELS["coulomb"]._replace(kernel=lambda r: 1 / r)
    check(coulomb, (1, 1.5, 1), 1e-6, ewald, size=300)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "period", "reach"),
    [
        ("yukawa", (2, 2, 3), 4),
        ("wide gaussian", (1, 1.2), 3),
        ("narrow gaussian", (1, 1), 1),
        ("power 20", (1, 1.1), 3),
        ("matern 2.5", (1, 2), 4),
        ("exp sum", (2, 2), 8),
    ],
)
def test_an_integrable_kernel_is_summed_over_all_images(name, period, reach):
    radial = KERNELS[name]

    def reference(differences, period):
        return image_sum(radial.value, radial.slope, radial.at_zero, differences, period, reach)

    check(radial, period, 1e-6, reference)


@pytest.mark.parametrize(("cells", "tol"), [(2, 1e-12), (16, 1e-9)])
def test_madelung_constant_of_rock_salt(cells, tol):
    ions = np.indices((cells,) * 3).reshape(3, -1).T
    charges = (-1) ** ions.sum(axis=1)
    K = KernelSum(kernels.power(1), ions, period=cells, tol=tol)
    assert_allclose(-charges * (K @ charges), MADELUNG, rtol=0, atol=10 * tol)
    assert_allclose(K.gradient(charges), 0, atol=10 * tol)


@pytest.mark.parametrize("alpha", [0.5, 1, 3, 6])
def test_epstein_zeta_function_of_the_square_lattice(alpha):
    """It is 4 zeta(s) beta(s) at s = alpha / 2. Below s = 1, the background continues it."""
    expected = float(4 * mpmath.zeta(alpha / 2) * mpmath.dirichlet(alpha / 2, [0, 1, 0, -1]))
    K = KernelSum(kernels.power(alpha), [[0.3, 0.1]], period=1, tol=1e-10)
    assert_allclose(K @ [1], expected, rtol=1e-9)


def test_a_power_that_equals_the_dimension_serves_neutral_charges():
    """The alternating sum of 1 / r**2 on the square lattice is -pi log 2."""
    ions = np.indices((2, 2)).reshape(2, -1).T
    charges = (-1) ** ions.sum(axis=1)
    K = KernelSum(kernels.power(2), ions, period=2, tol=1e-10)
    assert_allclose(charges * (K @ charges), -np.pi * np.log(2), rtol=1e-9)


def test_weak_screening_keeps_its_mean():
    y, m = cloud("cube", 50, 3), 1e-3
    coulomb = ewald(nearest_images(y, y, 1), np.ones(3))[0]
    yukawa = KernelSum(kernels.yukawa(m), y, period=1, tol=1e-12) @ np.eye(50)[0]
    assert_allclose(yukawa - 4 * np.pi / m**2 - m * np.eye(50)[0], coulomb[0], atol=2e-5)


def test_points_may_lie_in_any_image_and_a_pickle_keeps_the_box():
    y, f = np.round(cloud("cube", 300, 2) * 1024) / 1024, np.arange(300.0)
    shifts = np.random.default_rng(0).integers(-50, 50, y.shape) * [1, 2]
    K = KernelSum(kernels.log(), y + shifts, period=(1, 2), tol=1e-6)
    assert_array_equal(K @ f, KernelSum(kernels.log(), y, period=[1, 2], tol=1e-6) @ f)
    assert_array_equal(pickle.loads(pickle.dumps(K)) @ f, K @ f)


def test_images_that_never_settle_are_refused():
    with pytest.raises(AccuracyError, match="periodic images does not converge"):
        KernelSum(lambda r: special.j0(2 * np.pi * r), [[0, 0], [0.5, 0]], period=1, tol=1e-6)


def corner_sum(kernel, d=2, tol=1e-7):
    return (KernelSum(kernel, [[0] * d, [0.5] * d], period=1, tol=tol) @ [1, 0])[1]


def test_a_tail_that_oscillates_for_long():
    """By Poisson's formula, with the transform 2 pi t / (t**2 + k**2)**1.5 of exp(-t r)."""
    t, m = 0.01 - 1j, np.arange(-400, 401)
    terms = 2 * np.pi * t / (t * t + (2 * np.pi) ** 2 * np.add.outer(m * m, m * m)) ** 1.5
    signs = (-1.0) ** m * np.where(abs(m) == 400, 0.5, 1)
    assert_allclose(corner_sum(ExpSum([1], [t])), signs @ terms @ signs, rtol=1e-7)


def test_a_tail_of_two_slow_powers():
    parts = corner_sum(kernels.power(2.1)) + corner_sum(kernels.power(2.2))
    assert_allclose(corner_sum(lambda r: r**-2.1 + r**-2.2), parts, rtol=1e-7)


@pytest.mark.parametrize(
    ("cancelling", "stable", "d"),
    [
        (lambda r: 1 / r - 1 / (r + 1), lambda r: 1 / r / (r + 1), 3),
        (lambda r: np.log(r) - np.log(r * r + 1) / 2, lambda r: -np.log1p(r**-2) / 2, 2),
    ],
)
def test_a_tail_that_cancels(cancelling, stable, d):
    assert_allclose(corner_sum(cancelling, d, 1e-5), corner_sum(stable, d, 1e-5), atol=2e-5)


@pytest.mark.parametrize(
    "kernel", [kernels.bessel_j0(0.3), lambda r: np.exp(0.5j * r) / r, kernels.yukawa(1e-110)]
)
def test_a_mean_that_cannot_be_found_is_refused(kernel):
    with pytest.raises(ValueError, match=r"does not converge|shorten its range"):
        corner_sum(kernel)
