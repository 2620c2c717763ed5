import inspect

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from numpy.linalg import norm
from numpy.testing import assert_allclose
from reference import (
    as_dense,
    dense_propagator,
    free_particle,
    laplacian,
    laplacian_function,
    random_band,
    random_sparse,
)
from scipy.sparse.linalg import aslinearoperator

from approximants import AccuracyError
from fastops import expm_multiply

THEIRS = scipy.sparse.linalg.expm_multiply
UPPER = scipy.sparse.triu(random_sparse(70, 3), 1, "csr")
SKEW = {
    "sparse": -1j * random_band(70, 2, is_complex=True),
    "matrix": scipy.sparse.csc_matrix(1j * random_band(70, 1)),
    "dense": 1j * as_dense(random_band(70, 69)) / 4,
    "real": UPPER - UPPER.T,
    "integers": np.eye(70, k=1, dtype=int) - np.eye(70, k=-1, dtype=int),
    "operator": aslinearoperator(1j * random_band(70, 2)),
    "real operator": aslinearoperator(UPPER - UPPER.T),
    "zero": np.zeros((70, 70)),
}
GRIDS = [(), (0, 2, 5), (-1, 1, 4, False), (0.5, 1)]
B = np.random.default_rng(0).standard_normal((70, 3))


def test_the_signature_begins_with_scipys():
    theirs = list(inspect.signature(THEIRS).parameters.values())
    ours = list(inspect.signature(expm_multiply).parameters.values())
    assert [(p.name, p.default) for p in ours[:-1]] == [(p.name, p.default) for p in theirs]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", SKEW)
def test_the_fast_path_gives_scipys_results(name, grid, monkeypatch):
    operands = B[:, 0], B[:, :1], B * 1j
    expected = [THEIRS(SKEW[name], b, *grid, traceA=0 * SKEW[name].dtype.type(1)) for b in operands]
    monkeypatch.delattr(scipy.sparse.linalg, "expm_multiply")
    for b, wanted in zip(operands, expected, strict=True):
        assert_allclose(
            expm_multiply(SKEW[name], b, *grid), wanted, rtol=0, atol=1e-12, strict=True
        )


@pytest.mark.parametrize("grid", [(), (0, 1, 3)])
def test_single_precision_keeps_scipys_dtype_unless_tol_is_given(grid):
    A, b = SKEW["dense"].astype(np.complex64), B.astype(np.float32)
    assert_allclose(expm_multiply(A, b, *grid), THEIRS(A, b, *grid), atol=2e-5, strict=True)
    assert expm_multiply(A, b, *grid, tol=1e-10).dtype == complex


@pytest.mark.parametrize("grid", GRIDS[:3])
def test_any_other_matrix_gives_scipys_results(grid):
    nearly = SKEW["sparse"] - 1e-9 * scipy.sparse.eye_array(70)
    for A in UPPER, nearly, as_dense(UPPER):
        assert_allclose(expm_multiply(A, B, *grid), THEIRS(A, B, *grid), atol=1e-13, strict=True)


HERMITIAN = {
    "decaying": -laplacian(70),
    "growing": 3 * random_band(70, 2, is_complex=True),
    "dense": as_dense(random_band(70, 69)) / 4,
    "unsigned": np.ones((70, 70), np.uint8) * np.eye(70, dtype=np.uint8)[::-1],
    "operator": aslinearoperator(random_band(70, 2)),
    "large": random_band(700, 2),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", HERMITIAN)
def test_the_hermitian_path_gives_scipys_results(name, grid, monkeypatch):
    A = HERMITIAN[name]
    columns = np.random.default_rng(0).standard_normal((A.shape[0], 3))
    operands, signed = (columns[:, 0], columns * 1j), A * 1.0
    # SciPy marches from a negative start, and loses digits on the way; so it takes each time alone.
    times = np.linspace(*grid) if grid else [1]
    expected = [
        np.array([THEIRS(t * signed, b, traceA=0.0) if t else b + 0 * (signed @ b) for t in times])
        for b in operands
    ]
    expected = expected if grid else [part[0] for part in expected]
    monkeypatch.delattr(scipy.sparse.linalg, "expm_multiply")
    for b, wanted in zip(operands, expected, strict=True):
        atol = 1e-12 * np.abs(wanted).max()
        assert_allclose(expm_multiply(A, b, *grid), wanted, rtol=0, atol=atol, strict=True)


def test_stiff_diffusion_by_default_and_with_tol(monkeypatch):
    monkeypatch.delattr(scipy.sparse.linalg, "expm_multiply")
    A, b = -1e7 * laplacian(5000), np.random.default_rng(0).standard_normal(5000)
    expected = [laplacian_function(lambda x, t=t: np.exp(-1e7 * t * x), b) for t in (2, 1, 0)]
    for tol, bound in (None, 1e-8), (1e-11, 1e-11):
        assert norm(expm_multiply(A, b, 2, 0, 3, tol=tol) - expected) <= bound * norm(b)
    with pytest.raises(AccuracyError, match="rounding floor"):
        expm_multiply(A, b, tol=1e-16)


def test_a_tiny_result_keeps_its_digits():
    A, b = -laplacian(500) - 60 * scipy.sparse.eye_array(500), np.ones(500)
    expected = laplacian_function(lambda x: np.exp(-x - 60), b)
    assert norm(expm_multiply(A, b) - expected) <= 1e-12 * norm(expected)
    # Here the operand lacks the slow mode, whose rounding would swamp it.
    A, b = scipy.sparse.block_diag([A, -laplacian(9)]).tocsr(), np.append(b, np.zeros(9))
    assert norm(expm_multiply(A, b)[:500] - expected) <= 1e-12 * norm(expected)
    A += 60 * scipy.sparse.eye_array(509)
    assert norm(expm_multiply(A, b, tol=1e-6)[:500] - np.exp(60) * expected) <= 1e-6 * norm(b)
    with pytest.raises(AccuracyError, match="fastest mode"):
        expm_multiply(aslinearoperator(A), b, tol=1e-6)


def test_weak_damping_is_not_taken_for_rounding():
    A = 100 * (-1j * random_band(70, 1) - 4e-13 * scipy.sparse.eye_array(70))
    assert 1 - norm(expm_multiply(A, B)) / norm(B) == pytest.approx(4e-11, rel=0.05)


def test_a_norm_that_leaves_no_digits_is_refused():
    with pytest.raises(AccuracyError, match="t \\* A is so large"):
        expm_multiply([[0, 1e14], [-1e14, 0]], [1, 0])


def test_sparse_operands_and_mistakes_are_answered_as_by_scipy():
    A, b = SKEW["sparse"].tocsc(), scipy.sparse.csc_array(B)
    assert_allclose(expm_multiply(A, b).toarray(), THEIRS(A, B), atol=1e-13)
    for arguments in (A, B[1:]), (np.ones((2, 3)), B), (A, B, 0, 1, 1):
        with pytest.raises(ValueError) as theirs:
            THEIRS(*arguments)
        with pytest.raises(ValueError) as ours:
            expm_multiply(*arguments)
        assert str(ours.value) == str(theirs.value)


@pytest.mark.parametrize("grid", [(9, -1, 3), (7, 7, 2)])
def test_a_falling_grid_and_one_of_no_length(grid):
    H = random_band(20, 2)
    expected = [dense_propagator(H, t) @ B[:20] for t in np.linspace(*grid)]
    assert_allclose(expm_multiply(-1j * H, B[:20], *grid), expected, atol=1e-13, rtol=0)


def test_a_stiff_packet_by_default_and_with_tol():
    x, step = np.linspace(-30, 30, 2**15 - 1, retstep=True)
    H, evolved = free_particle(len(x), 0.5 / step**2)
    state = np.exp(-(x**2) / 2 + 1j * x)
    for tol, bound in (None, 1e-9), (1e-12, 1e-12):
        assert norm(expm_multiply(-2j * H, state, tol=tol) - evolved(state, 2)) <= bound * norm(
            state
        )
    with pytest.raises(AccuracyError, match="the least is"):
        expm_multiply(-2j * H, state, tol=1e-17)


def test_a_stiff_problem_with_a_tiny_result_is_not_left_to_the_taylor_series():
    mode = np.sin(2 * np.pi * np.arange(1, 2001) / 2001)
    assert abs(expm_multiply(-(2001**2) * laplacian(2000), mode)).max() < 1e-13


@pytest.mark.parametrize("times", [(), (0, 1, 50)])
def test_a_refused_diffusion_quotes_a_tol_that_works(times):
    A, b = -2.5e4 * laplacian(2000), np.ones(2000)
    with pytest.raises(AccuracyError, match="tol=1e-14 is below") as refusal:
        expm_multiply(A, b, *times, tol=1e-14)
    tol = float(str(refusal.value).split("pass tol=")[1].split(",")[0])
    result = expm_multiply(A, b, *times, tol=tol).reshape(-1, 2000)[-1]
    exact = laplacian_function(lambda s: np.exp(-2.5e4 * s), b)
    assert np.linalg.norm(result - exact) <= tol * np.linalg.norm(b) < 1e-8
