"""`fit_samples` with `terms=`: least squares on noisy samples, the maximum norm on exact ones."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from approximants import fit_samples, load


def residuals(t, values, rates):
    """Of the best weights. For real values, a complex rate stands for a pair."""
    columns = np.exp(-rates * (t[:, None] - np.where(rates.real < 0, t[-1], t[0])))
    if values.dtype.kind != "c":
        columns = np.hstack([columns.real, columns.imag[:, rates.imag != 0]])
    return values - columns @ np.linalg.lstsq(columns, values, 1e-10)[0]


def by_scipy(t, values, rates):
    """The sum of squares and the rates at the minimum next to these, within the manual's limits."""
    rates, span = np.asarray(rates, complex), t[-1] - t[0]
    waves = (rates.imag != 0) | (values.dtype.kind == "c")
    highest = np.pi / np.median(np.diff(t))

    def unpack(numbers):
        found = np.maximum(numbers[: len(rates)], -300 / span).astype(complex)
        found.imag[waves] = np.clip(numbers[len(rates) :], -highest, highest)
        return found

    start = np.append(rates.real, rates.imag[waves])
    found = least_squares(
        lambda numbers: residuals(t, values, unpack(numbers)).view(float),
        start,
        method="lm",
        x_scale=np.abs(start) + 1 / span,
        ftol=1e-13,
        xtol=1e-13,
        max_nfev=60 * len(start),
    )
    return 2 * found.cost, unpack(found.x)


def random_rates(rng, t, terms, is_real, share):
    """Each is a wave with the chance `share`."""
    slowest, highest, rates = 1 / t[-1], np.pi / np.median(np.diff(t)), []
    while terms:
        is_wave = rng.random() < share and (terms > 1 or not is_real)
        rate = np.exp(rng.uniform(np.log(slowest / 2), np.log(0.7 / t[1:3].mean())))
        if is_wave:
            frequency = np.exp(rng.uniform(np.log(2 * slowest), np.log(0.9 * highest)))
            rate = min(rate, frequency) * rng.random() + 1j * frequency * rng.choice([-1, 1])
        rates.append(rate * (-min(1, 3 * slowest / abs(rate)) if rng.random() < 0.05 else 1))
        terms -= 1 + (is_wave and is_real)
    return np.array(rates, complex)


def random_problem(seed):
    """Times, whether they are even, values, the number of terms to fit, and the true rates."""
    rng = np.random.default_rng(seed)
    terms, is_real = rng.integers(1, 6), rng.random() < 0.75
    count = 2 * terms + int(np.exp(rng.uniform(np.log(4), np.log(6000 if seed % 8 == 0 else 300))))
    grids = (
        np.arange(count) * (1 / (count - 1)),
        np.sort(rng.random(count)),
        np.geomspace(1e-3, 1, count),
    )
    t = grids[kind := rng.choice(3, p=[0.6, 0.25, 0.15])]
    t = t - t[0]
    rates = random_rates(rng, t, max(terms + rng.integers(-1, 2), 1), is_real, rng.choice([0, 0.5]))
    weights = rng.uniform(0.2, 1, len(rates)) * np.exp(rng.choice([0, 7j]) * rng.random(len(rates)))
    values = np.exp(-np.outer(t, rates)) @ weights
    noise = 10 ** rng.uniform(-4, -0.7) * np.abs(values).max()
    values = values + noise * rng.standard_normal(2 * count).view(complex)
    return t, kind == 0, values.real if is_real else values, terms, rates


def by_many_starts(seed, starts):
    t, _, values, terms, rates = random_problem(seed)
    rng, is_real = np.random.default_rng([seed, 1]), values.dtype.kind != "c"
    guesses = [random_rates(rng, t, terms, is_real, n % 3 / 3) for n in range(starts)]
    guesses += [rates] * int(len(rates) + is_real * np.count_nonzero(rates.imag) <= terms)
    return min(by_scipy(t, values, guess)[0] for guess in guesses)


def excess(seed, least):
    """Of our sum of squares over the least, in variances of the noise."""
    t, is_even, values, terms, _ = random_problem(seed)
    s = fit_samples(values, **{"step": t[1]} if is_even else {"times": t}, terms=terms)
    assert s.norm == "squares" and len(s) <= terms and np.abs(s(t) - values).max() <= s.error
    return (np.sum(np.abs(s(t) - values) ** 2) / least - 1) * (len(t) - 2 * terms)


@pytest.mark.parametrize("seed", range(1, 8))
def test_no_start_of_scipys_ends_lower(seed):
    assert excess(seed, by_many_starts(seed, 4)) < 1e-3


@pytest.mark.exhaustive
def test_hardly_any_of_many_starts_ends_lower():
    excesses = np.array([excess(seed, by_many_starts(seed, 40)) for seed in range(400)])
    # What the search can miss is a spare term that follows the noise a little more closely.
    assert np.mean(excesses > 0.01) <= 0.005 and excesses.max() < 2


def lanczos(digits):
    """NIST's Statistical Reference Datasets have this sum of Lanczos (1956), rounded."""
    exact = np.exp(-np.outer(np.arange(24) / 20, [1, 3, 5])) @ [0.0951, 0.8607, 1.5576]
    return np.array([float(f"{value:.{digits - 1}e}") for value in exact])


@pytest.mark.parametrize("grid", [{"step": 0.05}, {"times": np.arange(24) / 20}])
@pytest.mark.parametrize(
    ("digits", "rates", "weights"),
    [  # NIST's certified values for Lanczos1 and Lanczos2
        (13, [1.0000000001, 3.0000000002, 5.0000000001], [0.095100000027, 0.86070000013, 1.5576]),
        (
            6,
            [1.0057332849, 3.0078283915, 5.00287981],
            [0.096251029939, 0.86424689056, 1.5529016879],
        ),
    ],
)
def test_certified_values(grid, digits, rates, weights):
    s = fit_samples(lanczos(digits), **grid, terms=3)
    assert s.norm == "squares"
    assert_allclose([s.exponents, s.weights], [rates, weights], rtol=0, atol=1e-7)


@pytest.mark.parametrize("terms", [1, 2])
def test_too_few_terms_for_noisy_samples(terms):
    s = fit_samples(lanczos(6), 0.05, terms=terms)
    assert_allclose(s.exponents, by_scipy(np.arange(24) / 20, lanczos(6), [2, 4][:terms])[1], 1e-6)


@pytest.mark.parametrize("count", [3, 4, 5, 7, 12, 39])
def test_a_handful_of_samples(count):
    t = np.arange(float(count))
    values = np.exp(-t / 3) + 0.01 * np.random.default_rng(count).standard_normal(count)
    s = fit_samples(values, 1, terms=1)
    assert s.norm == "squares"
    assert_allclose(s.exponents, by_scipy(t, values, [0.3])[1], rtol=1e-6)


@pytest.mark.parametrize("count", [7, 9, 12])
def test_a_few_precise_readings_of_a_longer_sum(count):
    t = np.linspace(0, 1, count)
    values = np.round(np.exp(-t) + np.exp(-6 * t), 5)
    s = fit_samples(values, t[1], terms=1)
    assert s.norm == "squares"
    assert_allclose(s.exponents, by_scipy(t, values, [2])[1], rtol=1e-6)


def test_few_exact_samples_of_a_close_fit():
    t = np.linspace(0, 10, 24)
    assert fit_samples(np.exp(-(t**2) / 4), t[1], terms=8).norm == "max"
    assert fit_samples([8, 4, 2, 1], 1, terms=1).norm == "max"


def test_counts_that_fall_to_zero():
    t = np.arange(200.0)
    counts = np.round(1000 * np.exp(-t) + 300 * np.exp(-t / 3))
    assert_allclose(fit_samples(counts, 1, terms=1).exponents, by_scipy(t, counts, [1])[1], 1e-5)


@pytest.mark.parametrize("count", [2700, 20_000])
def test_two_close_lifetimes_over_a_background(count):
    t = np.linspace(0, 75, count)
    mean = 2000 * np.exp(-t / 5) + 6500 * np.exp(-t / 2.8) + 5
    counts = np.random.default_rng(0).poisson(mean)
    s = fit_samples(counts, t[1], terms=2)
    assert_allclose(s.exponents, by_scipy(t, counts * 1.0, [0.2, 0.4])[1], rtol=1e-5)


@pytest.mark.parametrize("is_even", [True, False])
def test_a_faint_fast_wave_in_a_long_record(is_even):
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 30_000) if is_even else np.sort(rng.random(30_000))
    values = np.exp(-4 * t) + 0.01 * np.cos(25_000 * t) + 0.1 * rng.standard_normal(len(t))
    s = fit_samples(values, **{"step": t[1]} if is_even else {"times": t}, terms=3)
    assert_allclose(s.exponents[[0, 2]], by_scipy(t, values, [25_000j, 4])[1], rtol=1e-5)


@pytest.mark.exhaustive
def test_every_one_of_millions_of_samples_counts():
    t = np.linspace(0, 10, 2 * 10**6)
    values = np.exp(-t) + np.exp(-3 * t) + 0.1 * np.random.default_rng(0).standard_normal(len(t))
    s = fit_samples(values, t[1], terms=2)
    assert_allclose(s.exponents, by_scipy(t, values, [1, 3])[1], rtol=1e-5)


def test_times_over_many_decades():
    t = np.geomspace(1e-3, 1e25, 120)
    rates = np.array([1e-24, 1e-17, 1e-9, 0.1])
    values = np.exp(-np.outer(t, rates)).sum(axis=1)
    values += 0.01 * np.random.default_rng(0).standard_normal(len(t))
    s = fit_samples(values, times=t, terms=4)
    assert_allclose(s.exponents, rates, rtol=0.2)
    assert np.linalg.norm(s(t) - values) < np.linalg.norm(residuals(t, values, rates))


@pytest.mark.parametrize("sign", [1, -1])
def test_spare_terms_leave_an_origin_for_a_steep_signal(sign):
    t = np.arange(1000.0)
    values = np.exp(-t) + 1e-3 * np.random.default_rng(0).standard_normal(len(t))
    values[-1] += 0.01
    s = fit_samples(values[::sign], 1, terms=2)
    assert len(s) == 2 and s.error < 0.02 and np.abs(s.exponents - sign).min() < 0.02


@pytest.mark.parametrize("count", [16, 30, 500])
@pytest.mark.parametrize("kind", ["even", "graded", "float32"])
def test_exact_samples_keep_the_maximum_norm(count, kind):
    t = np.geomspace(1, 10, count) if kind == "graded" else np.linspace(1, 10, count)
    values = (1 / t).astype("f4" if kind == "float32" else float)
    grid = {"times": t} if kind == "graded" else {"step": t[1] - 1, "start": 1}
    s = fit_samples(values, **grid, terms=2)
    # Hackbusch (2019) has 8.752e-3 for the best two terms on all of [1, 10].
    assert s.norm == "max" and s.error < 1.1 * 8.752e-3


def test_the_norm_is_kept_and_shown(tmp_path):
    s = fit_samples(lanczos(6), 0.05, terms=3)
    s.save(tmp_path / "s.json")
    assert load(tmp_path / "s.json").norm == pickle.loads(pickle.dumps(s)).norm == "squares"
    assert "by least squares, absolute error" in repr(s)
    assert fit_samples(lanczos(6), 0.05, tol=1e-4).norm == "max"


@pytest.mark.parametrize("background", [1e6, 1e7, 1e8])
def test_noise_on_a_large_background(background):
    t = np.linspace(0, 10, 60)
    signal = np.exp(-t / 2) + np.exp(-2 * t) + np.random.default_rng(0).normal(0, 0.01, 60)
    assert fit_samples(signal + background, t[1], terms=3).norm == "squares"
