import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from reference import diagonalised_states, element_mass, free_particle, random_band, random_sparse
from scipy.sparse.linalg import aslinearoperator, splu

from approximants import AccuracyError
from fastops import evolve

METHODS = ["auto", "rational", "chebyshev", "diagonalise"]
FLIP = [[0, 1], [1, 0]]
X, STEP = np.linspace(-20, 20, 2000, retstep=True)
WELL = (free_particle(2000, 0.5 / STEP**2)[0] + scipy.sparse.diags_array(X**2 / 2)).tocsr()
NOISE = np.random.default_rng(0).standard_normal(4000).view(complex)
NOISE /= norm(NOISE)


def packet(x, centre=-3.0, momentum=2.0):
    state = np.exp(-((x - centre) ** 2) / 2 + 1j * momentum * x)
    return state / norm(state)


def run(*arguments, **options):
    reports = []
    return evolve(*arguments, report=reports.append, **options), reports[0]


@pytest.fixture(scope="module")
def in_the_well():
    energies, vectors = scipy.linalg.eigh_tridiagonal(WELL.diagonal(), WELL.diagonal(1))

    def evolved(state, times):
        amplitudes = state.real @ vectors + 1j * (state.imag @ vectors)
        rows = np.exp(-1j * np.outer(times, energies)) * amplitudes
        return rows.real @ vectors.T + 1j * (rows.imag @ vectors.T)

    return evolved


@pytest.mark.parametrize("method", METHODS)
def test_times_in_any_order(method):
    times = np.array([50, 49.9, -3, 0, 50])
    result = evolve(FLIP, (1, 0), times.tolist(), method=method)
    assert_allclose(
        result, np.column_stack([np.cos(times), -1j * np.sin(times)]), atol=1e-10, rtol=0
    )
    assert_array_equal(result[3], [1, 0])


@pytest.mark.parametrize("H", [FLIP, aslinearoperator(random_sparse(900, 3)), WELL], ids=type)
def test_the_global_random_state_is_neither_used_nor_touched(H):
    results = []
    for seed in 1, 2:
        np.random.seed(seed)  # noqa: NPY002
        results.append(evolve(H, packet(X)[: np.shape(H)[0]], [0.5, -0.1], tol=1e-8))
        assert np.random.random() == np.random.RandomState(seed).random()  # noqa: NPY002
    assert_array_equal(*results)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_input_gives_the_exact_answers(method):
    times = np.array([0.5, -2])
    for H, state, energy in (
        (2 * np.eye(3), [1, 2, 3], 2),
        (np.zeros((3, 3)), [1, 2, 3], 0),
        ([[5]], [2j], 5),
        (FLIP, [1, -1], -1),
        (FLIP, [0, 0], 0),
    ):
        expected = np.outer(np.exp(-1j * energy * times), state)
        assert_allclose(evolve(H, state, times, method=method), expected, rtol=1e-10)


def test_an_eigenvector_of_a_stiff_matrix():
    H, evolved = free_particle(20_000, 1e6)
    mode = np.sin(3 * np.pi * np.arange(1, 20_001) / 20_001)
    result, report = run(H, mode, 5, tol=1e-9)
    assert norm(result - evolved(mode, 5)) <= report.error_bound * norm(mode)
    assert report.window[1] < 10


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("noise", [0, 1e-11, 1e-7, 1e3])
def test_tol_holds_for_smooth_noisy_and_random_states(in_the_well, noise, tol, method):
    state, times = packet(X) + noise * NOISE, [1.0, 0.3, -0.25]
    result, report = run(WELL, state, times, tol=tol, method=method)
    assert norm(result - in_the_well(state, times), axis=1).max() <= report.error_bound * norm(
        state
    )
    assert report.error_bound <= tol
    if method == "rational":
        assert (report.window[1] < 500) == (noise < tol / 50) or noise == tol / 10


@pytest.mark.parametrize("energy", [60, 150, 1000])
@pytest.mark.parametrize("share", [1e-5, 3e-8, 2e-9])
def test_a_faint_admixture_is_not_lost(in_the_well, energy, share):
    state = packet(X) + share * packet(X, 0, np.sqrt(2 * energy))
    result, report = run(WELL, state, [2], tol=1e-8, method="rational")
    assert norm(result - in_the_well(state, [2])) <= report.error_bound <= 1e-8
    assert report.window[1] > energy


@pytest.mark.parametrize("size", [2**12 - 1, 2**17 - 1])
@pytest.mark.parametrize("tol", [1e-6, 1e-12])
def test_stiffness_costs_neither_solves_nor_digits(size, tol):
    x, step = np.linspace(-40, 40, size, retstep=True)
    H, evolved = free_particle(size, 0.5 / step**2)
    result, report = run(H, packet(x), 1.0, tol=tol, method="auto" if size > 1e4 else "rational")
    assert norm(result - evolved(packet(x), 1.0)) <= report.error_bound <= tol
    assert (report.method, report.solver) == ("rational", "tridiagonal")
    assert report.degree * report.steps < 30 and report.nbytes >= 32 * size * report.degree


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-7])
def test_the_least_tol_that_is_quoted_depends_on_the_state_and_is_met(noise):
    x, step = np.linspace(-20, 20, 2**11 - 1, retstep=True)
    H, evolved = free_particle(len(x), 0.5 / step**2)
    state = packet(x) + noise * np.resize(NOISE, len(x))
    with pytest.raises(AccuracyError, match="the least is") as refusal:
        evolve(H, state, 20, tol=1e-14)
    least = float(str(refusal.value).split()[-1])
    assert norm(evolve(H, state, 20, tol=least) - evolved(state, 20)) <= least
    assert (least < 5e-11) == (noise < 1e-7)


def test_a_negligible_tail_in_a_high_wall_does_not_defeat_the_window(in_the_well):
    walled = WELL + scipy.sparse.diags_array(1e30 * (np.abs(X) > 12))
    result, report = run(walled, packet(X), [1], tol=1e-9)
    assert norm(result - in_the_well(packet(X), [1])) <= 1e-9 and report.window[1] < 500


def test_ten_thousand_times_at_the_default_tol():
    x, step = np.linspace(-15, 15, 511, retstep=True)
    H, evolved = free_particle(len(x), 0.5 / step**2)
    result, report = run(H, packet(x), np.linspace(0, 1, 10_000), method="rational")
    assert norm(result[-1] - evolved(packet(x), 1)) <= report.error_bound <= 1e-10


def test_the_window_follows_a_fast_packet_and_needs_no_lower_bound(in_the_well):
    fast = packet(X, 0, 40)
    result, report = run(WELL, fast, [1], tol=1e-8, method="rational")
    assert norm(result - in_the_well(fast, [1])) <= 1e-8 and report.window[0] > 200
    result, report = run(-WELL, packet(X), [1], tol=1e-8, method="rational")
    assert norm(result - in_the_well(packet(X), [-1])) <= 1e-8 and report.window[0] > -200


@pytest.mark.parametrize("kind", ["mass", "ring", "plane", "supplied"])
def test_windows_with_every_solver(kind):
    x, step = np.linspace(-12, 12, 600, retstep=True)
    H = free_particle(600, 0.5 / step**2)[0].tolil()
    state, options = packet(x), {}
    if kind == "mass":
        options["mass"] = scipy.sparse.eye_array(600) - free_particle(600, 1 / 6)[0]
    elif kind == "ring":
        H[0, -1] = H[-1, 0] = H[0, 1]
        state = np.roll(state, 350)
    elif kind == "plane":
        line = free_particle(30, 100.0)[0]
        H, mode = scipy.sparse.kronsum(line, line), np.sin(np.pi * np.arange(1, 31) / 31)
        state = np.kron(mode, mode**3)
    else:
        options["solver"] = lambda shift: splu((H - shift * scipy.sparse.eye_array(600)).tocsc())
        options["spectrum"] = 0, 2 / step**2
    given = aslinearoperator(H.tocsr()) if kind == "supplied" else H
    result, report = run(given, state, [1, 2], tol=1e-9, method="rational", **options)
    expected = diagonalised_states(H, state, [1, 2], options.get("mass"))
    assert norm(result - expected, axis=1).max() <= report.error_bound * norm(state)
    assert report.window[1] < 100


@pytest.mark.parametrize("method", METHODS[:3])
def test_many_states_of_any_scale(in_the_well, method):
    states = np.column_stack([packet(X), 0 * X, packet(X, 4, -5), packet(X, 0, 0)])
    scales = np.array([1e-200, 1, 1e200, 1e-3])
    result = evolve(WELL, states * scales, [0.2, 0.1], tol=1e-8, method=method) / scales
    for k in range(4):
        assert norm(result[..., k] - in_the_well(states[:, k], [0.2, 0.1]), axis=1).max() <= 1e-8


@pytest.mark.parametrize("method", METHODS[1:3])
@pytest.mark.parametrize(
    "times",
    [
        np.linspace(0, 1, 201),
        np.linspace(-0.37, 0.6, 50),
        np.cumsum(np.full(99, 0.01)),
        np.linspace(0, 1, 60) + 1e-10 * np.arange(60) ** 2,
        np.random.default_rng(0).uniform(-0.3, 0.3, 30),
        np.geomspace(1e-25, 1, 20),
    ],
    ids=["even", "offset", "summed", "nearly even", "random", "geometric"],
)
def test_tol_holds_at_every_time(in_the_well, times, method):
    result, report = run(WELL, packet(X), times, tol=1e-9, method=method)
    assert norm(result - in_the_well(packet(X), times), axis=1).max() <= report.error_bound <= 1e-9


def test_even_times_share_their_factorisations():
    shifts = []

    def solver(shift):
        shifts.append(shift)
        return splu((WELL - shift * scipy.sparse.eye_array(2000)).tocsc())

    _, report = run(WELL, packet(X), np.linspace(0, 1.3, 41), tol=1e-6, solver=solver)
    assert report.steps == 40 and len(shifts) <= report.degree + 2


def test_shapes():
    assert evolve(FLIP, [1, 0], 1).shape == (2,)
    assert evolve(FLIP, [1, 0], []).shape == (0, 2)
    assert evolve(FLIP, np.ones((2, 5)), [1, 2, 3]).shape == (3, 2, 5)
    assert evolve(FLIP, np.ones((2, 0)), [1]).shape == (1, 2, 0)
    assert evolve(np.zeros((0, 0)), [], [1]).shape == (1, 0)
    assert evolve(FLIP, [1, 0], [1], observables=[FLIP, [1, 0], norm]).shape == (1, 3)
    assert evolve(FLIP, [1, 0], [1, 2], observables=[]).shape == (2, 0)
    assert evolve(FLIP, [1, 0], [1, 2, 3], observables=FLIP).shape == (3,)
    assert evolve(FLIP, np.ones((2, 5)), [1, 2, 3], observables=[FLIP]).shape == (3, 1, 5)


@pytest.mark.parametrize("method", METHODS[1:])
def test_observables(method):
    H, mass = random_band(50, 2, is_complex=True), element_mass(50)
    state, times = np.random.default_rng(0).standard_normal(50) / 7, [1, 0, -2]
    states = diagonalised_states(H, state, times, mass)
    hop, weights = scipy.sparse.eye_array(50, k=1), np.arange(50) / 50

    def measure(observables):
        return evolve(H, state, times, mass=mass, method=method, observables=observables)

    def expected(matrix):
        return np.array([np.vdot(s, matrix @ s) for s in states])

    real = measure([H, weights, aslinearoperator(mass), lambda s: abs(s[3])])
    wanted = [expected(H), expected(np.diag(weights)), expected(mass), abs(states[:, 3])]
    assert real.dtype == float
    assert_allclose(real.T, wanted, atol=1e-9)
    assert_allclose(measure(hop), expected(hop), atol=1e-9)
    assert_allclose(measure(lambda s: np.real_if_close(s[0])), states[:, 0], atol=1e-9)


def test_inputs_are_left_alone():
    H, state, times = WELL.copy(), packet(X), np.array([0.2, 0.1])
    for array in H.data, H.indices, state, times:
        array.flags.writeable = False
    spoil = lambda s: s.fill(0) or 0.0  # noqa: E731
    norms = evolve(H, state, times, observables=[spoil, norm])
    assert_allclose(norms[:, 1], 1, rtol=1e-9)
    assert_array_equal(state, packet(X))


def test_the_progress_bar(capsys):
    evolve(FLIP, [1, 0], [1, 2])
    assert not capsys.readouterr().err
    evolve(FLIP, [1, 0], [1, 2], progress=True)
    assert "evolve: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"H": np.diag([1, 2 - 0.5j])}, ValueError, r"must be Hermitian, but H\[1, 1\]"),
        ({"state": [1, 0, 0]}, ValueError, r"state must have shape \(2,\)"),
        ({"state": [1, np.nan]}, ValueError, r"state\[1\] is nan"),
        ({"state": [1.7e308, 1.7e308j]}, ValueError, "scale down the state"),
        ({"times": [1, np.inf]}, ValueError, r"times\[1\] is inf"),
        ({"times": [1j]}, TypeError, "times must be real"),
        ({"times": [[1, 2]]}, ValueError, "times must be a number or a flat array"),
        ({"times": [1e9]}, AccuracyError, "the least is"),
        ({"H": [[0, 1], [1 + 1e-13, 0]], "times": 1e4}, AccuracyError, "not quite Hermitian"),
        ({"tol": 5e-324, "times": [1, 2, 3], "method": "rational"}, AccuracyError, "the least is"),
        ({"tol": 1e-17}, AccuracyError, "the least is"),
        ({"observables": np.ones(3)}, ValueError, r"matrix of shape \(2, 2\) or its diagonal"),
        ({"observables": [lambda s: s]}, ValueError, r"observables\[0\] must return one number"),
        ({"report": True}, TypeError, "report must be a function"),
        ({"progress": "yes"}, TypeError, "progress must be True or False"),
        (
            {"state": np.ones((2, 10**5)), "times": np.ones(10**5)},
            ValueError,
            "ask for observables",
        ),
    ],
)
def test_refusals(options, kind, message):
    with pytest.raises(kind, match=message):
        evolve(**{"H": FLIP, "state": [1, 0], "times": [0.7]} | options)
