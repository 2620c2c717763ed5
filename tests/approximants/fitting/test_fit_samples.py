import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit
from scipy.special import j0

from approximants import AccuracyError, fit_samples
from approximants.fitting.hankel.uniform import _SampleMatrix


def ringing(t, weight=2, rate=1, damping=0.2, frequency=3, cosine=1, sine=0):
    wave = cosine * np.cos(frequency * t) + sine * np.sin(frequency * t)
    return weight * np.exp(-rate * t) + np.exp(-damping * t) * wave


def noisy(count):
    t = np.linspace(0, 10, count)
    return t, ringing(t) + 1e-3 * np.random.default_rng(0).standard_normal(count)


def test_the_con_eigenvalues_are_the_papers():
    # Section 5 has 8.34 for the largest, with N = 214. The others are from a dense decomposition.
    samples = j0(100 * np.pi * np.arange(429) / 428)
    sizes = _SampleMatrix(samples).leading(40)[0]
    dense = scipy.linalg.svdvals(scipy.linalg.hankel(samples[:215], samples[214:]))
    assert_allclose(sizes[:29], dense[:29], rtol=1e-4)
    assert sizes[0] == pytest.approx(8.34, rel=0.1)


@pytest.mark.parametrize("count", [429, 4001, 100_000])
def test_bessel_samples(count):
    x = np.linspace(0, 1, count)
    s = fit_samples(j0(100 * np.pi * x), x[1], tol=1e-10)
    assert len(s) <= 26 and s(x).dtype == float
    assert np.abs(s(x) - j0(100 * np.pi * x)).max() <= s.error <= 1e-10


@pytest.mark.exhaustive
def test_a_million_samples():
    test_bessel_samples(10**6)


@pytest.mark.parametrize("count", [8, 9, 30, 500])
@pytest.mark.parametrize("size", [{"tol": 1e-9}, {"terms": 3}])
def test_exact_terms_are_recovered(count, size):
    rates, weights, t = (
        np.array([-0.1, 0.3 + 2j, 1 - 1j]),
        np.array([1, 2j, 3]),
        np.linspace(0, 5, count),
    )
    s = fit_samples(np.exp(-np.outer(t, rates)) @ weights, t[1], start=7, **size)
    assert_allclose(s.exponents, rates, atol=1e-7)
    assert_allclose(s.weights, weights, atol=1e-7)
    assert s.origin == 7 and s.interval == pytest.approx((7, 12))


def test_few_samples():
    assert len(fit_samples(np.exp(-0.3 * np.arange(20)).round(2), 1, tol=0.02)) == 1
    assert fit_samples([1, 3], 1, tol=1e-12).exponents == pytest.approx([-np.log(3)])
    assert len(fit_samples(0.9 ** np.arange(4) + 0.5 ** np.arange(4), 1, tol=1e-12)) == 2


@pytest.mark.parametrize("terms", [1, 2, 3, 4, 5, 6, 15])
def test_terms_is_never_exceeded(terms):
    values = np.random.default_rng(terms).standard_normal(30) + 5 * (-0.9) ** np.arange(30)
    assert len(fit_samples(values, 1, terms=terms)) <= terms


def test_the_rounding_of_distant_times_counts():
    values, times = np.cos(0.3 * np.arange(100)), 1.7e9 + 1e-3 * np.arange(100)
    with pytest.raises(AccuracyError, match="counting from 0"):
        fit_samples(values, 1e-3, start=1.7e9, tol=1e-10)
    s = fit_samples(values, 1e-3, start=1.7e9, tol=1e-4)
    assert np.abs(s(times) - values).max() <= s.error


def test_sixty_waves():
    rng, t = np.random.default_rng(0), np.arange(3000.0)
    values = np.cos(np.outer(t, rng.uniform(0.1, 3, 60)) + rng.random(60)).sum(axis=1)
    s = fit_samples(values, 1, tol=1e-8)
    assert len(s) == 120 and np.abs(s(t) - values).max() <= s.error <= 1e-8


@pytest.mark.parametrize("count", [40, 300, 5000])
def test_noise_is_not_fitted_and_its_level_is_named(count):
    t, values = noisy(count)
    with pytest.raises(AccuracyError, match=r"noise.*3 terms reach") as refusal:
        fit_samples(values, t[1], tol=1e-5)
    least = float(str(refusal.value).split()[-1])
    s = fit_samples(values, t[1], tol=least)
    assert 1e-3 < least < 7e-3 and len(s) == 3 and np.abs(s(t) - values).max() <= s.error <= least


def test_on_noisy_data_the_fit_is_that_of_least_squares():
    t, values = noisy(2000)
    best = curve_fit(ringing, t, values, [2, 1, 0.2, 3, 1, 0])[0]
    assert_allclose(fit_samples(values, t[1], terms=3)(t), ringing(t, *best), atol=2e-6)


@pytest.mark.parametrize(
    "values",
    [
        [0] * 9,
        [5] * 9,
        [1, -1] * 9,
        [1] + [0] * 19,
        [0] * 19 + [1],
        range(20),
        3.0 ** np.arange(20) / 1e9,
    ],
    ids=["zero", "constant", "alternating", "first", "last", "line", "growth"],
)
def test_degenerate_sequences(values):
    s = fit_samples(values, 2, tol=1e-8)
    assert np.abs(s(2.0 * np.arange(len(values))) - values).max() <= s.error <= 1e-8 and len(s) <= 4


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_scales_and_read_only_input(scale):
    values = (scale * ringing(np.arange(200) * 0.05))[::2]
    values.flags.writeable = False
    s = fit_samples(values, 1e-50, tol=1e-9 * scale)
    assert_allclose(s.exponents * 1e-49, [0.2 + 3j, 0.2 - 3j, 1], rtol=1e-7)


def test_the_global_random_state_plays_no_part():
    t, values = noisy(1000)
    results = []
    for seed in 1, 2:
        np.random.seed(seed)  # noqa: NPY002
        results.append(fit_samples(values, t[1], terms=3).exponents)
    assert_array_equal(*results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": [1]}, "from 2 to"),
        ({"values": np.broadcast_to(1.0, 10**8)}, "thin them out"),
        ({"values": [1, np.nan, 2]}, r"values\[1\] is nan"),
        ({"values": np.ones((4, 4))}, "one-dimensional"),
        ({"start": 1e20}, "count them from 0"),
        ({"step": -1}, "step must be positive"),
        ({"tol": None, "terms": 6}, "needs 12 samples"),
        ({"tol": 1e-18}, "rounding errors are larger"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fit_samples(**{"values": 0.9 ** np.arange(10), "step": 1, "tol": 1e-8} | options)


@pytest.mark.parametrize("count", [60, 3000])
def test_uneven_times(count):
    t = 2 + np.sort(np.random.default_rng(0).uniform(0, 4, count))
    waves = np.exp(-np.outer(t - 2, [0.2 - 9j, 1 + 2j, 6])) @ [1, 2j, 1]
    for values, terms in (waves, 3), (waves.real, 5), (1 / t, 6):
        s = fit_samples(values, times=t, tol=1e-9)
        assert len(s) <= terms and abs(s(t) - values).max() <= s.error <= 1e-9
    noisy = waves.real + 1e-3 * np.random.default_rng(1).standard_normal(count)
    assert abs(fit_samples(noisy, times=t, terms=5)(t) - waves.real).max() < 2e-3
    with pytest.raises(AccuracyError, match="noise"):
        fit_samples(noisy, times=t, tol=1e-6)
    with pytest.raises(ValueError, match="times must rise"):
        fit_samples(noisy, times=t[::-1], tol=1e-6)
