"""`tol` in every entry, against direct sums. A unit charge shows the error of single pairs."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from space_reference import (
    CATALOGUE,
    CLOUDS,
    FUNCTIONS,
    LOG,
    bounded,
    cloud,
    gaussian,
    matern,
    power,
    singular,
    worst_error,
    yukawa,
)

from fastops import KernelSum

KERNELS = CATALOGUE | FUNCTIONS
COULOMB = KERNELS["coulomb"]


def check(radial, y, tol, x=None, gradient=True):
    """Three single charges at all targets, and two columns of many charges at some."""
    K, targets = KernelSum(radial.kernel, y, x, tol=tol), y if x is None else x
    assert K.error_bound <= tol
    rng = np.random.default_rng(len(y))
    f = np.zeros((len(y), 5))
    f[[0, len(y) // 3, -1], range(3)] = 1
    f[:, 3], f[:, 4] = rng.standard_normal(len(y)), rng.lognormal(0, 6, len(y))
    some = np.append(rng.integers(len(targets), size=20), f[: len(targets), 4].argmax())
    for is_gradient in (False, True)[: 1 + gradient]:
        result, bound = (K.gradient(f), tol) if is_gradient else (K @ f, K.error_bound)
        for columns, rows in (slice(3), slice(None)), (slice(3, 5), some):
            own = f[:, columns], result[..., columns]
            assert worst_error(radial, y, targets, *own, rows, is_gradient) <= bound + 1e-15
    return K


def mostly_exhaustive(names, *quick):
    return [pytest.param(n, marks=() if n in quick else pytest.mark.exhaustive) for n in names]


@pytest.mark.parametrize("name", mostly_exhaustive(KERNELS, "power 6", "thin plate", "exp sum"))
def test_kernels_in_the_plane(name):
    check(KERNELS[name], cloud("plummer", 3000, 2), 1e-8)


@pytest.mark.parametrize("name", ["coulomb", "yukawa", "gaussian", "matern 0.3", "helmholtz"])
def test_kernels_in_space(name):
    check(KERNELS[name], cloud("sphere", 6000, 3), 1e-4)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("d", [2, 3])
def test_small_problems(name, d):
    check(KERNELS[name], cloud("cube", 100 + d, d), 1e-11)


@pytest.mark.parametrize("name", mostly_exhaustive(CLOUDS, "helix", "ties", "faces", "offset"))
def test_every_shape_of_points(name):
    check(COULOMB, cloud(name, 5000, 3), 1e-3, gradient=False)
    check(LOG, cloud(name, 5000, 2), 1e-6, gradient=name in ("ties", "faces", "offset"))


@pytest.mark.parametrize(
    ("radial", "d"), [pytest.param(COULOMB, 3, marks=pytest.mark.exhaustive), (LOG, 2)]
)
def test_twelve_digits(radial, d):
    check(radial, cloud("cube", 7000, d), 1e-12)


TARGETS = {
    "among": lambda y: y[::2] + 0.003,
    "some on sources": lambda y: np.vstack([y[:2000], y[2000:] * 1.7]),
    "beside": lambda y: y + np.eye(y.shape[1])[0] * 1.13,
    "far": lambda y: y + 3,
    "very far": lambda y: y * 1e-3 + 1e6,
}


@pytest.mark.parametrize("place", mostly_exhaustive(TARGETS, "some on sources", "far"))
@pytest.mark.parametrize("radial", [COULOMB, power(6), matern(1.5, 0.2), gaussian(0.3)])
def test_separate_targets(place, radial):
    """For targets apart from the sources, a bounded kernel's peak is the tiny one at their gap."""
    y = cloud("cube", 4500, 2)
    check(radial, y, 1e-7, TARGETS[place](y), gradient=radial is COULOMB)


@pytest.mark.parametrize("unit", [1e-60, 1e-9, 1e60])
def test_any_unit_of_length(unit):
    y = cloud("cube", 3000, 2) * unit
    check(COULOMB, y, 1e-6)
    check(yukawa(3 / unit), y, 1e-6, gradient=False)
    check(LOG, y, 1e-11, gradient=False)


def test_targets_in_the_tail_of_a_narrow_gaussian():
    y = cloud("cube", 6000, 2)
    check(gaussian(0.01), y, 1e-10, y + np.array([1.05, 0]), gradient=False)


def test_a_heavy_charge_does_not_act_on_itself():
    y, masses = cloud("plummer", 5000, 3), np.ones(5000)
    K = KernelSum(COULOMB.kernel, y, tol=1e-3)
    masses[7] = 1e12
    for result, is_gradient in (K @ masses, False), (K.gradient(masses), True):
        error = worst_error(COULOMB, y, y, masses[:, None], result[..., None], [7], is_gradient)
        assert error <= 1e-3
    alone = np.eye(1, 5000, 7)[0]
    assert (K @ alone)[7] == 0 and not K.gradient(alone)[7].any()


def test_a_value_at_zero_that_is_not_the_limit():
    def nugget(r):
        return np.exp(-r * r) + 5.0 * (r == 0)

    radial = bounded(nugget, lambda r: -2 * r * np.exp(-r * r), at_zero=6.0)
    y, f = cloud("ties", 6000, 2), np.random.default_rng(0).standard_normal((6000, 1))
    result = KernelSum(nugget, y, tol=1e-9) @ f
    assert worst_error(radial, y, y, f, result, slice(0, 6000, 50)) <= 6e-9


def test_a_formula_that_cancels_where_no_pair_is():
    stable = bounded(lambda r: -np.expm1(-r) / r, None)
    y, f = cloud("faces", 4900, 2), np.ones((4900, 1))
    K = KernelSum(lambda r: np.where(r > 0, (1 - np.exp(-r)) / r, 1.0), y, tol=1e-10)
    assert worst_error(stable._replace(slope=np.zeros_like), y, y, f, K @ f, [0, 99]) <= 1e-10


def test_a_function_of_floats_only():
    radial = singular(lambda r: np.exp(-r) / np.sqrt(r), None)
    radial = radial._replace(kernel=lambda r: math.exp(-r) / math.sqrt(r))
    check(radial, cloud("cube", 4500, 2), 1e-6, gradient=False)


@pytest.mark.parametrize("size", [2, 4500])
@pytest.mark.parametrize(
    "kernel",
    [
        lambda r: 1e6 * np.log(r),
        lambda r: 1e6 * (1 / r - 1 / 1.018),
        lambda r: 1e7 * (r - 0.9) ** 2 / r,
    ],
)
def test_a_large_singular_kernel_with_a_zero_near_the_span(kernel, size):
    y = np.vstack([[0, 0], cloud("cube", size, 2)[2:], [1, 1]]) * 0.72
    check(singular(kernel, None), y, 1e-5, gradient=False)


def test_a_peak_just_inside_the_gap_does_not_count():
    y = np.vstack([[0.1, 0], cloud("cube", 4500, 2) * 0.1])
    ring = bounded(lambda r: np.exp(-(((r - 0.92) / 0.02) ** 2)), np.zeros_like)
    check(ring, y, 1e-6, y + np.array([1.095, 0]), gradient=False)


@pytest.mark.parametrize(
    "radial",
    [
        bounded(lambda r: np.where(r < 1.5, 1 - r + r**3 / 6.75, 0), lambda r: -1 + r * r / 2.25),
        pytest.param(
            bounded(lambda r: np.exp(20 * r), lambda r: 20 * np.exp(20 * r)),
            marks=pytest.mark.exhaustive,
        ),
    ],
)
def test_what_a_kernel_does_beyond_the_span_does_not_count(radial):
    check(radial, cloud("cube", 4500, 2), 1e-6)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    radial=st.one_of(
        st.floats(0.01, 8).map(power),
        st.floats(0, 100).map(yukawa),
        st.floats(0.005, 2).map(gaussian),
        st.builds(matern, st.floats(0.1, 6), st.floats(0.01, 2)),
    ),
    shape=st.sampled_from(["cube", "sphere", "helix", "faces", "ties", "offset"]),
    size=st.integers(1, 6000),
    digits=st.floats(3, 12),
)
def test_random_problems_in_the_plane(radial, shape, size, digits):
    check(radial, cloud(shape, size, 2), 10**-digits, gradient=False)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("name", "d"), list(itertools.product(CATALOGUE, [2, 3])))
def test_all_tolerances(name, d):
    shapes = np.random.default_rng([d, *name.encode()]).permutation(CLOUDS)
    for digits, shape in zip((3, 5, 7, 9, 12), shapes, strict=False):
        check(CATALOGUE[name], cloud(shape, 9000, d), 10.0**-digits)
