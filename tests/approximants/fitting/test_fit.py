import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from approximants import AccuracyError, best_power, fit


def dirichlet(n):
    def kernel(x):
        x = x - np.round(x)
        return np.sinc((2 * n + 1) * x) / np.sinc(x)

    return kernel


def measured(s, f):
    a, b = s.interval
    graded = (b - a) * np.geomspace(1e-25, 1, 3000)
    x = np.clip(np.concatenate([np.linspace(a, b, 30_011), a + graded, b - graded]), a, b)
    return (np.abs(s(x) - f(x)) / (np.abs(f(x)) if s.relative else 1)).max()


@pytest.mark.parametrize(
    ("f", "end", "tol", "most"),
    [
        (lambda x: special.j0(100 * np.pi * x), 1, 1e-10, 26),  # The paper has 28,
        (dirichlet(50), 1, 2e-8, 40),  # 44
        (dirichlet(200), 1, 2e-8, 50),  # and 50.
        (lambda x: np.exp(-x * x), 12, 1e-10, 12),
    ],
)
def test_the_published_lengths(f, end, tol, most):
    s = fit(f, (0, end), tol=tol)
    assert len(s) <= most and measured(s, f) <= s.error <= tol
    assert s(np.linspace(0, end, 5)).dtype == float


FUNCTIONS = {
    "two peaks": (lambda t: np.exp(-t) + 0.5 * np.exp(-((t - 8) ** 2)), 0, 16),
    "narrow": (lambda x: np.exp(-((x * 1e6) ** 2)), 0, 1),
    "narrow and odd": (lambda x: 1e9 * x * np.exp(-((x * 1e9) ** 2)), 0, 1),
    "line": (lambda x: x, 0, 1),
    "quintic": (lambda x: x**5, -1, 1),
    "double exponent": (lambda x: (1 + x) * np.exp(-x), 0, 50),
    "root": (np.sqrt, 0, 1),
    "logarithm": (np.log, 1e-10, 1),
    "fast waves": (lambda x: special.j0(3000 * x), 0, 1),
    "chirp": (lambda x: np.exp(1j * x * x), 0, 10),
    "runge": (lambda x: 1 / (1 + 25 * x * x), -1, 1),
    "step": (lambda x: np.tanh(20 * x), -1, 1),
    "growth": (lambda x: 1 / (1.001 - x) / 1000, 0, 1),
    "far from 0": (lambda x: np.sin(x) / (x - 999_999), 1e6, 1e6 + 10),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_tol_holds_between_the_samples(name, tol):
    f, a, b = FUNCTIONS[name]
    s = fit(f, (a, b), tol=tol)
    assert measured(s, f) <= s.error <= tol and s.interval == (a, b)
    assert np.iscomplexobj(s(a)) == (name == "chirp")


@pytest.mark.parametrize("name", ["line", "quintic", "double exponent"])
def test_terms_that_would_cancel_are_spread_out(name):
    f, a, b = FUNCTIONS[name]
    s = fit(f, (a, b), tol=2e-13)
    assert measured(s, f) <= s.error <= 2e-13


def test_a_relative_fit_over_twelve_decades_is_nearly_the_best_sum():
    s = fit(lambda x: x**-0.5, (1e-12, 1), tol=1e-8, relative=True)
    assert measured(s, lambda x: x**-0.5) <= s.error <= 1e-8
    assert len(s) <= len(best_power(0.5, (1e-12, 1), tol=1e-8, relative=True)) + 2


@settings(max_examples=15)
@given(st.integers(-100, 100), st.integers(-100, 100), st.floats(-50, 50))
def test_any_scale(decades, amplitude, shift):
    def f(x):
        return 10.0**amplitude * special.j0(x / 10.0**decades - shift)

    s = fit(f, np.array([shift, shift + 30]) * 10.0**decades, tol=10.0 ** (amplitude - 8))
    assert measured(s, f) <= s.error <= 10.0 ** (amplitude - 8) and len(s) <= 14


def test_more_terms_are_better_until_rounding():
    sums = [fit(special.j0, (0, 100), terms=terms) for terms in (1, 6, 13, 20, 60)]
    assert [len(s) for s in sums[:4]] == [1, 6, 13, 20] and len(sums[4]) < 40
    errors = [measured(s, special.j0) for s in sums]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-13
    assert all(error <= s.error for error, s in zip(errors, sums, strict=True))


def test_a_function_that_sums_over_its_argument_is_not_taken_for_a_constant():
    s = fit(lambda x: np.sum([np.exp(-k * x) for k in (1, 2, 3)]), (0, 1), tol=1e-10)
    assert s.exponents == pytest.approx([1, 2, 3])


@pytest.mark.parametrize(
    ("f", "interval", "tol"),
    [
        (lambda x: np.exp(1e18 * x), (-1, 0), 1e-10),
        (lambda x: np.log(-x), (-1, -1e-20), 1e-6),
        (lambda x: np.sqrt(1 - x), (0, 1), 1e-4),
        (lambda x: np.sqrt(x - 1e6), (1e6, 1e6 + 1), 1e-4),
        (lambda x: np.exp(-(((x - 0.3) / 0.01) ** 2)), (0, 1), 1e-6),
    ],
)
def test_detail_away_from_zero(f, interval, tol):
    s = fit(f, interval, tol=tol)
    assert measured(s, f) <= s.error <= tol


def test_the_floats_next_to_an_end_are_measured():
    try:
        s = fit(lambda x: (x - 1) ** 0.25, (1, 2), tol=1e-6)
    except AccuracyError as refusal:
        s = fit(lambda x: (x - 1) ** 0.25, (1, 2), tol=float(str(refusal).split()[-1]))
    x = 1 + np.arange(500) * 2.0**-52
    assert np.abs(s(x) - (x - 1) ** 0.25).max() <= s.error < 1e-3


def test_spare_terms_lessen_cancellation():
    assert measured(fit(lambda x: x * x, (0, 1), terms=25), lambda x: x * x) < 1e-13


def test_exact_sums_are_recovered():
    assert len(fit(lambda x: 0, (0, 1), tol=1e-9)) == len(fit(lambda x: 0, (0, 1), terms=3)) == 0
    assert fit(lambda x: 3, (0, 1), tol=1e-12).weights == pytest.approx([3])
    s = fit(lambda x: math.exp(2 * x) + math.cos(5 * x), (1, 2), tol=1e-10)  # It takes only floats.
    assert s.exponents == pytest.approx([-2, 5j, -5j], abs=1e-8) and s.origin == 1


@pytest.mark.parametrize(
    ("f", "tol", "message"),
    [
        (special.j0, 1e-17, "rounding errors are larger"),
        (lambda x: np.cos(x).astype(np.float32), 1e-9, "f is noisy"),
        (lambda x: np.abs(x - 1.234), 1e-8, "kinks|not smooth"),
    ],
)
def test_a_refusal_names_a_tol_that_works(f, tol, message):
    with pytest.raises(AccuracyError, match=message) as refusal:
        fit(f, (0, 9), tol=tol)
    least = float(str(refusal.value).split()[-1])
    assert measured(fit(f, (0, 9), tol=least), f) <= least < 0.1


def spiked(place, width, height=1.0):
    return lambda x: np.exp(-x) + height * np.exp(-(((x - place) / width) ** 2))


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(
    ("f", "near"),
    [
        (spiked(0.31234567, 1e-7), "0.312345"),
        (spiked(0.31234567, 1e-7, 3e-8), "0.312345"),  # The probes meet only its foot.
        (spiked(0.31234567, 1e-4), "0.312"),
        (spiked(1.2345678e-5, 1e-9), "1.234"),
        (spiked(1 - 1.2345678e-5, 1e-9), "0.99998"),
        (spiked(0.37, 1e-13), "0.37"),
        (lambda x: np.exp(-x) + 1j * (abs(x - 0.71234567) < 5e-7), "0.71234"),
        (lambda x: math.exp(-x) + (abs(x - 0.71234567) < 4e-6), "0.7123"),
    ],
)
def test_a_narrow_spike_is_named(f, near, relative):
    with pytest.raises(AccuracyError, match=f"near {near}.*split the interval there"):
        fit(f, (0, 1), tol=1e-8, relative=relative)


def test_a_narrow_feature_sets_the_width_of_the_search():
    def echo(x):
        return 1.0 * (abs(x - 0.71234567) < 1.5e-7)

    assert len(fit(echo, (0, 1), tol=1e-8)) == 0  # Alone, it is below the limit.
    with pytest.raises(AccuracyError, match=r"spike near 0\.712345"):
        fit(lambda x: np.exp(-((x / 3e-7) ** 2)) + echo(x), (0, 1), tol=1e-8)


def test_the_error_holds_a_spike_that_tol_allows():
    f = spiked(0.31234567, 2e-7, 1e-9)
    for s in fit(f, (0, 1), tol=1e-8), fit(f, (0, 1), terms=1):
        assert abs(s(0.31234567) - f(0.31234567)) <= s.error < 2e-9


def test_a_spike_at_an_end_of_each_half_is_fitted():
    f = spiked(0.31234567, 1e-6)
    for interval in (0, 0.31234567), (0.31234567, 1):
        s = fit(f, interval, tol=1e-7)
        assert measured(s, f) <= s.error <= 1e-7


def test_the_pieces_between_jumps_are_fitted():
    def f(x):
        return np.exp(-x) + (abs(x - 0.3123456) < 1e-4)

    with pytest.raises(AccuracyError, match=r"near 0\.312246.*gap around any jump"):
        fit(f, (0, 1), tol=1e-8)
    for interval in (0, 0.312245), (0.312247, 0.312445), (0.312447, 1):
        assert measured(fit(f, interval, tol=1e-8), f) <= 1e-8


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sin(x - 0.3) / (x - 0.3),
        lambda x: math.sin(x - 0.3) / (x - 0.3),
        lambda x: x / (np.exp(x) - 1),
        lambda x: (1 - np.cos(x)) / x**2,
        lambda x: np.where(x == 0, 0.5, (1 - np.cos(x)) / x**2),
    ],
)
def test_a_removable_singularity_is_no_spike(f):
    s = fit(f, (-5, 7), tol=1e-8)
    assert s(0.3001) == pytest.approx(float(f(0.3001)), abs=1e-8)
    with pytest.raises(AccuracyError, match=r"spike near 0\.31"):
        fit(lambda x: f(x) + (abs(x - 0.31234) < 5e-5), (-5, 7), tol=1e-8)


def test_a_costly_function_gets_fewer_probes(monkeypatch):
    counts = []

    def f(x):
        counts.append(len(x))
        return np.cos(x)

    full, calls = fit(f, (0, 9), tol=1e-9), sum(counts)
    monkeypatch.setattr(time, "thread_time", lambda: 1e-5 * sum(counts))
    short = fit(f, (0, 9), tol=1e-9)
    assert sum(counts) - calls < 100_000 < 10**6 < calls
    assert short.exponents.tolist() == full.exponents.tolist()


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"f": [1, 2]}, TypeError, "use fit_samples"),
        ({"f": np.log}, ValueError, "at 0 it is -inf"),
        ({"f": lambda x: np.exp(1e4 * x) * (x < 0)}, ValueError, "is nan.*write np.where"),
        (
            {"f": lambda x: (1 - np.cos(x - 0.3**0.5)) / (x - 0.3**0.5) ** 2},
            AccuracyError,
            "cancel",
        ),
        ({"f": lambda x: np.ones(3)}, ValueError, "a value for each"),
        ({"f": lambda x: np.sign(x - 0.3)}, AccuracyError, "not smooth near 0.3"),
        ({"f": lambda x: x - 0.3, "relative": True}, AccuracyError, "relative=False"),
        ({"f": lambda x: (x * (1 - x)) ** 0.5, "tol": 1e-3}, AccuracyError, "fit each half"),
        ({"f": lambda x: (x - 0.3) ** 2, "relative": True}, AccuracyError, "relative=False"),
        ({"f": lambda x: (x - 0.3) * np.exp(1j * x), "relative": True}, AccuracyError, "vanishes"),
        ({"interval": (0, np.inf)}, ValueError, "must have a length"),
        ({"interval": (1, 1)}, ValueError, "must have a length"),
        ({"interval": (1, 0)}, ValueError, "reversed"),
        ({"terms": 3}, ValueError, "exactly one"),
        ({"terms": 301, "tol": None}, ValueError, "limit of 300"),
    ],
)
def test_refusals(options, kind, message):
    with pytest.raises(kind, match=message):
        fit(**{"f": np.cos, "interval": (0, 1), "tol": 1e-8} | options)
