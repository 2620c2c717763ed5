"""Seeded requests from the whole domain, each judged without the library's own arithmetic."""

import numpy as np
import pytest
from reference import power_errors, ripple_grid

from approximants import AccuracyError, best_power


def draw(rng):
    alpha = rng.choice([1.0, rng.uniform(0.1, 20), 0.001 * 20_000 ** rng.random()])
    a, relative = 10 ** rng.uniform(-3, 3), bool(rng.integers(2))
    # x**-alpha must stay within float64.
    b = min(a * (1 + 10 ** rng.uniform(-3, rng.choice([4, 20]))), 10 ** min(230 / alpha, 99))
    tol = 10 ** rng.uniform(-14.6, -1) * (1 if relative else a**-alpha)
    return float(alpha), (a, b), tol, relative


def largest_error(s, alpha, relative):
    """Long double finds the highest peaks on a fine grid, and mpmath measures them."""
    a, b = s.interval
    grid = ripple_grid(a, min(b, 1e3 * a * (s.saturation_ratio or b)), 60 * len(s))
    x = grid.astype(np.longdouble)
    errors = x**-alpha - (np.exp(-x[:, None] * s.exponents) * s.weights).sum(axis=1)
    highest = grid[np.argsort(np.abs(errors * x ** (alpha * relative)))[-8:]]
    peaks = () if s.alternation_points is None else s.alternation_points
    return np.abs(power_errors(s, alpha, [*highest, *peaks, b], relative)).max()


def check_request(alpha, interval, tol, relative):
    """False if the request is rightly refused for its number of terms."""
    try:
        s = best_power(alpha, interval, tol=tol, relative=relative)
    except AccuracyError as refusal:
        if "the limit is 150" not in str(refusal):
            raise
        assert best_power(alpha, interval, terms=150, relative=relative).error > tol
        return False
    assert largest_error(s, alpha, relative) <= s.error <= tol
    assert s.weights.min() > 0 and (np.diff(s.exponents, prepend=0) > 0).all()
    if len(s) > 1:
        fewer = best_power(alpha, interval, terms=len(s) - 1, relative=relative)
        # If these alternate above tol, no sum of that length can meet it. Where tol lies within
        # the rounding of the best sum, it is enough that the best sum misses it.
        errors = power_errors(fewer, alpha, fewer.alternation_points, relative)
        assert (errors[::2] > 0).all() and (errors[1::2] < 0).all()
        assert np.abs(errors).max() > tol
        assert np.abs(errors).min() > tol - 3e-16 * (1 + alpha) * interval[0] ** (
            -alpha * (not relative)
        )
    return True


@pytest.mark.parametrize("count", [40, pytest.param(2000, marks=pytest.mark.exhaustive)])
def test_tol_is_met_with_the_fewest_terms(count):
    rng, answered = np.random.default_rng(count), 0
    while answered < count:
        answered += check_request(*draw(rng))


@pytest.mark.parametrize("stride", [74, pytest.param(1, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("end", [1.001, 2, 1e3, 1e10, 1e20, np.inf])
def test_every_number_of_terms(end, stride):
    for relative in {False, end < np.inf}:
        previous = np.inf
        for terms in range(150, 0, -stride)[::-1]:
            s = best_power(1, (1, end), terms=terms, relative=relative)
            assert len(s) == terms and s.weights.min() > 0 and s.exponents.min() > 0
            assert s.lower_bound <= s.error < max(previous * (1 + 1e-6), 2e-16)
            assert s.error - s.lower_bound < 1e-4 * s.error + 2e-16
            previous = s.error
