"""`expm_multiply` for matrices that are neither Hermitian nor skew-Hermitian."""

import re

import mpmath
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from approximants import AccuracyError
from fastops import expm_multiply

FORMS = [np.asarray, scipy.sparse.csr_array, aslinearoperator]


def exact(A, b, t):
    with mpmath.workdps(80):
        result = mpmath.expm(mpmath.matrix(A.tolist()) * t) * mpmath.matrix(b.tolist())
        return np.array(result.tolist(), complex).ravel()


def general(kind, rng, n=6):
    G = rng.standard_normal((n, n))
    Q = np.linalg.qr(G)[0]
    return {
        "random": G / 2,
        "complex": (G + 1j * Q) / 2,
        "markov": G**2 - np.diag((G**2).sum(axis=0)),
        "jordan": 8 * np.eye(n, k=1) - np.eye(n),
        "hidden jordan": Q @ (3 * np.eye(n, k=1) - np.eye(n)) @ Q.T,
        "absorber": -1j * (G + G.T + 50 * np.eye(n)) - np.diag(rng.random(n)),
        "wave": np.kron([[0, 1], [0, 0]], np.eye(n)) - np.kron([[0, 0], [30, 0]], G @ G.T),
        "nilpotent": 20 * np.triu(G, 1),
    }[kind]


KINDS = "random", "complex", "markov", "jordan", "hidden jordan", "absorber", "wave", "nilpotent"


@pytest.mark.parametrize("tol", [None, 1e-10])
@pytest.mark.parametrize("form", FORMS)
def test_late_and_descending_times(form, tol):
    late = expm_multiply(form(np.array([[-1, 2], [1, -2]])), [1, 0], 20, 21, 2, tol=tol)
    assert_allclose(late, [[2 / 3, 1 / 3]] * 2, rtol=1e-12)
    back = expm_multiply(form(np.array([[0, 1], [-4, 0]])), [1, 0], 0, -10, 2, tol=tol)
    assert_allclose(back, [[1, 0], [np.cos(20), 2 * np.sin(20)]], rtol=1e-11)


def test_a_late_and_tiny_result_of_a_symmetric_matrix():
    A, b = np.array([[0, 0, 0], [0, -1, 1], [0, 1, -30]]), np.array([0, 1, 1])
    expected = [exact(A, b, t).real for t in (20, 21)]
    assert_allclose(expm_multiply(A, b, 20, 21, 2), expected, rtol=1e-11)


def check_against_mpmath(kind, seed, grid, tols):
    rng = np.random.default_rng(seed)
    A = general(kind, rng)
    b = rng.standard_normal(len(A))
    expected = np.array([exact(A, b, t) for t in np.linspace(*grid)])
    sizes = np.maximum(norm(expected, axis=1), norm(b))
    for form in FORMS:
        for tol in tols:
            errors = norm(expm_multiply(form(A), b, *grid, tol=tol) - expected, axis=1) / sizes
            assert errors.max() <= (tol or 1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_against_mpmath_on_both_sides_of_zero(kind):
    check_against_mpmath(kind, 0, (5, -1, 3), [None, 1e-5, 1e-11])


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(1, 20))
@pytest.mark.parametrize("kind", KINDS)
def test_many_against_mpmath(kind, seed):
    start, stop = np.random.default_rng(seed).uniform(-3, 8, 2)
    check_against_mpmath(kind, seed, (start, stop, 4), [None, 1e-3, 1e-10])


def test_amplified_rounding_is_refused_with_a_tol_that_works():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((14, 14)))[0]
    A, b = Q @ (4 * np.eye(14, k=1) - np.eye(14)) @ Q.T, Q[:, 0]
    with pytest.raises(AccuracyError, match="tol=1e-10 is out of reach") as refusal:
        expm_multiply(20 * A, b, tol=1e-10)
    tol = float(re.search(r"pass tol=([\d.e-]+)", str(refusal.value))[1])
    assert norm(expm_multiply(20 * A, b, tol=tol) - exact(20 * A, b, 1)) <= tol
    # Backwards in time, the rounding of a steady state grows by exp(60).
    with pytest.raises(AccuracyError, match="amplifies it"):
        expm_multiply([[-1, 2], [1, -2]], [2 / 3, 1 / 3 + 1e-16], 0, -20, 2)


def test_tol_holds_an_operator_in_single_precision_to_account():
    A = general("random", np.random.default_rng(0)).astype(np.float32)
    rough = LinearOperator(A.shape, lambda x: A @ x.astype(np.float32), dtype=np.float32)
    with pytest.raises(AccuracyError, match="out of reach"):
        expm_multiply(rough, np.ones(6), tol=1e-10)
    assert_allclose(expm_multiply(rough, np.ones(6), tol=1e-3), exact(A, np.ones(6), 1), atol=1e-3)


def test_an_operator_with_a_large_source_term():
    A = np.pad(np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6), (0, 1))
    A[:6, 6], b, calls = 1e8, np.eye(7)[6], []

    def product(x):
        calls.append(x)
        assert len(calls) < 5000
        return A @ x

    result = expm_multiply(LinearOperator(A.shape, product, dtype=float), b)
    assert_allclose(result, exact(A, b, 1), 1e-12)


def test_a_growing_mode_that_the_operand_lacks():
    A, b = np.array([[1, 0, 0], [0, -2, 1], [0, 1, -2]]), np.array([0, 1, 0])
    assert_allclose(expm_multiply(A, b, 30, 31, 2, tol=1e-6)[0], exact(A, b, 30), 0, 1e-6)


def test_numpys_global_generator_stays_where_it_was():
    A, b = 40 * general("markov", np.random.default_rng(0), 30), np.ones(30)
    before = np.random.get_state()  # noqa: NPY002
    for form in FORMS:
        expm_multiply(form(A), b, 0, 1, 3)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_a_diagonal_of_any_size_keeps_its_imaginary_parts():
    A = np.diag([-1e17, -1 - 1e-3j])
    for tol in None, 1e-14:
        assert_allclose(expm_multiply(A, [1, 1], tol=tol), [0, np.exp(-1 - 1e-3j)], rtol=1e-14)


def test_a_large_sparse_operand_stays_sparse():
    shift = scipy.sparse.eye_array(50_000, k=1, format="csc")
    result = expm_multiply(1e-3 * shift, scipy.sparse.eye_array(50_000, format="csc"), tol=1e-12)
    assert result.format == "csc" and result.nnz < 10 * 50_000
    assert_allclose(result[[7], 6:11].toarray()[0], [0, 1, 1e-3, 1e-6 / 2, 1e-9 / 6], rtol=1e-14)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("grid", [(), (0, 1, 3)])
@pytest.mark.parametrize("dtype", [np.int8, np.float32, np.complex64, float, np.longdouble])
def test_classes_and_dtypes_are_scipys(dtype, grid):
    A, B = np.array([[0, 1], [-2, -1]], dtype), np.eye(2, dtype=np.float32)
    for a in A, scipy.sparse.csc_array(A), scipy.sparse.csr_matrix(A):
        for b in B, B[0], np.asmatrix(B), scipy.sparse.csc_array(B), scipy.sparse.csr_matrix(B):
            if scipy.sparse.issparse(b) and (grid or a is A):  # SciPy's own fails on those.
                b = b.toarray()
            results = [f(a, b, *grid) for f in (expm_multiply, scipy.sparse.linalg.expm_multiply)]
            assert type(results[0]) is type(results[1])
            ours, theirs = (r.toarray() if scipy.sparse.issparse(r) else r for r in results)
            assert_allclose(ours, theirs, atol=1e-6, strict=True)


def test_extreme_scales_and_empty_operands():
    A, b = np.array([[600.0, 1], [0, 590]]), np.array([0, 1])
    assert_allclose(expm_multiply(A, b, tol=1e-10), exact(A, b, 1).real, rtol=1e-10)
    assert_allclose(expm_multiply(-A, 1e200 * b), exact(-A, 1e200 * b, 1).real, rtol=1e-10)
    assert_array_equal(expm_multiply(A, np.zeros((2, 3)), tol=1e-10), np.zeros((2, 3)))
    assert expm_multiply(A, np.zeros((2, 0)), 0, 1, 4).shape == (4, 2, 0)


@pytest.mark.parametrize(
    ("arguments", "kind", "message"),
    [
        (([[800, 1], [0, 799]], [0, 1]), ValueError, "overflows float64"),
        ((np.float32([[99, 1], [0, 99]]), np.float32([0, 1])), ValueError, "overflows float32"),
        (([[-1e17, 0], [1e17, -1]], [1, 0]), ValueError, "the limit is 1e\\+09"),
        (([[0, 1], [0, np.nan]], [1, 0]), ValueError, r"A\[1, 1\] is nan"),
        (([[0, 1], [0, 0]], [1, np.inf]), ValueError, r"B\[1\] is inf"),
        (([[0, 1], [0, 0]], [1, 0], 0, np.nan), ValueError, "stop must be a finite"),
        (([[0, 1], [0, 0]], [1, 0], None, 1), TypeError, "pass both start and stop"),
    ],
)
def test_refusals(arguments, kind, message):
    with pytest.raises(kind, match=message):
        expm_multiply(*arguments)
