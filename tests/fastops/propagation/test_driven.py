import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from reference import as_dense, element_mass, free_particle, random_band
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import aslinearoperator
from scipy.special import erf

from approximants import AccuracyError
from fastops import evolve

SX, SY, SZ = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
UP = np.array([1, 0])


def run(*arguments, **options):
    reports = []
    return evolve(*arguments, report=reports.append, **options), reports[0]


def rotating_field(rate):
    return [0.7 * SZ, (SX, lambda t: np.cos(rate * t)), [SY, lambda t: np.sin(rate * t)]]


def in_rotating_field(rate, t):
    return expm(-0.5j * rate * t * SZ) @ expm(-1j * t * ((0.7 - rate / 2) * SZ + SX)) @ UP


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
def test_a_rotating_field_against_its_closed_form(tol):
    times = [5, -1, 0, 2.5]
    result, report = run(rotating_field(3), UP, times, tol=tol)
    errors = norm(result - [in_rotating_field(3, t) for t in times], axis=1)
    assert errors.max() <= report.error_bound <= tol
    assert_allclose(norm(result, axis=1), 1, rtol=1e-12)


def test_the_order_is_four():
    steps = [run(rotating_field(3), UP, 5, tol=tol)[1].steps for tol in (1e-5, 1e-9)]
    assert 8 < steps[1] / steps[0] < 12


@pytest.mark.parametrize(
    "kind", ["chebyshev", "rational", "diagonalise", "dense", "matrix-free", "mass"]
)
def test_every_method_against_an_ode_solver(kind):
    size = 60
    H0, H1 = (
        random_band(size, 1),
        random_band(size, 59 if kind == "dense" else 2, is_complex=True) / 4,
    )
    mass = element_mass(size) if kind == "mass" else None
    inverse = np.eye(size) if mass is None else np.linalg.inv(as_dense(mass))
    states = np.random.default_rng(0).standard_normal((size, 2)) + 0j

    def slope(t, y):
        return -1j * inverse @ (H0 @ y + np.sin(2 * t) * (H1 @ y))

    drive = {"dense": as_dense, "matrix-free": aslinearoperator}.get(kind, lambda H: H)(H1)
    method = kind if kind in ("chebyshev", "rational", "diagonalise") else "auto"
    result, report = run(
        [H0, (drive, lambda t: np.sin(2 * t))], states, [0.5, 1], tol=1e-6, method=method, mass=mass
    )
    assert method in ("auto", report.method)
    for k, state in enumerate(states.T):
        ode = solve_ivp(slope, (0, 1), state, "DOP853", [0.5, 1], rtol=1e-11, atol=1e-12)
        assert norm(result[..., k] - ode.y.T, axis=1).max() <= report.error_bound * norm(state)


def test_a_stiff_grid_is_driven_on_a_window():
    # Terms that commute give an exact answer, and the time of each step still costs its solves.
    x, step = np.linspace(-30, 30, 2**15 - 1, retstep=True)
    H, evolved = free_particle(len(x), 0.5 / step**2)
    state = np.exp(-(x**2) / 2 + 1j * x)
    result, report = run([H, (H, lambda t: t)], state, 1.0, tol=1e-6)
    assert norm(result - evolved(state, 1.5)) <= 1e-6 * norm(state)
    assert report.method == "rational" and report.window[1] < 1e4


@pytest.mark.parametrize(
    "edges", [(0.3, 0.7), (1e-3, 0.999), (0.5, 1), np.linspace(0.01, 0.99, 30)]
)
def test_square_pulses(edges):
    expected = UP
    for i, (start, end) in enumerate(itertools.pairwise([0, *edges, 1])):
        expected = expm(-1j * (end - start) * (2 * SZ + 5 * (i % 2) * SX)) @ expected
    result = evolve([2 * SZ, (5 * SX, lambda t: np.searchsorted(edges, t) % 2)], UP, 1)
    assert norm(result - expected) <= 1e-10


@pytest.mark.parametrize(("method", "steps"), [("auto", 20_000), ("diagonalise", 1500)])
def test_the_rounding_of_many_equal_steps_stays_within_the_bound(method, steps):
    result, report = run([(SX, np.cos)], UP, 10, tol=2e-11, max_step=10 / steps, method=method)
    assert norm(result - expm(-1j * np.sin(10) * SX) @ UP) <= report.error_bound


def test_steps_grow_again_after_a_jump_and_after_nearly_equal_times():
    H0, H1 = as_dense(random_band(16, 15)), as_dense(random_band(16, 15, seed=1))
    terms, state = [H0, (H1, lambda t: np.ones(1) if 1 < t < 2 else 0)], np.eye(16)[0]
    result, report = run(terms, state, [5e-324, 0.3, 0.1 + 0.2, 3], max_step=np.inf)
    expected = expm(-1j * H0) @ expm(-1j * (H0 + H1)) @ expm(-1j * H0) @ state
    assert norm(result[-1] - expected) <= 1e-10 and report.steps < 40


def test_a_train_of_pulses_that_are_narrower_than_the_first_survey():
    result = evolve([(SX, lambda t: 10.0 * (t % 1 < 0.01))], UP, 100, tol=1e-6)
    assert norm(result - expm(-10j * SX) @ UP) <= 1e-6


def test_a_pulse_that_any_sample_has_hit_is_not_lost():
    found = 0
    for start in np.linspace(3.5, 3.6, 12):
        hits = []

        def pulse(t, start=start, hits=hits):
            if start <= t < start + 5e-5:
                hits.append(t)
                return 2e4
            return 0

        result = evolve([(SX, pulse)], UP, 10, tol=1e-6)
        assert norm(result - expm(-1j * bool(hits) * SX) @ UP) <= 1e-6
        found += bool(hits)
    assert 3 < found < 12


def boxes(edges, takes_arrays):
    """Pulses that each turn the spin by pi / 4."""
    starts, ends = np.transpose(edges)
    heights = np.pi / 4 / (ends - starts)
    pulses = np.transpose([starts, ends, heights]).tolist()

    def on_floats(t):
        for start, end, height in pulses:
            if start <= t < end:
                return height
        return 0

    def on_arrays(t):
        return sum(h * ((a <= t) & (t < b)) for a, b, h in zip(starts, ends, heights, strict=True))

    return on_arrays if takes_arrays else on_floats


@pytest.mark.parametrize("takes_arrays", [False, True])
def test_a_second_pulse_after_a_long_wait(takes_arrays):
    def f(t):
        if takes_arrays:
            return np.pi / 40 * ((t < 10) | ((t > 5e4) & (t < 5e4 + 20)))
        return np.pi / 40 if t < 10 or 5e4 < t < 5e4 + 20 else 0

    assert norm(evolve([(SX, f)], UP, 1e5) - np.array([-1, -1j]) / np.sqrt(2)) <= 1e-10


@pytest.mark.parametrize(
    ("edges", "takes_arrays", "times"),
    [
        ([(0.61803, 0.61804)], False, [1]),
        ([(0.618034, 0.618035)], True, [1]),
        ([(-0.618035, -0.618034)], True, [-1]),
        # The first of these is seen since it touches a time, and sets the spacing for the other.
        ([(0, 1e-6), (0.377, 0.377001)], False, [1]),
        ([(1 - 1e-7, 1), (0.377, 0.3770001)], True, [1]),
        ([(0.5, 0.5000001), (0.377, 0.3770001)], True, [0.5, 1]),
        # These share a cell of the survey.
        ([(0.30001, 0.300012), (0.30005, 0.300052), (0.30007, 0.300075)], True, [1]),
    ],
)
def test_narrow_pulses_are_found(edges, takes_arrays, times):
    result = evolve([(SX, boxes(edges, takes_arrays))], UP, times, tol=1e-6)[-1]
    assert norm(result - expm(-0.25j * np.pi * len(edges) * times[-1] * SX) @ UP) <= 1e-6


def test_a_narrow_pulse_on_a_smooth_drive_beside_another_function():
    def f(t):
        return np.cos(t) + 1e3 * np.exp(-(((t - 6.1234) / 2e-5) ** 2))

    result = evolve([(SX, lambda t: 1 if t > 3 else 0), (SX, f)], UP, 10, tol=1e-8)
    assert norm(result - expm(-1j * (7 + np.sin(10) + 0.02 * np.sqrt(np.pi)) * SX) @ UP) <= 1e-8


def test_functions_that_give_other_values_on_arrays_are_called_with_floats():
    cut_short = np.vectorize(lambda t: 0.5 if 0.3 < t < 0.30002 else 0)
    for f in cut_short, lambda t: cut_short(t) * 1:
        result = evolve([(1e5 * SX, f)], UP, 1, tol=1e-6)
        assert norm(result - expm(-1j * SX) @ UP) <= 1e-6
    result = evolve([(SX, lambda t: t / np.max(t + 1))], UP, 1, tol=1e-8)
    assert norm(result - expm(-1j * (1 - np.log(2)) * SX) @ UP) <= 1e-8


def test_pulses_too_narrow_for_any_survey_are_refused_with_a_remedy_that_works():
    middle = 0.5 + 0.5 / (4099 * 251)  # One point of the first survey lies at 0.5.
    f = boxes([(0.5 - 1e-9, 0.5 + 1e-9), (middle, middle + 2e-9)], True)
    with pytest.raises(AccuracyError, match=r"pulse at t=0\.5.*list a time within each pulse"):
        evolve([(SX, f)], UP, 1, tol=1e-5)
    result = evolve([(SX, f)], UP, [0.5, middle + 1e-9, 1], tol=1e-5, max_step=1)
    assert norm(result[-1] - [0, -1j]) <= 1e-5


def rotated(angle):
    return [np.cos(angle), -1j * np.sin(angle)]


def test_a_pulse_of_integers_gets_the_full_search():
    terms = [(SX, lambda t: 4 * ((t > 61234.567) & (t < 61234.817)))]
    assert_allclose(evolve(terms, UP, 1e5, tol=1e-8), rotated(1), 0, 1e-8)


@pytest.mark.parametrize("c", [1.3, 5, 7.77])
@pytest.mark.parametrize(
    ("f", "integral"),
    [
        (lambda t, c: t if t < c else 0.0, lambda c: c**2 / 2),
        (lambda t, c: t % c, lambda c: (10 // c * c**2 + (10 % c) ** 2) / 2),
        (lambda t, c: (t > c) * np.exp(c - t), lambda c: 1 - np.exp(c - 10)),
        (lambda t, c: np.sign(c - t) * np.cos(t), lambda c: 2 * np.sin(c) - np.sin(10)),
    ],
)
def test_a_jump_on_a_slope_is_no_pulse(f, integral, c):
    state = evolve([(SX, lambda t: f(t, c))], UP, 10, tol=1e-8)
    assert_allclose(state, rotated(integral(c)), 0, 1e-8)


def test_many_times_do_not_hide_a_pulse_beside_one():
    terms = [(SX, lambda t: 1e3 * np.exp(-((1e3 * t - 8) ** 2)))]
    with pytest.raises(AccuracyError, match="has a pulse"):
        evolve(terms, UP, np.linspace(0, 1e5, 1001), tol=1e-8)


def test_a_fine_table():
    knots = np.linspace(0, 1, 2000)
    values = np.sin(knots)
    result = evolve([(SX, lambda t: np.interp(t, knots, values))], UP, 1, tol=1e-9)
    assert norm(result - expm(-1j * np.trapezoid(values, knots) * SX) @ UP) <= 1e-9


def test_kinks():
    knots, values = np.linspace(0, 2, 21), np.random.default_rng(0).standard_normal(21)
    result = evolve([(SX, lambda t: np.interp(t, knots, values))], UP, 2)
    assert norm(result - expm(-1j * np.trapezoid(values, knots) * SX) @ UP) <= 1e-10


@pytest.mark.parametrize(("width", "max_step"), [(0.02, None), (1e-3, 0.02)])
def test_a_short_pulse_in_a_long_wait_is_not_missed(width, max_step):
    def pulse(t):
        return np.exp(-(((t - 61.7) / width) ** 2)) / width

    result = evolve([(SX, pulse)], UP, [61.7 + width, 100], tol=1e-8, max_step=max_step)
    for row, area in zip(result, np.sqrt(np.pi) * np.array([(1 + erf(1)) / 2, 1]), strict=True):
        assert norm(row - expm(-1j * area * SX) @ UP) <= 1e-8


def test_steps_that_are_whole_periods_of_a_fast_frequency_are_not_trusted():
    gap, times = 800 * np.pi, np.linspace(0, 1, 51)

    def slope(t, y):  # in the frame that turns with the gap
        return -1j * t * np.exp([1j * gap * t, -1j * gap * t]) * y[::-1]

    ode = solve_ivp(slope, (0, 1), UP + 0j, "DOP853", rtol=1e-9, atol=1e-10, max_step=1e-3)
    assert (
        norm(evolve([gap / 2 * SZ, (SX, lambda t: t)], UP, times, tol=1e-5)[-1] - ode.y[:, -1])
        < 1e-5
    )


def test_constant_terms_observables_and_progress(capsys):
    terms = [scipy.sparse.csr_array(SX), SX]
    spins = evolve(terms, UP, [0.3, -1], observables=SZ, progress=True)
    assert_allclose(spins, np.cos([1.2, 4]), atol=1e-9)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("H", "options", "kind", "message"),
    [
        ([SZ, (SX, lambda t: np.exp(1j * t))], {}, ValueError, r"function of H\[1\] must be real"),
        ([SZ, (SX, lambda t: np.nan)], {}, ValueError, "real and finite, but at t="),
        ([SZ, (SX, lambda t: [t, t])], {}, ValueError, "must return one number"),
        ([SZ, (np.cos, SX)], {}, TypeError, "in that order"),
        ([SZ, (SX, 0.5)], {}, TypeError, "function of t"),
        ([SZ, SX, np.cos], {}, TypeError, r"must be a list \[H0, \(H1, f1\)"),
        ([SZ, (1j * SX, np.cos)], {}, ValueError, r"H\[1\] must be Hermitian"),
        ([SZ, (np.eye(3), np.cos)], {}, ValueError, r"must have the 2 rows of H\[0\]"),
        ([SZ, (SX, np.cos)], {"spectrum": (-2, 2)}, ValueError, "takes no spectrum"),
        ([SZ, (SX, np.cos)], {"max_step": 1e-9}, ValueError, "more than the limit"),
        ([SZ, (SX, np.cos)], {"tol": 1e-17}, AccuracyError, "alone needs"),
        ([SZ, (SX, lambda t: 1 + 1e-6 * np.sin(1e15 * t))], {}, AccuracyError, "too noisy"),
        (
            [SZ, (SX, lambda t: 1 / (t - 0.5000001) ** 2)],
            {"tol": 1e-5},
            AccuracyError,
            "H is finite there",
        ),
    ],
)
def test_refusals(H, options, kind, message):
    with pytest.raises(kind, match=message):
        evolve(H, UP, [1], **options)
