import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    as_dense,
    dense_propagator,
    diagonalised_states,
    element_mass,
    free_particle,
    random_band,
    random_sparse,
)
from scipy.sparse.linalg import LinearOperator, aslinearoperator, gmres, splu

from approximants import AccuracyError, unitary_exp
from fastops import Propagator

METHODS = ["rational", "chebyshev", "diagonalise"]
N = 120
SHUFFLE = np.random.default_rng(0).permutation(N)
# Each with the solver that suits it.
MATRICES = {
    "tridiagonal": (random_band(N, 1), "tridiagonal"),
    "complex tridiagonal": (random_band(N, 1, is_complex=True), "tridiagonal"),
    "ring": (random_band(N, 1, is_periodic=True), "periodic"),
    "wide complex ring": (random_band(N, 3, is_complex=True, is_periodic=True), "periodic"),
    "band": (random_band(N, 5), "banded"),
    "shuffled band": (random_band(N, 2)[SHUFFLE][:, SHUFFLE], "banded"),
    "scattered": (random_sparse(N, 6), "sparse LU"),
    "full": (as_dense(random_band(N, N - 1)) / 5, "dense LU"),
    "complex full": (as_dense(random_band(N, N - 1, is_complex=True)) / 5, "dense LU"),
}
FLIP = [[0, 1], [1, 0]]


def error(P, exact):
    identity = np.eye(len(exact))
    return max(norm(P @ identity - exact, 2), norm(P.H @ identity - exact.conj().T, 2))


def exact(H, dt, mass=None):
    return diagonalised_states(H, np.eye(H.shape[0]), [dt], mass)[0]


@pytest.mark.parametrize("mass", [None, element_mass(N)], ids=["plain", "mass"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MATRICES)
def test_the_contract_holds_for_every_structure(name, method, mass):
    H, solver = MATRICES[name]
    P = Propagator(H, -2.5, tol=1e-9, method=method, mass=mass)
    assert error(P, exact(H, -2.5, mass)) <= P.error_bound + 5e-14  # for the reference
    assert P.error_bound <= 1e-9
    assert P.method == method and (P.approximant is None) == (method != "rational")
    if method == "rational" and mass is None:
        assert P.solver == solver and P.degree == P.approximant.degree


@pytest.mark.parametrize("tol", [1e-1, 1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("dt", [1e-12, 0.01, 300])
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_the_contract_holds_for_every_tol(method, dt, tol):
    H = random_band(24, 2, is_complex=True)
    P = Propagator(H, dt, tol=tol, method=method)
    assert error(P, dense_propagator(H, dt)) <= P.error_bound <= tol


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0.01, 1, 500])
@pytest.mark.parametrize(
    ("H", "mass"),
    [
        (free_particle(32, 1 / 3)[0] + 100 * np.eye(32), None),
        (np.ones((32, 32)) / 33, None),
        (random_band(32, 3, is_complex=True), element_mass(32)),
    ],
    ids=["offset", "ones", "mass"],
)
def test_the_least_tol_that_is_quoted_is_met(H, mass, dt, method):
    with pytest.raises(AccuracyError, match="tol=1e-18 is below the rounding") as refusal:
        Propagator(H, dt, tol=1e-18, method=method, mass=mass)
    least = float(str(refusal.value).split()[-1])
    P = Propagator(H, dt, tol=least, method=method, mass=mass)
    assert error(P, dense_propagator(H, dt, mass)) <= P.error_bound <= least


@settings(max_examples=60)
@given(
    st.integers(1, 40),
    st.integers(0, 4),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
    st.sampled_from(METHODS),
    st.tuples(st.integers(-100, 100), st.integers(-300, 300)),
    st.floats(-20, 20),
)
def test_any_size_and_scale(size, width, flags, method, decades, dt):
    H = random_band(size, width, is_complex=flags[0], is_periodic=flags[1], seed=size)
    mass = element_mass(size) if flags[2] else None
    scale, amplitude = 10.0 ** np.array(decades)
    state = np.random.default_rng(0).standard_normal(size)
    P = Propagator(H * scale, dt / scale, method=method, mass=mass)
    result = (P @ (amplitude * state)) / amplitude
    assert norm(result - exact(H, dt, mass) @ state) <= 1e-10 * norm(state)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("H", [2 * np.eye(3), np.zeros((3, 3)), [[-7]], scipy.sparse.eye_array(99)])
def test_a_spectrum_of_no_width_gives_the_exact_phase(H, method):
    state = np.arange(1.0, np.shape(H)[0] + 1)
    expected = np.exp(-3j * as_dense(H)[0, 0]) * state
    assert_allclose(Propagator(H, 3, method=method) @ state, expected, rtol=1e-15)
    free = Propagator(aslinearoperator(as_dense(H)), 3, method="chebyshev")
    assert_allclose(free @ state, expected, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_no_time_and_no_state(method):
    H = MATRICES["band"][0]
    assert_allclose(Propagator(H, 0, method=method) @ np.ones(N), 1, rtol=1e-13)
    assert_array_equal(Propagator(H, 1, method=method) @ np.zeros(N), 0)


def test_ten_thousand_rational_steps_keep_the_norm():
    P = Propagator(free_particle(200, 30)[0], 0.1, tol=1e-4, method="rational")
    state = np.random.default_rng(0).standard_normal(200)
    state /= norm(state)
    for _ in range(10_000):
        state = P @ state
    assert P.error_bound > 1e-6 and abs(norm(state) - 1) < 2e-11


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "dia", "lil", "dok", "bsr"])
@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.csr_matrix])
def test_every_sparse_format(kind, form):
    H = random_band(30, 2, is_complex=True)
    assert error(Propagator(kind(H).asformat(form), 1), exact(H, 1)) < 1e-10


def test_untidy_matrices_are_read_right_and_left_alone():
    # Unsorted and repeated columns, a stored zero with no mirror image, and 64-bit indices.
    data, columns = np.array([1.0, 0, 2, 1, 2, 5]), np.array([1, 2, 0, 1, 0, 2])
    H = scipy.sparse.csr_array((data, columns, np.array([0, 4, 5, 6])), (3, 3))
    expected = exact(np.array([[2, 2, 0], [2, 0, 0], [0, 0, 5]]), 1)
    for method in METHODS:
        assert error(Propagator(H, 1, method=method), expected) < 1e-10
    assert (H.indices.tolist(), H.data.tolist()) == ([1, 2, 0, 1, 0, 2], [1, 0, 2, 1, 2, 5])
    narrow = scipy.sparse.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])), (1, 1))
    assert Propagator(narrow, 1) @ [1] == pytest.approx(np.exp(-200j))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.complex64, ">f8"])
def test_any_dtype_of_matrix(dtype):
    for H in np.array(FLIP, dtype), np.ones((60, 60), dtype).T:
        assert error(Propagator(H, 0.5), exact(H.astype(complex), 0.5)) < 1e-10


@pytest.mark.parametrize("name", ["band", "full"])
def test_a_later_change_of_the_matrix_has_no_effect(name):
    H = MATRICES[name][0].copy()
    P, expected = Propagator(H, 1, method="chebyshev"), exact(H, 1)
    H *= 2
    assert max(error(P, expected), error(pickle.loads(pickle.dumps(P)), expected)) < 1e-10


def test_a_matrix_that_is_hermitian_but_for_rounding_is_taken():
    rng = np.random.default_rng(0)
    Q, energies = np.linalg.qr(rng.standard_normal((N, 2 * N)).view(complex))[0], rng.random(N)
    H = (Q * energies) @ Q.conj().T
    assert (H != H.conj().T).any()
    assert error(Propagator(H, 5), (Q * np.exp(-5j * energies)) @ Q.conj().T) < 1e-10


def fussy_operator(H):
    """It takes only flat, real vectors, and overwrites them."""

    def matvec(x):
        assert x.ndim == 1 and x.dtype == float
        x[:] = H @ x
        return x

    return LinearOperator(H.shape, matvec, dtype=float)


@pytest.mark.parametrize("mass", [None, element_mass(40)])
@pytest.mark.parametrize("method", ["chebyshev", "diagonalise"])
def test_matrix_free(method, mass):
    H = random_sparse(40, 3)
    P = Propagator(fussy_operator(H), 4, method=method, mass=mass)
    assert error(P, dense_propagator(H, 4, mass)) <= P.error_bound <= 1e-10


def test_a_lone_eigenvalue_far_out_is_found():
    energies = np.append(np.linspace(0, 1, 49_999), 30)
    H = LinearOperator((50_000,) * 2, lambda x: energies * x, dtype=float)
    P = Propagator(H, 2)
    assert P.spectrum[0] < 0 < 30 < P.spectrum[1] < 50
    assert_allclose(P @ np.ones(50_000), np.exp(-2j * energies), atol=1e-10)


def test_loose_discs_are_tightened():
    H = MATRICES["full"][0]
    energies = np.linalg.eigvalsh(H)
    lower, upper = Propagator(H, 3000, tol=1e-8, method="chebyshev").spectrum
    assert 1.1 * energies[0] < lower <= energies[0] and energies[-1] <= upper < 1.1 * energies[-1]


@pytest.mark.parametrize("method", METHODS)
def test_true_bounds_are_taken_and_false_ones_refused(method):
    H = MATRICES["scattered"][0]
    energies = np.linalg.eigvalsh(as_dense(H))
    P = Propagator(H, 30, spectrum=energies[[0, -1]], method=method)
    assert error(P, exact(H, 30)) < 1e-10
    with pytest.raises(ValueError, match=r"spectrum=.* must hold all eigenvalues"):
        Propagator(H, 30, spectrum=energies[[5, -5]], method=method)


@pytest.mark.parametrize("method", ["rational", "chebyshev"])
def test_slightly_false_bounds_never_give_a_wrong_result(method):
    H, evolved = free_particle(3000, 1.0)
    state = np.random.default_rng(0).standard_normal(3000)
    P = Propagator(H, 500, spectrum=(0, 3.995), method=method)
    if method == "rational":
        assert norm(P @ state - evolved(state, 500)) <= 1e-10 * norm(state)
    else:
        with pytest.raises(ValueError, match="terms grew; widen it"):
            P @ state


def test_a_supplied_solver_is_used_and_refined():
    H, mass = random_band(40, 2, is_complex=True), element_mass(40)
    shifts = []

    def direct(shift):
        shifts.append(shift)
        return splu((H - shift * mass).tocsc())

    def sloppy(shift):
        return lambda b: gmres(as_dense(H) - shift * np.eye(40), b, rtol=1e-4)[0]

    P = Propagator(H, 2, mass=mass, solver=direct)
    assert (P.method, P.solver, len(shifts)) == ("rational", "supplied", P.degree)
    assert error(P, exact(H, 2, mass)) <= P.error_bound
    P = Propagator(aslinearoperator(H), 2, solver=sloppy)
    assert norm(P @ np.ones(40) - exact(H, 2).sum(axis=1)) <= P.error_bound * 40**0.5
    with pytest.raises(AccuracyError, match="check that solver solves that system"):
        Propagator(H, 2, solver=lambda shift: direct(-shift)) @ np.ones(40)


def test_a_ready_approximant_is_applied_in_substeps():
    H, r = MATRICES["tridiagonal"][0], unitary_exp(5, tol=1e-12)
    P = Propagator(H, 10, approximant=r)
    assert P.approximant is r and P.substeps > 3
    assert error(P, exact(H, 10)) <= P.error_bound <= 1e-10
    with pytest.raises(AccuracyError, match="leave approximant out"):
        Propagator(H, 10, approximant=unitary_exp(5, tol=1e-6))


@pytest.mark.parametrize("name", ["band", "scattered", "full"])
def test_factorisations_stay_under_the_limit(name):
    H = MATRICES[name][0]
    free = Propagator(H, 20, tol=1e-6, method="rational")
    limit = 4.5 * free.nbytes / free.degree
    P = Propagator(H, 20, tol=1e-6, method="rational", max_bytes=limit)
    assert 0 < P.nbytes <= limit < free.nbytes and P.substeps > free.substeps
    assert norm(P @ np.ones(N) - exact(H, 20).sum(axis=1)) <= 1e-6 * N**0.5
    assert Propagator(H, 20, max_bytes=100).method == "chebyshev"
    with pytest.raises(ValueError, match="max_bytes"):
        Propagator(H, 20, method="rational", max_bytes=100)


def test_auto_picks_by_cost():
    assert Propagator(MATRICES["full"][0], 100).method == "diagonalise"
    assert Propagator(random_sparse(5000, 5), 1).method == "chebyshev"
    assert Propagator(scipy.sparse.diags_array(np.arange(1e5)), 0.01).method == "diagonalise"


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize("columns", [1, 3, 8])
@pytest.mark.parametrize("method", ["rational", "chebyshev"])
def test_large_grids_on_threads(method, columns, workers):
    H, evolved = free_particle(2**15 - 1, 10.0)
    states = np.random.default_rng(0).standard_normal((columns, 2 * H.shape[0])).view(complex)
    result = Propagator(H, 3, method=method, workers=workers) @ states.T
    for state, found in zip(states[::2], result.T[::2], strict=True):
        assert norm(found - evolved(state, 3)) <= 1e-10 * norm(state)


@pytest.mark.parametrize("is_complex", [False, True])
def test_both_sparse_formats_of_the_chebyshev_loop_agree_with_scipy(is_complex):
    size = 20_011
    band = random_band(size, 3, is_complex=is_complex, is_periodic=True)
    order = np.random.default_rng(0).permutation(size)
    state = np.random.default_rng(1).standard_normal(size)
    expected = scipy.sparse.linalg.expm_multiply(-2j * band, state)
    for places in np.arange(size), order:
        result = Propagator(band[places][:, places], 2, method="chebyshev") @ state[places]
        assert norm(result - expected[places]) <= 1e-10 * norm(state)


def test_a_lumped_mass_and_a_long_chebyshev_series():
    H, mass = random_band(12, 1), np.diag(np.linspace(1, 3, 12))
    P = Propagator(H, 2e5, tol=1e-7, mass=mass, method="chebyshev")
    assert P.substeps > 1 and error(P, dense_propagator(H, 2e5, mass)) <= P.error_bound


@pytest.mark.parametrize("dt", [0.003, 0.3])
def test_a_row_of_many_equal_entries(dt):
    spokes = np.arange(1, 160_001)
    half = scipy.sparse.coo_array((np.ones(160_000), (0 * spokes, spokes)), (160_001,) * 2)
    expected = np.append(np.cos(400 * dt), np.full(160_000, -1j * np.sin(400 * dt) / 400))
    P = Propagator(half + half.T, dt, tol=1e-11)
    assert norm(P @ np.eye(1, 160_001)[0] - expected) <= P.error_bound


BROKEN = scipy.sparse.csr_array(np.eye(2))
BROKEN.indices[1] = 9


@pytest.mark.parametrize(
    ("H", "options", "kind", "message"),
    [
        (
            np.diag([1, 2 - 0.5j]),
            {},
            ValueError,
            r"Hermitian, but H\[1, 1\] is \(2-0.5j\) and not real",
        ),
        ([[0, 1j], [1j, 0]], {}, ValueError, r"H\[0, 1\] is 1j and H\[1, 0\] is 1j"),
        ([[1, 0], [1e-9, 1]], {}, ValueError, "must be Hermitian"),
        ([[1, 0, 0], [0, 1, 1], [1, 1, 1]], {}, ValueError, r"H\[0, 2\] is 0"),
        (np.triu(np.ones((99, 99))), {}, ValueError, "must be Hermitian"),
        (aslinearoperator(np.diag([1, 2 - 1e-9j])), {}, ValueError, "must be Hermitian"),
        ([[1, np.nan], [np.nan, 1]], {}, ValueError, r"H\[0, 1\] is nan"),
        (np.full((99, 99), np.inf), {}, ValueError, r"H\[0, 0\] is inf"),
        ([[1e200]], {}, ValueError, "change the units"),
        ([[0, 1e-200j], [-1e-200j, 0]], {}, ValueError, "change the units"),
        (LinearOperator((2, 2), np.conj, dtype=complex), {}, ValueError, "H is not linear"),
        (
            LinearOperator((2, 2), lambda x: x + 1e-6j * x.imag, dtype=complex),
            {},
            ValueError,
            "make it linear",
        ),
        ([np.eye(2), (np.eye(2), np.cos)], {}, TypeError, "use evolve"),
        (random_sparse(3000, 7), {"dt": 2e4}, AccuracyError, "the least is"),
        ([1, 2], {}, ValueError, "H must be a square matrix"),
        ("H", {}, TypeError, "H must hold numbers"),
        (BROKEN, {}, ValueError, "indices outside its shape"),
        (FLIP, {"dt": 1j}, TypeError, "dt must be a real number"),
        (FLIP, {"dt": 1e300}, AccuracyError, "no tol is enough"),
        (FLIP, {"dt": 1e11, "tol": 0.01, "method": "chebyshev"}, ValueError, r"limit is 1e\+09"),
        (FLIP, {"tol": 0}, ValueError, "tol must be positive"),
        (FLIP, {"method": "pade"}, ValueError, "method must be one of 'auto'"),
        (FLIP, {"spectrum": (1, -1)}, ValueError, "reversed"),
        (FLIP, {"spectrum": 1}, ValueError, "must be a pair"),
        (FLIP, {"mass": [[1, 2], [2, 1]]}, ValueError, "mass must be positive definite"),
        (FLIP, {"mass": [[1, -1], [-1, 1]]}, ValueError, "mass must be positive definite"),
        (FLIP, {"mass": [[1, 0], [0, 0]]}, ValueError, "mass must be positive definite"),
        (np.eye(N), {"mass": np.ones((N, N))}, ValueError, "mass must be positive definite"),
        (np.eye(N), {"mass": random_sparse(N, 6) + 2 * np.eye(N)}, ValueError, "positive definite"),
        (FLIP, {"mass": np.eye(3)}, ValueError, "mass must have the 2 rows"),
        (FLIP, {"mass": aslinearoperator(np.eye(2))}, TypeError, "mass must be a dense or"),
        (FLIP, {"solver": 3}, TypeError, "solver must be a function"),
        (FLIP, {"solver": lambda shift: 3}, TypeError, r"solver\(shift\) must return"),
        (FLIP, {"solver": abs, "method": "chebyshev"}, ValueError, "takes no solver"),
        (FLIP, {"approximant": 3}, TypeError, "unitary_exp"),
        (aslinearoperator(np.array(FLIP)), {"method": "rational"}, ValueError, "or a solver"),
        (free_particle(20_000, 1)[0], {"method": "diagonalise"}, ValueError, "up to 10000 rows"),
    ],
)
def test_refusals(H, options, kind, message):
    with pytest.raises(kind, match=message):
        Propagator(H, **{"dt": 1} | options)
