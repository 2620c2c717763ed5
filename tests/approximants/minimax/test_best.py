import pickle
import re

import flint
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import assert_alternates, power_errors, ripple_grid

from approximants import AccuracyError, best_inverse, best_power


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(
    "alpha, interval, terms",
    [
        (1, (0.37, 91.3), 6),
        (0.5, (1e-3, 1e3), 12),
        (0.01, (2, 50), 3),
        (2.5, (1, 30), 11),
        (12, (5, 9), 4),
    ],
)
def test_the_error_alternates_at_the_reported_size(alpha, interval, terms, relative):
    s = best_power(alpha, interval, terms=terms, relative=relative)
    errors = power_errors(s, alpha, ripple_grid(*interval, 100 * terms), relative)
    assert_alternates(errors, s.error, 2 * terms + 1)
    assert 0.9999 * s.error < s.lower_bound <= s.error
    assert (s.interval, s.relative) == (interval, relative)


@pytest.mark.parametrize("alpha, gamma", [(1, 0.5), (1, -2), (1, 1.7), (0.3, 4), (6, 5.5)])
def test_weighted_errors_alternate(alpha, gamma):
    s = best_power(alpha, (0.2, 700), terms=9, weight_power=gamma)
    errors = power_errors(s, alpha, ripple_grid(0.2, 700, 2000), gamma=gamma)
    assert_alternates(errors, s.error, 19)
    assert (s.weight_power, s.relative) == (gamma, False)


def test_the_relative_error_is_one_of_the_weights():
    weighted = best_power(0.5, (1, 99), tol=1e-6, weight_power=0.5)
    assert weighted.relative
    assert weighted.error == best_power(0.5, (1, 99), tol=1e-6, relative=True).error


def test_a_polynomial_part_gives_the_published_errors():
    """Hackbusch (2019), section 4.7.1."""
    for degree, error in (None, 2.344e-8), (0, 6.554e-9), (1, 1.934e-9):
        s = best_inverse((1, 10), terms=7, polynomial_degree=degree)
        assert s.error == pytest.approx(error, rel=3e-4, abs=0)
        x = ripple_grid(1, 10, 3000)
        assert np.abs(s(x) - 1 / x).max() == pytest.approx(error, rel=3e-4, abs=0)


@pytest.mark.parametrize("degree, relative", [(0, True), (2, False), (4, True)])
def test_each_polynomial_coefficient_adds_an_alternation(degree, relative):
    s = best_power(0.5, (0.01, 30), terms=6, polynomial_degree=degree, relative=relative)
    errors = power_errors(s, 0.5, ripple_grid(0.01, 30, 1500), relative)
    assert_alternates(errors, s.error, 14 + degree)
    assert (len(s.polynomial), len(s.alternation_points)) == (degree + 1, 14 + degree)


@pytest.mark.parametrize("end, relative", [(1.5, False), (1e4, True), (np.inf, False)])
def test_the_reported_points_are_the_extrema_and_the_zeros(end, relative):
    s = best_power(1.5, (1, end), terms=4, relative=relative)
    peaks, zeros = s.alternation_points, s.interpolation_points
    assert (peaks[:-1] < zeros).all() and (zeros < peaks[1:]).all() and peaks[0] == 1
    expected = s.error * (-1.0) ** np.arange(9)
    assert_allclose(power_errors(s, 1.5, peaks, relative), expected, rtol=1e-4)
    assert np.abs(power_errors(s, 1.5, zeros, relative)).max() < 1e-4 * s.error


def test_past_the_saturation_ratio_the_sum_no_longer_changes():
    endless = best_power(0.5, (3, np.inf), terms=8)
    ratio = endless.saturation_ratio
    longer, shorter = (best_power(0.5, (3, 3 * ratio * f), terms=8) for f in (1.05, 0.7))
    assert_allclose(longer.exponents, endless.exponents, rtol=1e-5)
    assert longer.saturation_ratio == pytest.approx(ratio, rel=1e-4)
    assert shorter.saturation_ratio is None and shorter.error < 0.999 * endless.error


@pytest.mark.parametrize("options", [{"tol": 1e-12}, {"terms": 1}, {"terms": 9, "relative": True}])
@pytest.mark.parametrize("alpha", [0.001, 1, 20])
def test_an_interval_of_one_point_gives_one_exact_term(alpha, options):
    s = best_power(alpha, (1.3, 1.3), **options)
    assert len(s) == 1 and s.exponents[0] > 0 and s.interval == (1.3, 1.3)
    assert abs(power_errors(s, alpha, [1.3], relative=True)[0]) <= 2**-53


@pytest.mark.parametrize(
    "alpha, interval, options, digits",
    [
        (1, (1, 100), {"tol": 1e-20}, 30),
        (0.5, (0.1, 5), {"tol": 1e-33, "relative": True}, 40),
        (1, (1, 2), {"terms": 30}, 80),
        (2, (1, 10), {"terms": 4}, 50),
        (1, (1, 3), {"terms": 12, "polynomial_degree": 1}, 35),
    ],
)
def test_digits_reach_below_float64(alpha, interval, options, digits):
    before = mpmath.mp.prec, flint.ctx.prec
    s = best_power(alpha, interval, digits=digits, **options)
    precise, relative = pickle.loads(pickle.dumps(s)).precise, s.relative
    assert (mpmath.mp.prec, flint.ctx.prec) == before
    grid = ripple_grid(*interval, 40 * len(s))
    errors = power_errors(precise, alpha, grid, relative, digits=digits + 20)
    assert_alternates(errors, precise.error, 2 * len(s) + 1 + len(s.polynomial))
    assert 0.9999 * precise.error < s.lower_bound <= precise.error <= options.get("tol", 1)
    # The float64 sum is the same one, rounded, and reports its own error.
    assert_allclose(s.weights, np.array(precise.weights, float), rtol=3e-16)
    assert 0.9 * s.error < np.abs(power_errors(s, alpha, grid, relative)).max() <= s.error
    value = precise([interval[0]])[0]
    with mpmath.workdps(digits + 20):
        error = (mpmath.mpf(interval[0]) ** -alpha - value) * interval[0] ** (alpha * relative)
    assert float(error) == pytest.approx(errors[0], rel=1e-6, abs=0)


@pytest.mark.parametrize("interval, terms", [((1, 1.001), 12), ((2, 2), 1)])
def test_surplus_terms_reach_the_rounding_of_the_digits(interval, terms):
    precise = best_inverse(interval, terms=terms, digits=40).precise
    errors = power_errors(precise, 1, ripple_grid(*interval, 100), digits=70)
    assert len(precise) == terms and np.abs(errors).max() <= precise.error < 2e-40


@pytest.mark.parametrize("alpha, terms", [(1, 1), (8, 2), (20, 5), (20, 8)])
def test_too_few_terms_for_a_relative_error_are_still_the_best(alpha, terms):
    s = best_power(alpha, (1e-6, 1e12) if alpha < 20 else (1e-6, 1e6), terms=terms, relative=True)
    assert 0.999 < s.lower_bound <= s.error < 1 + 1e-6 and s.saturation_ratio is None


def test_an_interval_in_no_table_is_not_rounded():
    errors = [best_inverse((1, end), terms=7).error for end in (100, 137, 137.1, 200)]
    assert (np.diff(errors) > 0).all()


def test_scaling_the_interval_scales_the_sum():
    unit, scaled = best_inverse((1, 300), terms=9), best_inverse((1e-7, 3e-5), terms=9)
    assert_allclose(scaled.weights, 1e7 * unit.weights, rtol=1e-8)
    assert_allclose(scaled.exponents, 1e7 * unit.exponents, rtol=1e-8)
    assert scaled.error == pytest.approx(1e7 * unit.error, rel=1e-6)


@pytest.mark.parametrize("alpha, tol, far", [(1, 1e-6, 1e12), (0.02, 1e-4, 1e250)])
def test_the_error_holds_on_the_whole_half_line(alpha, tol, far):
    s = best_power(alpha, (2, np.inf), tol=tol)
    errors = power_errors(s, alpha, np.geomspace(2, far, 400))
    assert np.abs(errors).max() <= s.error <= tol


@pytest.mark.parametrize(
    "alpha, interval, terms", [(1, (1, 2), 30), (1, (1, 2), 8), (3, (1, np.inf), 90)]
)
def test_more_terms_than_float64_can_use_give_a_true_error(alpha, interval, terms):
    s = best_power(alpha, interval, terms=terms)
    assert len(s) == terms and s.weights.min() > 0 and s.exponents.min() > 0
    measured = np.abs(power_errors(s, alpha, ripple_grid(1, min(interval[1], 1e3), 200), False))
    assert 0.9 * s.error < measured.max() <= s.error < 4e-16
    assert (s.lower_bound == 0) == (s.alternation_points is None) == (terms > 8)


def test_results_are_memoised_whatever_the_argument_types():
    s = best_inverse((1, 64), terms=5)
    assert best_power(1, np.array([1, 64], np.float32), terms=np.int8(5)) is s
    assert best_inverse((1, 64), terms=5, relative=True) is not s


@pytest.mark.parametrize(
    "interval, tol, relative",
    [
        ((1, 100), 1e-20, False),
        ((1e-3, 1), 1e-15, False),
        ((1, 1e60), 1e-10, True),
        ((1, 1e20), 1e-18, True),
    ],
)
def test_an_unreachable_tol_is_refused_with_one_that_works(interval, tol, relative):
    with pytest.raises(AccuracyError, match=f"tol={tol:g}") as refusal:
        best_inverse(interval, tol=tol, relative=relative)
    least = float(re.search(r"(?:least|works) is ([\d.e+-]+\d)", str(refusal.value))[1])
    assert best_inverse(interval, tol=least, relative=relative).error <= least


@pytest.mark.parametrize(
    "alpha, interval, options, message",
    [
        (1, (5, 1), {"terms": 3}, "interval.* is reversed"),
        (1, (), {"terms": 3}, "interval must be a pair"),
        (1, 5, {"terms": 3}, "interval must be a pair"),
        (1, (0, 1), {"terms": 3}, "interval must start above 0"),
        (1, (1, np.nan), {"terms": 3}, "end of interval must be a finite"),
        (1, (np.inf, np.inf), {"terms": 3}, "start of interval must be a finite"),
        (1, (1, np.inf), {"terms": 3, "relative": True}, "infinite interval"),
        (1, (1, 2), {}, "exactly one of tol and terms"),
        (1, (1, 2), {"tol": 1e-3, "terms": 3}, "exactly one of tol and terms"),
        (1, (1, 2), {"tol": 0}, "tol must be positive"),
        (1, (1, 2), {"tol": np.nan}, "tol must be a finite"),
        (1, (1, 2), {"tol": "1e-3"}, "tol must be a real number"),
        (1, (1, 2), {"terms": 2.5}, "terms must be an integer"),
        (1, (1, 2), {"terms": 0}, "terms must be from 1"),
        (1, (1, 2), {"terms": 10**9}, "limit of 150"),
        (1, (1, 2), {"terms": 3, "relative": "no"}, "relative must be True or False"),
        (0, (1, 2), {"terms": 3}, "alpha must be positive"),
        (21, (1, 2), {"terms": 3}, "alpha=21 is outside the limits"),
        (5, (1e-100, 1), {"terms": 3}, "range of float64"),
        (1, (1, 2), {"terms": 3, "digits": 500}, "digits must be from 1 to the limit of 200"),
        (1, (1, 2), {"tol": 1e-40, "digits": 30}, "30-digit coefficients.*pass digits=42"),
        (
            1,
            (1, 2),
            {"terms": 3, "polynomial_degree": 9},
            "polynomial_degree must be from 0 to the limit of 4",
        ),
        (1, (1, np.inf), {"terms": 3, "polynomial_degree": 0}, "needs a finite interval"),
        (1, (1, np.inf), {"terms": 3, "weight_power": 1}, "not below alpha, needs a finite"),
        (1, (1, 2), {"terms": 3, "weight_power": 1, "relative": True}, "at most one of"),
        (1, (1, 2), {"terms": 3, "weight_power": 50}, "weight_power=50 is outside the limits"),
        (0.001, (1, np.inf), {"tol": 0.9}, "range of float64"),
        (1, (1e200, 2e200), {"terms": 3, "digits": 150}, "range of float64"),
        (0.001, (1, np.inf), {"terms": 30}, "range of float64"),
    ],
)
def test_bad_requests_name_their_cause(alpha, interval, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        best_power(alpha, interval, **options)


def test_far_more_terms_than_a_short_interval_needs():
    s, x = best_inverse((1, 2), terms=30), np.linspace(1, 2, 999).astype(np.longdouble)
    assert len(s) == 30 and min(s.weights.min(), s.exponents.min()) > 0
    assert (
        abs(np.exp(-np.outer(x, s.exponents)) @ s.weights - 1 / x).max() <= s.error + 1e-18 < 3e-16
    )
    with pytest.raises(AccuracyError, match="digits"):
        best_inverse((1, 2), tol=1e-20)
