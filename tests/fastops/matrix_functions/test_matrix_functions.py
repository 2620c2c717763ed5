import re

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from reference import (
    as_dense,
    dense_function,
    laplacian,
    laplacian_function,
    random_band,
    random_sparse,
    relative_error,
)
from scipy.sparse.linalg import aslinearoperator, splu

from approximants import AccuracyError, rational_decay, rational_power
from fastops import MatrixDecay, MatrixPower

METHODS = ["rational", "chebyshev", "diagonalise"]


def lifted(matrix, least):
    """With this least eigenvalue, which Gershgorin's discs do not show."""
    lowest = np.linalg.eigvalsh(as_dense(matrix))[0]
    return matrix + (least - lowest) * scipy.sparse.eye_array(matrix.shape[0])


MATRICES = {
    "tridiagonal": lifted(random_band(300, 1), 0.05),
    "complex ring": lifted(random_band(250, 2, is_complex=True, is_periodic=True), 0.05),
    "sparse": lifted(random_sparse(300, 3), 0.1),
    "dense": as_dense(lifted(random_band(200, 199, is_complex=True), 1)),
    "diagonal": np.diag(np.arange(1, 60)),
    "one": [[3]],
}


def operands(size):
    rng = np.random.default_rng(0)
    return rng.standard_normal((size, 2)) + [0, 1j] * rng.standard_normal((size, 2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MATRICES)
def test_powers_against_dense_algebra(name, method):
    A = MATRICES[name]
    x = operands(np.shape(A)[0])
    for p, tol in (
        (-0.5, 1e-10),
        (0.3, 1e-4),
        (-1, 1e-8),
        (-2.25, 1e-7),
        (2.5, 1e-8),
        (2, 1e-9),
        (0, 1e-12),
    ):
        P, exact = (
            MatrixPower(A, p, tol=tol, method=method),
            dense_function(lambda s, p=p: s**p, A) @ x,
        )
        assert P.method == method
        assert (
            norm(P @ x - exact, axis=0) / norm(exact, axis=0)
        ).max() <= P.error_bound + 2e-13 * bool(p)
        assert P.error_bound <= tol


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MATRICES)
def test_decays_against_dense_algebra(name, method):
    A = MATRICES[name]
    x = operands(np.shape(A)[0])
    for t, tol in (0, 1e-12), (1e-200, 1e-12), (1e-9, 1e-12), (0.7, 1e-3), (20, 1e-10), (1e5, 1e-6):
        P = MatrixDecay(A, t, tol=tol, method=method)
        exact = dense_function(lambda s, t=t: np.exp(-t * s), A) @ x
        assert (norm(P @ x - exact, axis=0) / norm(x, axis=0)).max() <= P.error_bound + 1e-14
        assert P.error_bound <= tol and P.method == method


@pytest.mark.parametrize("p", [-1.5, -1, -0.5, 0.1, 0.5, 1.5])
def test_solves_do_not_pay_for_the_condition_number(p):
    """It is 1.6e8, so plain solves would lose eight digits."""
    P, x = MatrixPower(laplacian(20_000), p, tol=1e-11), np.random.default_rng(0).random(20_000)
    assert (P.method, P.solver) == ("rational", "tridiagonal")
    assert relative_error(P @ x, laplacian_function(lambda s: s**p, x)) <= 1e-11


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
def test_a_stiff_decay(tol):
    P, x = MatrixDecay(laplacian(20_000), 1e7, tol=tol), np.random.default_rng(0).random(20_000)
    assert P.method == "rational" and P.degree <= 14
    assert norm(P @ x - laplacian_function(lambda s: np.exp(-1e7 * s), x)) <= tol * norm(x)


@pytest.mark.parametrize("method", METHODS)
def test_every_eigenvector_is_within_the_bound_or_refused(method):
    modes = np.sin(np.outer(np.arange(1, 401), [1, 2, 50, 400]) * np.pi / 401)
    outcomes = []
    for p in -2, -0.5, 1.5:
        P = MatrixPower(laplacian(400), p, tol=1e-8, method=method)
        for x in modes.T:
            try:
                error = relative_error(P @ x, laplacian_function(lambda s, p=p: s**p, x))
            except AccuracyError as refusal:
                outcomes.append("refused" if "so small beside" in str(refusal) else "unclear")
            else:
                outcomes.append("met" if error <= P.error_bound else "missed")
    assert set(outcomes) == {"met", "refused"} and outcomes[4:8] == ["met"] * 4


def test_a_grid_as_a_matrix_and_as_an_operator():
    A, x = laplacian(40, 45), np.random.default_rng(0).standard_normal((40, 45))
    for form in A, aslinearoperator(A):
        root, decay = MatrixPower(form, -0.5, tol=1e-8), MatrixDecay(form, 30)
        assert root.method == decay.method == "chebyshev"
        assert (
            relative_error(root @ x.ravel(), laplacian_function(lambda s: s**-0.5, x).ravel())
            <= 1e-8
        )
        assert norm(
            decay @ x.ravel() - laplacian_function(lambda s: np.exp(-30 * s), x).ravel()
        ) <= 1e-10 * norm(x)


def sloppy_solver(A):
    def solver(shift):
        factors = splu((A - shift * scipy.sparse.eye_array(A.shape[0])).tocsc())
        return lambda b: factors.solve(b) * (1 + 1e-4)

    return solver


def test_a_supplied_solver_serves_an_operator():
    A, x = laplacian(1000), np.random.default_rng(0).standard_normal(1000)
    root = MatrixPower(aslinearoperator(A), -0.5, tol=1e-8, solver=sloppy_solver(A))
    assert root.solver == "supplied"
    assert relative_error(root @ x, laplacian_function(lambda s: s**-0.5, x)) <= 1e-8
    decay = MatrixDecay(aslinearoperator(A), 1e4, tol=1e-7, solver=sloppy_solver(A))
    assert norm(decay @ x - laplacian_function(lambda s: np.exp(-1e4 * s), x)) <= 1e-7 * norm(x)
    # A negative eigenvalue that neither the first products nor the inverse show.
    hidden = scipy.sparse.block_diag([A, [[-0.003]]]).tocsr()
    with pytest.raises(ValueError, match="positive definite"):
        MatrixPower(aslinearoperator(hidden), -0.5, tol=1e-6, solver=sloppy_solver(hidden))


def neumann(size):
    A = laplacian(size).tolil()
    A[0, 0] = A[-1, -1] = 1
    return A.tocsr()


@pytest.mark.parametrize(
    "A",
    [
        [[1, 2], [2, 1]],
        [[1, -1], [-1, 1]],
        [[0]],
        neumann(5000) / 3,
        laplacian(5000) - 1e-6 * scipy.sparse.eye_array(5000),
        laplacian(30, 30) - 0.03 * scipy.sparse.eye_array(900),
        aslinearoperator(laplacian(30, 30) - 0.03 * scipy.sparse.eye_array(900)),
        -laplacian(500),
    ],
)
def test_a_power_needs_a_definite_matrix(A):
    with pytest.raises(ValueError, match="A must be positive definite"):
        MatrixPower(A, -0.5)


def test_a_decay_takes_a_singular_matrix_but_no_indefinite_one():
    x = np.random.default_rng(0).random(3000)
    for A in neumann(3000) / 3, neumann(3000) @ neumann(3000)[::-1, ::-1] + neumann(3000):
        assert_allclose(MatrixDecay(A * 3, 1e8, tol=1e-6) @ x, x.mean(), rtol=1e-5)
    assert_allclose(MatrixDecay(np.zeros((3, 3)), 5) @ [1, 2, 3], [1, 2, 3])
    for A in [[1, 2], [2, 1]], laplacian(5000) - 1e-4 * scipy.sparse.eye_array(5000):
        with pytest.raises(ValueError, match="A must be positive semidefinite"):
            MatrixDecay(A, 1e5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [2.0**-330, 2.0**330])
def test_any_scale(scale, method):
    A, x = laplacian(200), np.random.default_rng(0).standard_normal(200)
    result = MatrixPower(scale * A, -0.5, tol=1e-7, method=method) @ (x / scale)
    assert relative_error(result * scale**1.5, laplacian_function(lambda s: s**-0.5, x)) <= 1e-7
    result = MatrixDecay(scale * A, 9 / scale, method=method) @ x
    assert norm(result - laplacian_function(lambda s: np.exp(-9 * s), x)) <= 1e-10 * norm(x)


def test_a_ready_approximant_is_used_and_checked():
    A, x = laplacian(300), np.ones(300)
    r = rational_power(0.5, (1e-4, 4.1), tol=1e-9)
    P = MatrixPower(A, 0.5, tol=1e-8, approximant=r)
    assert P.approximant is r
    assert relative_error(P @ x, laplacian_function(np.sqrt, x)) <= 1e-8
    assert MatrixDecay(A, 1, approximant=rational_decay(degree=13)).degree == 13
    for p, given in (
        (-0.4, r),
        (-0.5, rational_power(0.5, (1, 4), tol=1e-9)),
        (-1, r),
        (-0.5, rational_decay(degree=8)),
    ):
        with pytest.raises(AccuracyError, match="approximant must be for"):
            MatrixPower(A, p, tol=1e-8, approximant=given)
    for given in r, rational_decay(degree=4):
        with pytest.raises(AccuracyError, match=r"approximant must be for exp"):
            MatrixDecay(A, 1, approximant=given)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_a_refusal_quotes_a_tol_that_works(method):
    A, x = laplacian(300), np.random.default_rng(0).standard_normal(300)
    for build, parameter in (MatrixPower, -0.5), (MatrixDecay, 1e3):
        with pytest.raises(AccuracyError, match="below the rounding floor") as refusal:
            build(A, parameter, tol=1e-16, method=method)
        tol = float(re.search(r"works is ([\d.e-]+)", str(refusal.value))[1])
        assert np.isfinite(build(A, parameter, tol=tol, method=method) @ x).all() and tol < 1e-7


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MatrixPower([[1, 2], [0, 1]], 0.5), ValueError, "A must be Hermitian"),
        (lambda: MatrixPower([[1]], 1j), TypeError, "p must be a real number"),
        (lambda: MatrixPower([[1]], 1e9), ValueError, "outside the limits"),
        (lambda: MatrixPower([[1e100]], 3), ValueError, "rescale A"),
        (lambda: MatrixPower([[1e100]], 2) @ [1e200], ValueError, "overflows"),
        (lambda: MatrixDecay([[1]], -1), ValueError, "t must not be negative"),
        (lambda: MatrixDecay(laplacian(9), 1e14), ValueError, "the limit is 1e\\+13"),
        (lambda: MatrixDecay([[1]], 1, approximant=3), TypeError, "rational_decay"),
        (
            lambda: MatrixDecay(laplacian(999), 9, method="rational", max_bytes=1e3),
            ValueError,
            "max_bytes",
        ),
        (
            lambda: MatrixDecay(aslinearoperator(laplacian(9)), 1, method="rational"),
            ValueError,
            "cannot factorise",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("lowest", [0.5, 1e-2, -1e-2, -30])
def test_one_low_eigenvalue_in_a_large_grid_is_found(lowest):
    """A dip at one point pulls one eigenvalue down, to `lowest` times that of the plain grid."""
    A, point = laplacian(16, 17, 18), np.zeros((16, 17, 18))
    point[8, 8, 9] = 1
    value = lowest * sum(4 * np.sin(np.pi / 2 / (n + 1)) ** 2 for n in point.shape)
    dip = 1 / float(laplacian_function(lambda s: 1 / (s - value), point)[8, 8, 9])
    A = A - dip * scipy.sparse.diags_array(point.ravel())
    if lowest > 0:
        assert value / 2.01 <= MatrixPower(A, -0.5, tol=1e-6).spectrum[0] <= value
    else:
        with pytest.raises(ValueError, match="must be positive definite"):
            MatrixPower(A, -0.5)


def test_a_diagonal_keeps_its_least_entries():
    assert (MatrixPower(np.diag([1e-2, 1e2]), 100) @ [1, 0])[0] * 1e200 == pytest.approx(1, 1e-13)


def test_a_null_space_that_float32_has_moved_below_zero():
    A = np.array([[1, -1], [-1, 1]]) - 1e-7 * np.eye(2)
    assert (MatrixDecay(A, 2) @ [1, 1])[0] == pytest.approx(np.exp(2e-7), 1e-10)
