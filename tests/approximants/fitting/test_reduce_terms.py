import numpy as np
import pytest
from scipy.special import j0

from approximants import AccuracyError, ExpSum, GaussianSum, best_power, reduce_terms, sinc_rule

U = np.arange(-60, 32, 0.2)
TRAPEZOID = ExpSum(0.2 * np.exp(U / 2) / np.sqrt(np.pi), np.exp(U))  # for x**-0.5
GRADED = np.geomspace(1e-12, 1, 20_001)


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("is_minimal", [False, True])
def test_a_quadrature_rule_comes_close_to_the_best_sum(tol, is_minimal):
    rule = sinc_rule(0.5, (1e-12, 1), tol=tol / 10, relative=True) if is_minimal else TRAPEZOID
    s = reduce_terms(rule, (1e-12, 1), tol=tol, relative=True)
    assert np.abs(s(GRADED) / rule(GRADED) - 1).max() <= s.error <= tol
    assert np.abs(s(GRADED) * GRADED**0.5 - 1).max() <= 1.1 * tol
    assert len(s) <= 1.05 * len(best_power(0.5, (1e-12, 1), tol=tol, relative=True))


def test_exponents_over_fifteen_decades_with_mixed_signs_and_phases():
    rng = np.random.default_rng(0)
    rates = np.geomspace(1, 1e15, 600) * np.exp(0.3j * rng.uniform(-1, 1, 600))
    long, x = ExpSum(rng.standard_normal(600), rates), np.append(0, np.geomspace(1e-19, 3, 20_001))
    s = reduce_terms(long, (0, 3), tol=1e-6)
    assert np.abs(s(x) - long(x)).max() <= s.error <= 1e-6 and len(s) < 120


def test_a_product_of_oscillating_sums():
    angles = (np.arange(60) + 0.5) * np.pi / 60
    frequencies = 1j * np.cos(angles[:30])
    bessel, x = (
        ExpSum(np.full(60, 1 / 60), np.append(frequencies, -frequencies)),
        np.linspace(0, 60, 5001),
    )
    s = reduce_terms(bessel * bessel, (0, 60), tol=1e-9)
    assert len(s) < 32 and s(x).dtype == float and np.abs(s(x) - j0(x) ** 2).max() <= 1e-9


def test_growing_terms_and_an_origin():
    long, x = (
        ExpSum(np.full(200, 1e-3), np.linspace(-2, 3, 200), origin=101),
        np.linspace(100, 103, 999),
    )
    s = reduce_terms(long, (100, 103), tol=1e-9)
    assert len(s) < 10 and np.abs(s(x) - long(x)).max() <= s.error <= 1e-9


def test_a_mirrored_rule():
    long = ExpSum(TRAPEZOID.weights, -TRAPEZOID.exponents)
    s = reduce_terms(long, (-1, -1e-12), tol=1e-6, relative=True)
    assert len(s) < 50 and np.abs(s(-GRADED) * GRADED**0.5 - 1).max() <= 1e-6


def test_the_rounding_of_a_distant_interval_counts():
    long, x = (
        ExpSum(np.full(300, 1 / 300), 1j * np.linspace(2, 4, 300)),
        np.linspace(0.1, 3, 99) + 1e7,
    )
    with pytest.raises(AccuracyError, match="rounding of s"):
        reduce_terms(long, x[[0, -1]], tol=1e-12)
    s = reduce_terms(long, x[[0, -1]], tol=1e-7)
    assert np.abs(s(x) - long(x)).max() <= s.error


def test_gaussians():
    r, long = np.geomspace(1e-3, 1, 2001), GaussianSum(TRAPEZOID.weights, TRAPEZOID.exponents)
    g = reduce_terms(long, (1e-3, 1), tol=1e-6, relative=True)
    assert isinstance(g, GaussianSum) and len(g) < 30 and np.abs(g(r) * r - 1).max() <= 1e-6


def test_a_sum_that_cannot_be_shortened_keeps_its_terms():
    for s in ExpSum([1, 2, 3], [1, 30, 900]), ExpSum([], []):
        same = reduce_terms(s, (0, 1), tol=1e-10)
        assert same.weights.tolist() == s.weights.tolist() and same.error == 0
    assert len(reduce_terms(ExpSum([1, 1e-12, 2], [1, 30, 1]), (0, 1), tol=1e-10)) == 1


@pytest.mark.parametrize(
    ("s", "tol", "kind", "message"),
    [
        (np.exp, 1e-8, TypeError, "use fit"),
        (TRAPEZOID, 1e-17, AccuracyError, "the least is"),
        (ExpSum([1], [-900]), 1e-8, ValueError, "terms above"),
        (ExpSum(np.ones(20_001), np.ones(20_001)), 1e-8, ValueError, "limit is 20000"),
    ],
)
def test_refusals(s, tol, kind, message):
    with pytest.raises(kind, match=message):
        reduce_terms(s, (0.5, 1), tol=tol)
