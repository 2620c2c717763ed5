"""The figures are those of Kuznetsov and Mohammadioroojeh (2025). Errors are measured anew here."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import acb, arb, ctx
from numpy.testing import assert_allclose
from scipy.special import iv

from approximants import AccuracyError, fit_laplace
from approximants._core.arithmetic.precision import precision
from approximants.laplace.fraction import continued_fraction
from approximants.laplace.trials import Trials


def gaussian(x):
    return mpmath.exp(-(x**2))


def hockey(x):
    return max(1 - x, 0)


def hockey_transform(z):
    return (mpmath.exp(-z) + z - 1) / z**2


def gompertz_makeham(x):
    a, b, c = mpmath.mpf("0.0007"), mpmath.mpf("0.00005"), 10 ** mpmath.mpf("0.04")
    return (a + b * c ** (65 + x)) * mpmath.exp(-a * x - b / mpmath.log(c) * c**65 * (c**x - 1))


def gamma_kernel(x):
    return mpmath.exp(-x) / x**3 * (mpmath.coth(x / 2) / 2 - 1 / x - x / 12)


def gamma_norm(x, e):
    return max(abs(2 * x**2 * e).max(), abs(6 * x * e + 2 * x**2 * np.gradient(e, x)).max())


def misses(f, s, x):
    with mpmath.workdps(70):
        if s.precise is not None:
            return np.array([float(f(mpmath.mpf(p)) - s.precise(p)) for p in x])
        values = np.exp(-np.outer(x, s.exponents.astype(np.clongdouble))) @ s.weights
        return (
            np.array([np.longdouble(str(mpmath.chop(f(mpmath.mpf(p)), 1e-99))) for p in x])
            - values.real
        ).astype(float)


def hockey_l1(s):
    x = np.linspace(0, 4, 80_001)
    return np.trapezoid(abs(np.maximum(1 - x, 0) - s(x)), x)


def test_the_worked_example():
    with precision(40):
        points, values = [acb(1, 1), acb(1, -1)], [acb(1, -2), acb(1, 2)]
        top, bottom, _ = continued_fraction(points, values, [acb(1), acb(2)], arb(1e-30))
        assert_allclose([float(c) for c in top.coeffs() + bottom.coeffs()], [1, 1, 1, -1, 1])
    with pytest.raises(AccuracyError, match=r"at corner=1\+1j, the sum has a growing term"):
        fit_laplace(
            transform=lambda z: (z + 1) / (z * z - z + 1), taylor=[1, 2], terms=2, corner=1 + 1j
        )


@pytest.mark.parametrize(
    ("f", "end", "terms", "digits", "published"),
    [
        (gaussian, 10, 24, 32, 2.4e-23),
        (gompertz_makeham, 120, 14, None, 1.5e-7),
        (gompertz_makeham, 120, 28, None, 2.2e-12),
    ],
)
def test_the_search_reaches_the_published_errors(f, end, terms, digits, published):
    s = fit_laplace(f, terms=terms, digits=digits)
    largest = abs(misses(f, s, end * np.linspace(0, 1, 700) ** 2)).max()
    assert len(s) == terms and 0.9 * (s.precise or s).error <= largest <= (s.precise or s).error
    assert largest <= 2 * published


@pytest.mark.parametrize(("corner", "error", "weight"), [(78j, 3.4e-4, 900), (83j, 3.8e-4, 56.4)])
def test_the_hockey_stick_at_the_published_corners(corner, error, weight):
    options = {"taylor": [1, Fraction(-1), 0, 0], "terms": 30, "corner": corner}
    s = fit_laplace(hockey, transform=hockey_transform, norm="L1", **options)
    assert hockey_l1(s) == pytest.approx(error, 0.02) and hockey_l1(s) <= s.error <= 1.03 * error
    assert abs(s.weights).max() == pytest.approx(weight, 0.01) and "L1 error" in repr(s)
    alone = fit_laplace(transform=hockey_transform, **options)
    assert_allclose(alone.weights, s.weights, rtol=1e-13)
    assert abs(s(1)) <= alone.error <= 1.2 * abs(s(1))
    assert_allclose(fit_laplace(hockey, **options).exponents, s.exponents, rtol=0.01)


@pytest.mark.parametrize(
    ("terms", "cap", "published"), [(15, None, 1.4e-3), (60, None, 9.7e-5), (30, 60, 3.8e-4)]
)
def test_the_search_for_the_hockey_stick(terms, cap, published):
    s = fit_laplace(hockey, transform=hockey_transform, terms=terms, norm="L1", max_weight=cap)
    assert hockey_l1(s) <= s.error <= 1.2 * published and abs(s.weights).max() <= (cap or 1e6)


@pytest.mark.parametrize(("terms", "published"), [(12, 1.2e-16), (30, 1e-32)])
def test_the_gamma_kernel_in_its_own_norms(terms, published):
    s, x = (
        fit_laplace(gamma_kernel, terms=terms, norm=gamma_norm, digits=40),
        np.geomspace(0.01, 150, 900),
    )
    assert gamma_norm(x, misses(gamma_kernel, s, x)) <= 2 * published


@pytest.mark.parametrize(
    ("f", "scale", "tol", "most"),
    [
        (gaussian, 1, 1e-10, 11),
        (lambda x: 1e6 * gaussian(1e9 * x), 1e-9, 1e-2, 9),
        (lambda x: x * (1 - x**2) * gaussian(x), 1, 1e-8, 12),  # 0 at 0, and with no integral
        (lambda x: 1 / (1 + x) ** 2, 100, 1e-5, 12),
        (lambda x: mpmath.sin(5 * x) * mpmath.exp(-x), 1, 1e-14, 2),
        (lambda x: mpmath.cos(10 * x) * mpmath.exp(-x / 10), 1, 1e-12, 2),
        (lambda x: gaussian((x - 20) / 2), 1, 1e-3, 30),
        (lambda x: max((x - 2.5) * (4 - x), 0), 1, 0.1, 30),
        (lambda x: x * mpmath.exp(-x), 1, 1e-10, 2),  # a double pole
    ],
)
def test_tol_is_met_with_few_terms(f, scale, tol, most):
    s = fit_laplace(f, tol=tol)
    largest = abs(misses(f, s, scale * np.geomspace(1e-6, 1e3, 900))).max()
    assert largest <= s.error + 1e-18 * abs(s.weights).sum() and s.error <= tol
    assert len(s) <= most and s.exponents.real.min() > 0 and s.interval == (0, math.inf)


@pytest.mark.exhaustive
def test_a_transform_that_overflows_far_out():
    s = fit_laplace(transform=lambda z: mpmath.exp(z * z / 4) * mpmath.erfc(z / 2), terms=6)
    x = np.linspace(0, 9, 999)
    assert (
        s.error / 5 < abs(s(x) - np.exp(-(x**2)) * 2 / math.sqrt(math.pi)).max() <= s.error < 2e-5
    )


def test_a_transform_alone_gives_a_bound_or_none():
    s, x = (
        fit_laplace(transform=lambda z: 1 / mpmath.sqrt(z + 1) / (z + 2) ** 1.5, terms=4),
        np.linspace(0, 30, 999),
    )
    exact = x * np.exp(-1.5 * x) * (iv(0, x / 2) - iv(1, x / 2))
    assert s.error / 20 < abs(s(x) - exact).max() <= s.error < 1e-4
    s = fit_laplace(transform=lambda z: 1 / (z + 1) + 2 / (z + 3), terms=9)
    assert_allclose([s.weights, s.exponents], [[1, 2], [1, 3]], rtol=1e-15)
    assert fit_laplace(transform=lambda z: -mpmath.expm1(-z) / z, terms=5).error is None


def test_too_few_working_digits_are_raised(monkeypatch):
    options = {"transform": hockey_transform, "taylor": [1, -1, 0, 0], "terms": 30, "corner": 83j}
    monkeypatch.setattr(Trials, "working_digits", lambda self, size: 14 + self._spare)
    assert abs(fit_laplace(hockey, **options).weights).max() == pytest.approx(56.4, 0.01)


def test_global_precisions_are_left_alone_and_a_bar_is_shown(capsys):
    with mpmath.workprec(77):
        before = ctx.prec
        s = fit_laplace(gaussian, terms=4, digits=30, progress=True)
        with pytest.raises(ZeroDivisionError):
            fit_laplace(lambda x: 1 / 0, terms=4)
        assert (mpmath.mp.prec, ctx.prec) == (77, before)
    assert "100%" in capsys.readouterr().err
    assert pickle.loads(pickle.dumps(s)).precise.weights == s.precise.weights
    again = fit_laplace(gaussian, terms=4, corner=s.corner, taylor=[1, 0, -2][: s.taylor_terms])
    assert_allclose(again.weights, s.weights, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"f": None}, ValueError, "give f, its transform"),
        ({"f": np.exp}, TypeError, "mpmath numbers"),
        ({"f": lambda x: math.exp(-x)}, TypeError, "mpmath numbers"),
        ({"f": mpmath.cos}, ValueError, "must decay"),
        ({"f": lambda x: gaussian(x) / mpmath.sqrt(x)}, ValueError, "bounded at 0"),
        ({"f": lambda x: 1j * gaussian(x)}, TypeError, "must be real"),
        ({"taylor": [1, 0, -1]}, ValueError, r"taylor\[2\] is -1, but that derivative at 0 is -2"),
        ({"taylor": [1, 0, -2], "corner": 5j, "terms": 2}, ValueError, "terms must be at least 3"),
        ({"corner": -1 + 2j}, ValueError, "corner must be A"),
        ({"transform": hockey_transform}, ValueError, "but the Laplace transform of f is about"),
        ({"terms": 121}, ValueError, "limit of 120"),
        ({"terms": None, "tol": 1e-20}, AccuracyError, "pass digits=26"),
        ({"max_weight": 0.01}, AccuracyError, "max_weight=0.01 is not met"),
        (
            {"f": hockey, "transform": hockey_transform, "terms": None, "tol": 1e-8},
            AccuracyError,
            "out of reach",
        ),
        ({"f": None, "transform": hockey_transform, "norm": "L1"}, ValueError, "pass f too"),
        ({"f": None, "transform": lambda z: 1 / z}, ValueError, "finite at 0"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        fit_laplace(**{"f": gaussian, "terms": 4} | options)
