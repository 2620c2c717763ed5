import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import power_errors, published_inverse_errors, ripple_grid

from approximants import AccuracyError, best_inverse, best_power


def test_published_errors_are_reproduced():
    rows = [row for row in published_inverse_errors() if row[0] <= 28 and row[2] > 1e-13]
    assert len(rows) == 271
    for terms, end, error, _ in rows:
        s = best_inverse((1, end), terms=terms)
        assert len(s) == terms
        assert s.error == pytest.approx(error, rel=2e-3, abs=0), (terms, end)
        assert s.lower_bound == pytest.approx(error, rel=2e-3, abs=0), (terms, end)
        assert s.lower_bound <= s.error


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
    """By the alternation theorem, this proves that the sum is the best."""
    s = best_power(alpha, interval, terms=terms, relative=relative)
    errors = power_errors(s, alpha, ripple_grid(*interval, 100 * terms), relative)
    assert 0.999 * s.error < np.abs(errors).max() <= s.error
    peaks = np.sign(errors[np.abs(errors) > 0.99 * s.error])
    assert np.count_nonzero(np.diff(peaks)) == 2 * terms
    assert 0.9999 * s.error < s.lower_bound <= s.error
    assert (s.interval, s.relative) == (interval, relative)


@given(
    alpha=st.sampled_from([0.001, 0.1, 0.5, 1, 1.5, 3, 7]),
    start=st.floats(-6, 6),
    width=st.floats(-4, 7),
    digits=st.floats(1, 15),
    relative=st.booleans(),
)
def test_tol_is_met_with_the_fewest_terms(alpha, start, width, digits, relative):
    a = 10**start
    b, tol = a * (1 + 10**width), 10**-digits * (1 if relative else a**-alpha)
    s = best_power(alpha, (a, b), tol=tol, relative=relative)
    assert np.abs(power_errors(s, alpha, ripple_grid(a, b, 60), relative)).max() <= s.error <= tol
    assert s.weights.min() > 0 and (np.diff(s.exponents, prepend=0) > 0).all()
    assume(len(s) > 1)
    assert best_power(alpha, (a, b), terms=len(s) - 1, relative=relative).error > tol


def test_an_interval_in_no_table_is_not_rounded():
    errors = [best_inverse((1, end), terms=7).error for end in (100, 137, 137.1, 200)]
    assert (np.diff(errors) > 0).all()


def test_scaling_the_interval_scales_the_sum():
    unit, scaled = best_inverse((1, 300), terms=9), best_inverse((1e-7, 3e-5), terms=9)
    assert_allclose(scaled.weights, 1e7 * unit.weights, rtol=1e-8)
    assert_allclose(scaled.exponents, 1e7 * unit.exponents, rtol=1e-8)
    assert scaled.error == pytest.approx(1e7 * unit.error, rel=1e-6)


def test_the_error_holds_on_the_whole_half_line():
    s = best_inverse((2, np.inf), tol=1e-6)
    errors = power_errors(s, 1, np.geomspace(2, 1e12, 600), False)
    assert np.abs(errors).max() <= s.error <= 1e-6


@pytest.mark.parametrize(
    "alpha, interval, terms", [(1, (1, 2), 30), (1, (1, 2), 8), (3, (1, np.inf), 90)]
)
def test_more_terms_than_float64_can_use_give_a_true_error(alpha, interval, terms):
    s = best_power(alpha, interval, terms=terms)
    assert len(s) == terms and s.weights.min() > 0 and s.exponents.min() > 0
    measured = np.abs(power_errors(s, alpha, ripple_grid(1, min(interval[1], 1e3), 200), False))
    assert 0.9 * s.error < measured.max() <= s.error < 4e-16
    assert s.lower_bound <= s.error


def test_results_are_memoised_whatever_the_argument_types():
    s = best_inverse((1, 64), terms=5)
    assert best_power(1, np.array([1, 64], np.float32), terms=np.int8(5)) is s
    assert best_inverse((1, 64), terms=5, relative=True) is not s


@pytest.mark.parametrize(
    "interval, tol, relative",
    [((1, 100), 1e-20, False), ((1e-3, 1), 1e-15, False), ((1, 1e60), 1e-10, True)],
)
def test_an_unreachable_tol_is_refused_with_one_that_works(interval, tol, relative):
    with pytest.raises(AccuracyError, match=f"tol={tol:g}") as refusal:
        best_inverse(interval, tol=tol, relative=relative)
    least = float(re.search(r"least (?:tol )?is ([\d.e+-]+\d)", str(refusal.value))[1])
    assert best_inverse(interval, tol=least, relative=relative).error <= least


@pytest.mark.parametrize(
    "alpha, interval, options, message",
    [
        (1, (5, 1), {"terms": 3}, "interval.* is reversed"),
        (1, (), {"terms": 3}, "interval must be a pair"),
        (1, 5, {"terms": 3}, "interval must be a pair"),
        (1, (2, 2), {"terms": 3}, "interval.* is empty"),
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
        (8, (1, 1e20), {"terms": 2, "relative": True}, "nearly as large as the function"),
    ],
)
def test_bad_requests_name_their_cause(alpha, interval, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        best_power(alpha, interval, **options)
