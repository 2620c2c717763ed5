"""A dtype may understate an operator, and a matrix may be only nearly Hermitian."""

import pickle
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from reference import as_dense, laplacian, random_band
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from approximants import AccuracyError
from fastops import (
    KroneckerInverse,
    LowRank,
    MatrixDecay,
    MatrixPower,
    Propagator,
    evolve,
    expm_multiply,
)

X = np.array([[0, 1], [1, 0]])


class Declared(LinearOperator):
    def __init__(self, matrix, dtype):
        super().__init__(dtype, matrix.shape)
        self.matrix = matrix

    def _matvec(self, x):
        return self.matrix @ x


def power(A, p):
    values, vectors = np.linalg.eig(A)
    return vectors * values.astype(complex) ** p @ np.linalg.inv(vectors)


# For each operator: its product with a vector, and its matrix by dense algebra.
CALLS = {
    "root": (lambda A, v, **o: MatrixPower(A, 0.5, **o) @ v, lambda A: power(A, 0.5)),
    "inverse": (lambda A, v, **o: MatrixPower(A, -1, **o) @ v, np.linalg.inv),
    "cube": (lambda A, v, **o: MatrixPower(A, 3, **o) @ v, lambda A: A @ A @ A),
    "decay": (lambda A, v, **o: MatrixDecay(A, 0.5, **o) @ v, lambda A: scipy.linalg.expm(-A / 2)),
    "step": (lambda A, v, **o: Propagator(A, 2, **o) @ v, lambda A: scipy.linalg.expm(-2j * A)),
    "evolve": (lambda A, v, **o: evolve(A, v, -2, **o), lambda A: scipy.linalg.expm(2j * A)),
    "driven": (
        lambda A, v, **o: evolve([(A, lambda t: t)], v, 1, **o),
        lambda A: scipy.linalg.expm(-0.5j * A),
    ),
    "expm": (lambda A, v, **o: expm_multiply(-A, v, **o), lambda A: scipy.linalg.expm(-A)),
    "kronecker": (
        lambda A, v, **o: KroneckerInverse([A, [[1]]], **o) @ v,
        lambda A: np.linalg.inv(A + np.eye(len(A))),
    ),
}


def error(name, A, given, v, **options):
    """In the terms of the operator's `tol`."""
    call, function = CALLS[name]
    expected = function(as_dense(A)) @ v
    is_relative = name in ("root", "inverse", "cube", "kronecker")
    return norm(call(given, v, **options) - expected) / norm(expected if is_relative else v)


@pytest.mark.parametrize("dtype", [None, float, int])
def test_expm_multiply_of_a_complex_operator_that_is_declared_real(dtype):
    result = expm_multiply(Declared(-1j * X, dtype), [1, 0])
    assert_allclose(result, [np.cos(1), -1j * np.sin(1)], atol=1e-14, strict=True)
    A = np.array([[-1j, 2], [0, 0.5]])
    assert_allclose(expm_multiply(Declared(A, dtype), [0, 1]), scipy.linalg.expm(A)[:, 1])


@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("dtype", [None, float])
@pytest.mark.parametrize("name", list(CALLS)[:-1])
def test_every_operator_follows_the_products_and_not_the_dtype(name, dtype, size):
    A = random_band(size, 1, is_complex=True) / 8 + 2 * scipy.sparse.eye_array(size)
    v = np.random.default_rng(0).standard_normal(size)
    assert error(name, A, Declared(A, dtype), v, tol=1e-6) <= 1e-6


def test_observables_follow_the_products_too():
    Y, lowering = np.array([[0, -1j], [1j, 0]]), np.array([[0, 1j], [0, 0]])
    values = evolve(X, [1, 0], 0.3, observables=[Declared(Y, None), Declared(lowering, float)])
    assert_allclose(values, [-np.sin(0.6), np.sin(0.6) / 2], atol=1e-12)
    assert evolve(0 * X, [0, 1], 1, observables=np.diag([1e17, 1 - 1j])) == 1 - 1j


def test_a_real_operator_by_fft_stays_real():
    symbol = 1 + np.fft.fftfreq(101) ** 2
    A = LinearOperator((101, 101), lambda x: np.fft.ifft(symbol * np.fft.fft(x)), dtype=float)
    v = np.random.default_rng(0).standard_normal(101)
    expected = np.fft.ifft(np.fft.fft(v) / symbol).real
    assert_allclose(MatrixPower(A, -1) @ v, expected, atol=1e-9, strict=True)


@pytest.mark.parametrize("large", [1e13, 1e17])
@pytest.mark.parametrize("coupling", [0, 1])
@pytest.mark.parametrize("name", [name for name in CALLS if name != "expm"])
def test_a_large_entry_does_not_hide_an_imaginary_part(name, large, coupling):
    A = np.array([[large, coupling], [coupling, 1 - 1j]])
    with pytest.raises(ValueError, match=None if coupling or large > 1e13 else "must be Hermitian"):
        CALLS[name][0](A, [0, 1], tol=1e-3)


def test_a_diagonal_is_judged_entry_by_entry():
    A = np.diag([1e13 + 0.1j, 1])
    assert_allclose(MatrixPower(A, -1) @ [0, 1], [0, 1])
    assert_allclose(MatrixDecay(A, 1) @ [1, 1], [0, np.exp(-1)])
    assert_allclose(KroneckerInverse([A], shift=1) @ [0, 1], [0, 0.5])


@pytest.mark.parametrize("form", ["sparse", "dense", "operator"])
@pytest.mark.parametrize("name", CALLS)
def test_an_asymmetry_is_taken_or_refused_by_its_effect(name, form):
    if (name, form) == ("kronecker", "operator"):
        return
    rng = np.random.default_rng(0)
    size = 60 if form == "dense" else 20
    H = as_dense(random_band(size, size - 1 if form == "dense" else 1))
    H = H / norm(H, 2) + 1.1 * np.eye(size)
    v = np.linalg.eigh(H)[1][:, 0]
    outcomes = set()
    # An imaginary shift does the most harm for its norm, and noise about the least.
    for skew in 1j * np.eye(size), rng.standard_normal(H.shape) * (H != 0) / size:
        for scale in 1e-10, 1e-8, 1e-6, 1e-5, 3e-5, 1e-4, 1e-2:
            A = H + scale * skew
            given = aslinearoperator(A) if form == "operator" else A
            try:
                assert error(name, A, given, v, tol=1e-4) <= 1e-4
                outcomes.add((scale, True))
            except AccuracyError as refusal:
                outcomes.add((scale, False))
                if found := re.search(r"the least is ([\d.e-]+)", str(refusal)):
                    assert error(name, A, given, v, tol=float(found[1])) <= float(found[1])
    assert (1e-10, False) not in outcomes and ((1e-2, False) in outcomes) == (name != "expm")


@pytest.mark.parametrize("method", ["rational", "chebyshev", "diagonalise"])
@pytest.mark.parametrize("name", ["root", "inverse", "decay", "step", "evolve"])
def test_every_method_takes_entries_that_were_rounded_to_float32(name, method):
    rng = np.random.default_rng(0)
    A = laplacian(80) + scipy.sparse.eye_array(80)
    A.data *= 1 + 6e-8 * rng.standard_normal(A.data.shape)
    assert error(name, A, A, rng.standard_normal(80), tol=1e-5, method=method) <= 1e-5
    with pytest.raises(AccuracyError, match="must be Hermitian"):
        CALLS[name][0](A, np.ones(80), tol=1e-10, method=method)


@pytest.mark.parametrize("points", [30, 300])
def test_the_root_of_a_posterior_covariance(points):
    def kernel(x, y):
        distances = np.abs(x[:, None] - y) / 0.3
        return (1 + distances) * np.exp(-distances)

    x, seen = np.linspace(0, 1, points), np.linspace(0.01, 0.99, 40)
    K1, K2 = kernel(x, seen), kernel(seen, seen) + 1e-6 * np.eye(40)
    A = kernel(x, x) - K1 @ np.linalg.solve(K2, K1.T)
    assert np.abs(A - A.T).max() > 1e-12 * np.abs(A).max()
    v = np.random.default_rng(0).standard_normal(points)
    expected = scipy.linalg.sqrtm(A) @ v
    root = MatrixPower(A, 0.5, tol=1e-6)
    assert norm(root @ v - expected) <= 1e-6 * norm(expected)
    assert_array_equal(pickle.loads(pickle.dumps(root)) @ v, root @ v)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_asymmetry_of_a_mass_counts(sign):
    A, f = as_dense(laplacian(9)), np.ones(9)
    for size, is_taken in (1e-9, True), (1e-4, False):
        M = np.eye(9) * (1 + 1j * size)
        K = sign * (A + 1e4 * M)

        def solve(M=M):
            return KroneckerInverse([sign * A], masses=[M], shift=sign * 1e4, tol=1e-6).solve

        if is_taken:
            for result in solve()(f), solve()(LowRank([f])).full():
                assert_allclose(result, np.linalg.solve(K, f), rtol=1e-6)
            expected = scipy.linalg.expm(-1j * np.linalg.solve(M, A)) @ f
            assert norm(evolve(A, f, 1, mass=M, tol=1e-6) - expected) <= 1e-6 * norm(f)
            continue
        with pytest.raises(AccuracyError, match=r"masses\[0\] must be Hermitian"):
            solve()
        with pytest.raises(AccuracyError, match="mass must be Hermitian"):
            evolve(A, f, 1, mass=M, tol=1e-6)


def test_a_short_pulse_of_a_matrix_that_is_not_hermitian_is_refused():
    with pytest.raises(AccuracyError, match=r"H\[1\] must be Hermitian"):
        evolve([X, (1j * X, lambda t: 1e4 * (t < 1e-5))], [1, 0], 1, tol=1e-6)


@pytest.mark.parametrize("name", ["power", "step"])
def test_a_large_matrix_free_operator_is_not_made_dense_unasked(name):
    values = np.append(1e-3 if name == "step" else 1e-5, np.linspace(1, 2, 2100))
    v = np.random.default_rng(0).standard_normal(len(values))
    A = LinearOperator((len(v),) * 2, lambda x: values * x, dtype=float)
    if name == "step":
        assert Propagator(A, 2e4, tol=1e-6).method == "chebyshev"
        return
    root = MatrixPower(A, -0.5, tol=1e-8)
    assert root.method == "chebyshev"
    assert norm(root @ v - v / np.sqrt(values)) <= 1e-8 * norm(v / np.sqrt(values))


@pytest.mark.parametrize("size", [16, 200])
def test_a_complex_operator_that_ignores_imaginary_parts(size):
    levels, v = (2 * np.pi * np.fft.fftfreq(size)) ** 2, np.eye(size)[0]
    real = LinearOperator((size, size), lambda x: np.fft.ifft(levels * np.fft.fft(x)).real)
    turned = expm_multiply(-1j * real, v, tol=1e-9)
    assert_allclose(turned, np.fft.ifft(np.exp(-1j * levels)), 0, 1e-9)
    assert_allclose(MatrixDecay((1 + 0j) * real, 1) @ v, np.fft.ifft(np.exp(-levels)), 0, 1e-9)
    with pytest.raises(ValueError, match="A is not linear"):
        expm_multiply(-1j * real + aslinearoperator(np.eye(size)), v)


@pytest.mark.parametrize("size", [6, 60])
def test_a_kink_in_one_entry_is_refused_wherever_it_lies(size):
    for unit in np.eye(size):
        kinked = LinearOperator((size, size), lambda x, e=unit: 2 * x + e * abs(x), dtype=float)
        with pytest.raises(ValueError, match="A is not linear"):
            MatrixDecay(kinked, 1)
        with pytest.raises(ValueError, match="A is not linear"):
            expm_multiply(kinked, -np.ones(size))


def test_an_operator_that_is_wrong_on_unit_vectors_is_refused():
    def product(x):
        return x * (3 if np.count_nonzero(x) == 1 else 2)

    with pytest.raises(ValueError, match="make it linear"):
        MatrixDecay(LinearOperator((6, 6), product, dtype=float), 1)
