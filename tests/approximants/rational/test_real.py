import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import assert_alternates, ripple_grid

from approximants import AccuracyError, Rational, rational_decay, rational_power


def values(r, x):
    """From the zeros, the poles and one value, in long double."""
    x, start = np.asarray(x, np.longdouble)[:, None], np.longdouble(r.interval[0])
    ratios = (x - r.zeros) / (start - r.zeros) * (start - r.poles) / (x - r.poles)
    return r._first * ratios.prod(axis=1).real


# Carpenter, Ruttan and Varga (1984), Extended numerical computations on the "1/9" conjecture.
@pytest.mark.parametrize(("degree", "error"), [(1, 6.683e-2), (14, 1.832e-14), (16, 2.125e-16)])
def test_the_published_errors_of_the_decay(degree, error):
    r = rational_decay(degree=degree)
    assert r.lower_bound == pytest.approx(error, rel=3e-4)
    assert r.lower_bound <= r.error < r.lower_bound * (1 + 1e-5) + 5e-17


@pytest.mark.parametrize("degree", [1, 2, 7, 12])
def test_the_decay_alternates(degree):
    r, x = rational_decay(degree=degree), 9 * np.tan(np.linspace(0, np.pi / 2, 20_000)) ** 2
    errors = values(r, x) - np.exp(-x.astype(np.longdouble))
    assert_alternates(errors, r.error * (1 + 1e-6), 2 * degree + 2)
    assert r(np.inf) == r.constant == pytest.approx((-1) ** degree * r.error, rel=1e-4)


@given(
    st.sampled_from([-2.5, -0.5, 0.001, 0.3, 0.5, 0.999, 1.5, 3.7]),
    st.floats(0.3, 12),
    st.sampled_from([1e-30, 1, 7e20]),
    st.integers(3, 10),
)
def test_the_power_alternates_at_the_least_degree(alpha, decades, a, digits):
    interval, tol = (a, a * 10**decades), 10.0**-digits
    r, x = rational_power(alpha, interval, tol=tol), ripple_grid(*interval, 6000)
    errors = values(r, x) * x.astype(np.longdouble) ** alpha - 1
    assert_alternates(errors, r.error * (1 + 1e-5), 2 * r.degree + 2)
    assert r.error <= tol
    assert r.degree == 1 or rational_power(alpha, interval, degree=r.degree - 1).lower_bound > tol


def test_the_root_has_zolotarevs_poles():
    r, parameter = rational_power(0.5, (1, 100), degree=4), 1 - mpmath.mpf(1) / 100
    phases = [j * mpmath.ellipk(parameter) / 9 for j in (1, 3, 5, 7)]
    assert_allclose(
        r.poles, [-(float(mpmath.ellipfun("sc", u, parameter)) ** 2) for u in phases], 1e-6
    )


@pytest.mark.parametrize("r", [rational_power(0.3, (1, 1e4), degree=9), rational_decay(degree=7)])
def test_the_partial_fractions_are_the_same_function(r):
    z = np.array([[1, 2.5], [40 + 3j, 1e3]])
    assert_allclose(r.constant + (r.residues / (z[..., None] - r.poles)).sum(2), r(z), 0, 2e-14)
    assert r([1, 2]).dtype == float and np.ndim(r(3)) == 0
    assert pickle.loads(pickle.dumps(r))(2) == r(2)
    with pytest.raises(AttributeError, match="immutable"):
        r.error = 0


def test_a_stieltjes_power_has_positive_terms():
    r = rational_power(0.7, (1e-3, 1e9), tol=4e-15)
    assert r.poles.max() < 0 < min(r.residues.min(), r.constant)
    x = ripple_grid(1e-3, 1e9, 3000)
    assert np.abs(values(r, x) * x.astype(np.longdouble) ** 0.7 - 1).max() <= r.error + 1e-17


def test_requests_that_need_no_work():
    assert rational_power(1, (2, 8), tol=1e-9)(4) == 0.25
    for interval in (4, 4), (4, 4.001):
        r = rational_power(0.5, interval, degree=12)
        assert (r.degree, r.lower_bound) == (12, 0) and r.error < 1e-15
        assert r(4) == pytest.approx(0.5, rel=1e-15)
    assert rational_decay(tol=2e-16).degree == 17


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: rational_power(2, (1, 2), tol=1e-3), ValueError, "rational already"),
        (lambda: rational_power(9.5, (1, 2), tol=1e-3), ValueError, "outside the limits"),
        (lambda: rational_power(0.5, (0, 2), tol=1e-3), ValueError, "start above 0"),
        (lambda: rational_power(0.5, (1, np.inf), tol=1e-3), ValueError, "past the limits"),
        (lambda: rational_power(0.5, (1, 2), tol=1e-16), AccuracyError, "the least is 4e-15"),
        (lambda: rational_power(0.5, (1, 1e30), tol=1e-14), AccuracyError, "a degree of about"),
        (lambda: rational_power(-2.5, (1, 1e12), degree=2), AccuracyError, "too low"),
        (lambda: rational_decay(), ValueError, "exactly one of tol and degree"),
        (lambda: rational_decay(degree=33), ValueError, "the limit of 32"),
        (Rational, TypeError, "comes from rational_power"),
    ],
)
def test_bad_requests_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
