import functools
import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    as_dense,
    dense_function,
    element_mass,
    kronecker_sum,
    laplacian,
    laplacian_function,
    random_band,
    relative_error,
)
from scipy.sparse.linalg import cg

from approximants import AccuracyError, best_inverse
from fastops import KroneckerInverse, LowRank
from fastops.tensor.kronecker import axis


def random_low_rank(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    return LowRank([rng.standard_normal((n, rank)) for n in shape], rng.standard_normal(rank))


def random_cores(shape, rank):
    rng, ranks = np.random.default_rng(0), [1, *[rank] * (len(shape) - 1), 1]
    return [rng.standard_normal((ranks[i], n, ranks[i + 1])) for i, n in enumerate(shape)]


def train_to_full(cores):
    return functools.reduce(lambda left, core: np.tensordot(left, core, 1), cores)[0, ..., 0]


def assert_all_kinds_solve(B, exact, tol):
    tensor, cores = random_low_rank(B.grid, 2), random_cores(B.grid, 2)
    full = tensor.full() + 1j * train_to_full(cores)
    assert relative_error(B.solve(full), exact(full)) <= B.error_bound <= tol
    assert relative_error(B.solve(tensor).full(), exact(tensor.full())) <= B.error_bound
    assert (
        relative_error(train_to_full(B.solve(cores)), exact(train_to_full(cores))) <= B.error_bound
    )


def dense_solver(factors, masses=None, shift=0, power=1):
    matrix = dense_function(lambda x: x**-power, *kronecker_sum(factors, masses, shift))
    return lambda values: (matrix @ values.ravel()).reshape(values.shape)


KINDS = {
    "tridiagonal": lambda n, seed: random_band(n, 1, seed=seed),
    "complex": lambda n, seed: random_band(n, 2, is_complex=True, seed=seed),
    "dense": lambda n, seed: as_dense(random_band(n, n, seed=seed)),
    "diagonal": lambda n, seed: np.diag(np.arange(n) - seed),
}


@given(
    st.lists(
        st.tuples(st.sampled_from(list(KINDS)), st.integers(1, 5), st.booleans()),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([1, 1, 0.5, 0.01, 2, 2.5]),
    st.sampled_from([1e-2, 1e-6, 1e-9]),
)
def test_against_dense_algebra(axes, power, tol):
    factors = [KINDS[kind](n, seed) for seed, (kind, n, _) in enumerate(axes)]
    masses = [element_mass(n) if has_mass else None for _, n, has_mass in axes]
    shift = 0.3 - scipy.linalg.eigvalsh(*kronecker_sum(factors, masses))[0]
    B = KroneckerInverse(factors, power=power, shift=shift, masses=masses, tol=tol)
    assert_all_kinds_solve(B, dense_solver(factors, masses, shift, power), tol)


def test_the_order_is_that_of_kron():
    factors = [random_band(n, 2, seed=n) + 4 * np.eye(n) for n in (2, 3, 4)]
    B, rhs = KroneckerInverse(factors), np.arange(24).reshape(2, 3, 4)
    expected = np.linalg.solve(kronecker_sum(factors)[0], rhs.ravel())
    for flat in B @ rhs.ravel(), B.solve(rhs.ravel()):
        assert_allclose(flat, expected, 1e-12)
    for same in rhs, np.asfortranarray(rhs), rhs.tolist(), list(rhs), rhs.astype(np.float32):
        assert_allclose(B.solve(same), expected.reshape(2, 3, 4), 1e-12)
    assert_array_equal(B @ rhs, B.solve(rhs))
    assert isinstance(B @ random_low_rank(B.grid, 1), LowRank)


@pytest.mark.parametrize(
    "shape",
    [(200, 190), (40, 33, 35), (7, 300, 4), (3, 4, 3, 5, 4, 3, 6), (2, 190, 200), (1, 9, 1)],
)
@pytest.mark.parametrize("power", [1, 0.5])
def test_every_layout_of_a_full_array(shape, power):
    B = KroneckerInverse([laplacian(n) for n in shape], power=power, tol=1e-9)
    columns = np.random.default_rng(0).standard_normal((math.prod(shape), 2))
    for result, column in zip((B @ columns).T, columns.T, strict=True):
        expected = laplacian_function(lambda x: x**-power, column.reshape(shape))
        assert relative_error(result, expected.ravel()) <= 1e-9


def neumann(size):
    A = as_dense(laplacian(size))
    A[0, 0] = A[-1, -1] = 1
    return A


def test_only_the_sum_need_be_definite():
    for factors, power in (
        ([neumann(9), laplacian(7)], 0.5),
        ([-laplacian(5), -neumann(6)], 1),
        ([-laplacian(5)], 2),
    ):
        assert_all_kinds_solve(
            KroneckerInverse(factors, power=power), dense_solver(factors, power=power), 1e-8
        )
    for factors, message in [
        ([np.diag([1, 2]), np.diag([-1, 3])], "is singular"),
        ([neumann(50) / 3, neumann(7)], "is singular"),
        ([np.diag([1, 2]), np.diag([-1.5, 3])], "is indefinite"),
        ([laplacian(20_000) - 1e-3 * scipy.sparse.eye_array(20_000), neumann(5)], "indefinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            KroneckerInverse(factors)
    with pytest.raises(ValueError, match="negative definite"):
        KroneckerInverse([-laplacian(5)], power=0.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_separated_form(sign):
    factors = [sign * as_dense(laplacian(n)) for n in (3, 4)]
    B = KroneckerInverse(factors, shift=0.5 * sign, tol=1e-9)
    terms = (np.kron(*(scipy.linalg.expm(-b * A) for A in factors)) for b in B.exponents)
    separated = sum(a * term for a, term in zip(B.weights, terms, strict=True))
    assert (
        relative_error(separated, np.linalg.inv(kronecker_sum(factors, shift=0.5 * sign)[0]))
        <= 1e-9
    )


def eigenvector_problem(d, n, power):
    """Three products of sines, and the solution that their eigenvalues give."""
    rng, scales = np.random.default_rng(0), np.linspace(1, 2, d)
    waves = rng.integers(1, [2, 4, n + 1], (d, 3)) * np.pi / (n + 1)
    modes = [np.sin(np.outer(np.arange(1, n + 1), row)) for row in waves]
    values = scales @ (4 * np.sin(waves / 2) ** 2)
    return [s * laplacian(n) for s in scales], LowRank(modes, values**power), LowRank(modes)


@pytest.mark.parametrize(
    ("d", "power", "tol"), [(100, 1, 1e-8), (100, 0.5, 1e-11), (1000, 1, 1e-8)]
)
def test_known_eigenvectors_in_many_dimensions(d, power, tol):
    factors, rhs, exact = eigenvector_problem(d, 32, power)
    B = KroneckerInverse(factors, power=power, tol=tol)
    result = B.solve(rhs)
    assert result.rank == 3 * len(B.approximant)
    assert (result - exact).log_norm() <= math.log(B.error_bound) + exact.log_norm()


def test_a_train_in_many_dimensions_is_rounded_to_its_true_rank():
    factors, rhs, exact = eigenvector_problem(600, 16, 1)
    cores = [np.einsum("nr,rs->rns", factor, np.eye(3)) for factor in rhs.factors]
    cores[0], cores[-1] = (
        np.tensordot(rhs.weights, cores[0], 1)[None],
        cores[-1].sum(2, keepdims=True),
    )
    result = KroneckerInverse(factors).solve(tensorly.tt_tensor.TTTensor(cores))
    assert max(core.shape[2] for core in result) == 3
    overlaps = np.ones((3, 1))
    for core, modes in zip(result, exact.factors, strict=True):
        overlaps = np.einsum("tr,rns,nt->ts", overlaps, core, modes) / 8.5  # their squared norm
    assert_allclose(overlaps, 1, 2e-8)


def test_the_rank_of_a_train_follows_tol():
    ones = [np.ones((1, 40, 1))] * 3
    solve = [KroneckerInverse([laplacian(40)] * 3, tol=tol).solve(ones) for tol in (1e-3, 1e-9)]
    assert 1 < solve[0][0].shape[2] < solve[1][0].shape[2] < 16
    zero = KroneckerInverse([laplacian(40)] * 3).solve([0 * core for core in ones])
    assert not train_to_full(zero).any()


def test_repeated_factors_are_diagonalised_once(monkeypatch):
    calls, diagonalise = [], axis.diagonalise
    monkeypatch.setattr(axis, "diagonalise", lambda pencil: calls.append(1) or diagonalise(pencil))
    B = KroneckerInverse([laplacian(20) for _ in range(50)] + [laplacian(21)])
    result = B.solve(LowRank([np.ones(20)] * 50 + [np.ones(21)]))
    assert len(calls) == 2 and result.factors[0] is result.factors[49]


@pytest.mark.parametrize("power", [1, 0.5])
def test_polished_eigenpairs_beat_the_condition_number(power):
    B = KroneckerInverse([laplacian(700), laplacian(600)], power=power, tol=1e-12)
    tensor = LowRank([np.ones(700), np.arange(600)])
    expected = laplacian_function(lambda x: x**-power, tensor.full())
    assert relative_error(B.solve(tensor.full()), expected) <= 1e-12
    assert relative_error(B.solve(tensor).full(), expected) <= 1e-12


def test_polishing_copes_with_double_eigenvalues():
    ring, x = scipy.linalg.circulant([2, -1, *[0] * 397, -1]), np.random.default_rng(0).random(400)
    values = 4 * np.sin(np.arange(400) * (4 * np.arctan(np.longdouble(1)) / 400)) ** 2 + 2.0**-20
    expected = scipy.fft.ifft(scipy.fft.fft(x.astype(np.longdouble)) / values**0.5).real
    B = KroneckerInverse([ring], shift=2.0**-20, power=0.5, tol=1e-12)
    assert relative_error(B @ x, expected) <= 1e-12


def test_a_factor_too_large_to_diagonalise():
    """Beside a Neumann factor, its condition number of 6e7 is that of the sum."""
    B = KroneckerInverse([np.diag([0, 2.0**-10, 1]), laplacian(12_000)], tol=1e-10)

    def exact(values):
        return np.array(
            [
                laplacian_function(lambda x, s=s: 1 / (x + s), row)
                for s, row in zip([0, 2.0**-10, 1], values, strict=True)
            ]
        )

    assert_all_kinds_solve(B, exact, 1e-10)
    with pytest.raises(ValueError, match="only one factor of more than 10000 rows"):
        KroneckerInverse([laplacian(10_001)] * 2, tol=1e-3)._full  # noqa: B018


@pytest.mark.parametrize("power", [1, 0.5])
def test_a_krylov_basis_with_masses_and_complex_bands(power, monkeypatch):
    monkeypatch.setattr(axis, "MAX_DIAGONALISED", 50)
    factors = [random_band(120, 3, is_complex=True), random_band(4, 1)]
    masses = [element_mass(120), element_mass(4)]
    shift = 0.05 - scipy.linalg.eigvalsh(*kronecker_sum(factors, masses))[0]
    B = KroneckerInverse(factors, masses=masses, shift=shift, power=power)
    assert_all_kinds_solve(B, dense_solver(factors, masses, shift, power), 1e-8)


def test_it_preconditions_conjugate_gradients():
    shape, steps = (30, 31, 32), []
    A = laplacian(*shape) + scipy.sparse.diags_array(0.02 * np.random.default_rng(0).random(29760))
    M, b = KroneckerInverse([laplacian(n) for n in shape], shift=0.01), np.ones(29760)
    x, failed = cg(A, b, rtol=1e-10, M=M, callback=steps.append)
    assert not failed and len(steps) <= 8 and relative_error(A @ x, b) <= 1e-9


@pytest.mark.parametrize("scale", [2.0**-330, 2.0**330])
def test_any_scale(scale):
    B = KroneckerInverse([scale * laplacian(9), scale * laplacian(8)], power=0.5)
    assert_all_kinds_solve(
        B, lambda values: laplacian_function(lambda x: (scale * x) ** -0.5, values), 1e-8
    )


def test_a_right_side_that_is_nearly_annulled_is_refused():
    B, smooth = KroneckerInverse([laplacian(300)] * 2, power=3), np.ones(300)
    rough = np.sin(np.arange(1, 301) * np.pi * 300 / 301)
    expected = laplacian_function(lambda x: x**-3, np.outer(smooth, smooth))
    assert relative_error(B.solve(np.outer(smooth, smooth)), expected) <= 1e-8
    for rhs in np.outer(rough, rough), LowRank([rough, smooth]), [rough[None, :, None]] * 2:
        with pytest.raises(AccuracyError, match="nearly annuls"):
            B.solve(rhs)


def test_a_ready_sum_is_used_and_measured():
    factors, s = [laplacian(9)] * 2, best_inverse((0.1, 10), tol=1e-7, relative=True)
    B = KroneckerInverse(factors, approximant=s, tol=1e-6)
    assert B.approximant is s
    assert_all_kinds_solve(B, dense_solver(factors), 1e-6)
    for options in {"tol": 1e-9}, {"tol": 1e-6, "power": 0.5}, {"tol": 1e-6, "shift": 5}:
        with pytest.raises(AccuracyError, match="approximant"):
            KroneckerInverse(factors, approximant=s, **options)


def test_a_full_array_that_cannot_fit_is_refused_at_once():
    B = KroneckerInverse([laplacian(100)] * 7)
    for call in lambda: B.solve(np.broadcast_to(1, B.grid)), lambda: B @ np.ones(3):
        with pytest.raises(MemoryError, match="pass a LowRank"):
            call()


def pair(**options):
    return KroneckerInverse([laplacian(2), laplacian(3)], **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: KroneckerInverse(laplacian(3)), TypeError, "factors must be a list"),
        (lambda: KroneckerInverse([]), ValueError, "from 1 to"),
        (
            lambda: KroneckerInverse([[[1]], [[1, 2], [0, 1]]]),
            ValueError,
            r"factors\[1\] must be Herm",
        ),
        (lambda: pair(power=-1), ValueError, "outside the limits"),
        (lambda: pair(tol=1e-15), AccuracyError, "rounding floor"),
        (lambda: pair(masses=[None]), ValueError, "each of 2 factors"),
        (lambda: pair(masses=[None, np.eye(2)]), ValueError, r"masses\[1\] must have the 3 rows"),
        (lambda: pair(masses=[-np.eye(2), None]), ValueError, r"masses\[0\] must be positive"),
        (
            lambda: pair().solve(np.ones((3, 2))),
            ValueError,
            r"shape \(2, 3\) of the grid, not \(3, 2\)",
        ),
        (lambda: pair().solve(LowRank([[1, 1]])), ValueError, "rhs must have the shape"),
        (lambda: pair().solve([[1, 1, 1], [1, np.inf, 1]]), ValueError, r"rhs\[1, 1\] is inf"),
        (
            lambda: pair().solve([np.ones((1, 2, 2)), np.ones((3, 3, 1))]),
            ValueError,
            r"rhs\[1\] must be a core",
        ),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_weights_of_a_result_do_not_underflow():
    f = LowRank([np.sin(np.pi * np.arange(1, 51) / 51)] * 437)
    f, lowest = f / f.norm(), 437 * 51**2 * 4 * np.sin(np.pi / 102) ** 2
    u = KroneckerInverse([51**2 * laplacian(50)] * 437, power=5).solve(f)
    assert f.dot(u) * lowest**5 == pytest.approx(1, 1e-8)
    assert (1e-100 * f).norm() * 1e100 == pytest.approx(1, 1e-12)


def test_finite_elements_on_a_graded_mesh():
    h = np.diff(np.linspace(0, 1, 42) ** 2.5)
    K, M = (
        scipy.sparse.diags_array(
            [beside[1:-1], main[:-1] + main[1:], beside[1:-1]], offsets=[-1, 0, 1]
        )
        for main, beside in ((1 / h, -1 / h), (h / 3, h / 6))
    )
    load = np.outer(*[M @ np.ones(40)] * 2).ravel()
    expected = np.linalg.solve(kronecker_sum([K, K], [M, M])[0], load)
    assert relative_error(KroneckerInverse([K, K], masses=[M, M]) @ load, expected) <= 1e-8
