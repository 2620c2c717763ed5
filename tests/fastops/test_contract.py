"""What every operator must do. To put a new operator under it, add its cases to `CASES`."""

import functools
import itertools
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from reference import (
    CATALOGUE,
    as_dense,
    dense_cauchy,
    dense_exp_sum,
    dense_function,
    dense_kernel,
    dense_power,
    element_mass,
    kronecker_sum,
    points,
    random_band,
    random_sparse,
)
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist
from space_reference import cloud

from approximants import ExpSum
from fastops import (
    CauchyMatrix,
    FreeSpacePotential,
    Hankel,
    KernelSum,
    KroneckerInverse,
    LowRank,
    MatrixDecay,
    MatrixPower,
    Propagator,
    Toeplitz,
    kernels,
)

REAL = ExpSum([1, 2, -0.5], [0.3, 40, 3000])
COMPLEX = ExpSum([1 + 1j, 0.5, 2j], [2 - 30j, 1, 500 + 900j])


def kernel_sum(kernel, dense, tol=1e-10):
    def build(rows, columns, **options):
        y = points("random", columns)
        x = None if rows == columns else points("chebyshev", rows)
        return KernelSum(kernel, y, x, tol=tol, **options), lambda: dense(y if x is None else x, y)

    return build


def space_sum(kernel, d, at_zero=0.0, tol=1e-10):
    def build(rows, columns, **options):
        y = cloud("cube", min(columns, 60_000 // d), d)
        x = None if rows == columns else cloud("sphere", rows, d)

        def dense():
            r = cdist(y if x is None else x, y)
            return np.where(r > 0, kernel(r + (r == 0)), at_zero)

        return KernelSum(kernel, y, x, tol=tol if rows < LARGE else 1e-3, **options), dense

    return build


def propagator(method, matrix, has_mass=False, most=np.inf):
    def build(rows, columns, **options):
        size = min(rows, columns, most)
        H, mass = matrix(size), element_mass(size) if has_mass else None

        def dense():
            A = np.linalg.solve(as_dense(mass), as_dense(H)) if has_mass else as_dense(H)
            return scipy.linalg.expm(-1.5j * A)

        return Propagator(H, 1.5, tol=1e-12, method=method, mass=mass, **options), dense

    return build


def fitted(kernel, formula=None):
    return kernel_sum(kernel, functools.partial(dense_kernel, formula or kernel), 1e-11)


def lopsided(d):
    """Complex, with no symmetry, and growing on one side."""
    return np.exp((3 + 9j) * d - 6) + np.exp(-30 * (d - 0.1) ** 2)


def half_singular(d):
    return np.cos(d) + (d > 0) / np.sqrt(np.abs(d))


def structured(kind, dense, dtype):
    def build(rows, columns, **options):
        c, r = random(rows, dtype=dtype), random(columns + 5, dtype=dtype)[5:]
        return kind(c, r, **options), lambda: dense(c, r)

    return build


def cauchy_matrix(rows, columns, **options):
    x, y = -3 - abs(points("random", rows)), 2.99 - abs(points("chebyshev", columns))
    return CauchyMatrix(x, y, **options), lambda: 1 / (x[:, None] + y)


def ring(size):
    return random_band(size, 2, is_complex=True, is_periodic=True)


def definite(size):
    return ring(size) + 9 * scipy.sparse.eye_array(size)


def matrix_function(kind, parameter, f, method, most=np.inf):
    def build(rows, columns, **options):
        A = definite(min(rows, columns, most))
        return kind(A, parameter, tol=1e-12, method=method, **options), lambda: dense_function(f, A)

    return build


def grid_of(size):
    return {300: (5, 6, 10), LARGE: (60, 50, 100)}.get(size, (size, 1, 1))


def kronecker(factor):
    def build(rows, columns, **options):
        factors = [factor(n) for n in grid_of(min(rows, columns))]
        operator = KroneckerInverse(factors, shift=12, **options)
        return operator, lambda: np.linalg.inv(kronecker_sum(factors, shift=12)[0])

    return build


def potential(rows, columns, **options):
    operator = FreeSpacePotential(grid_of(min(rows, columns)), 0.5, screening=1, **options)

    def dense():
        """By the route for low rank, which shares no transform with the other."""
        units = itertools.product(*map(np.eye, operator.grid))
        return np.array([operator.solve(LowRank(unit)).full().ravel() for unit in units])

    return operator, dense


LARGE = 300_000  # enough for every pass to use the pool

# Each builds an operator of a given shape, with an error near 1e-10, and its dense matrix.
CASES = {
    "cauchy": kernel_sum(kernels.cauchy(), dense_cauchy),
    "power": kernel_sum(kernels.power(0.7), functools.partial(dense_power, 0.7)),
    "real sum": kernel_sum(REAL, functools.partial(dense_exp_sum, REAL)),
    "complex sum": kernel_sum(COMPLEX, functools.partial(dense_exp_sum, COMPLEX)),
    "CauchyMatrix": cauchy_matrix,
}
FITTED_CASES = {
    repr(call): fitted(getattr(kernels, call[0])(*call[1:]), formula)
    for call, formula in CATALOGUE.items()
}
FITTED_CASES |= {"lopsided": fitted(lopsided), "half singular": fitted(half_singular)}
STRUCTURED_CASES = {
    f"{dtype.__name__} {kind.__name__}": structured(kind, dense, dtype)
    for kind, dense in ((Hankel, scipy.linalg.hankel), (Toeplitz, scipy.linalg.toeplitz))
    for dtype in (float, complex)
}
SQUARE_CASES = {
    "chebyshev": propagator("chebyshev", ring),
    "tridiagonal": propagator("rational", lambda size: random_band(size, 1)),
    "periodic": propagator("rational", ring),
    "decay by solves": matrix_function(
        MatrixDecay, 0.1, lambda x: np.exp(-0.1 * x), "rational", 20_000
    ),
    "root by solves": matrix_function(MatrixPower, 0.5, np.sqrt, "rational", 20_000),
    "root by products": matrix_function(MatrixPower, 0.5, np.sqrt, "chebyshev", 20_000),
}
# These call BLAS, whose bits depend on the number of columns.
BLAS_CASES = {
    "sparse LU": propagator("rational", lambda size: random_sparse(size, 3), True, 300),
    "diagonalise": propagator("diagonalise", ring, True, 300),
    "diagonalised root": matrix_function(MatrixPower, 0.5, np.sqrt, "diagonalise", 300),
    "real Kronecker": kronecker(lambda size: random_band(size, 1)),
    "complex Kronecker": kronecker(ring),
    "potential": potential,
}
SPACE_CASES = {
    "Coulomb in space": space_sum(kernels.power(1), 3),
    "complex kernel in the plane": space_sum(COMPLEX, 2, COMPLEX(0)),
}
SHAPES = {case: [(1, 1), (7, 3), (40, 40), (2, 900), (650, 650), (500, 1100)] for case in CASES}
SHAPES |= {case: [(1, 1), (7, 3), (500, 1100)] for case in FITTED_CASES | STRUCTURED_CASES}
SHAPES |= {case: [(1, 1), (7, 7), (300, 300)] for case in SQUARE_CASES | BLAS_CASES}
SHAPES |= {case: [(1, 1), (7, 3), (300, 300)] for case in SPACE_CASES}
SHAPES["complex kernel in the plane"].append((2300, 2700))  # This many need a tree.
CASES |= SPACE_CASES | FITTED_CASES | STRUCTURED_CASES | SQUARE_CASES | BLAS_CASES


@pytest.fixture(scope="module", params=[(c, s) for c in CASES for s in SHAPES[c]], ids=str)
def pair(request):
    operator, dense = CASES[request.param[0]](*request.param[1])
    matrix = dense()
    assert operator.dtype.kind == "c" or not matrix.imag.any()
    return operator, (matrix if operator.dtype.kind == "c" else matrix.real).astype(operator.dtype)


@pytest.fixture(scope="module", params=CASES)
def build(request):
    return lambda *shape, **options: CASES[request.param](*shape, **options)[0]


def random(*shape, dtype=float):
    rng = np.random.default_rng(1)
    values = 10 * rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 10j * rng.standard_normal(shape)
    return values.astype(dtype)


def sizes(dense):
    """Some promises are relative to a matrix's peak, or to 1, and not to each entry."""
    return np.maximum(np.abs(dense), 0.02)


def assert_product(result, dense, x):
    expected = dense @ x
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    assert (np.abs(result - expected) <= 1e-9 * (sizes(dense) @ np.abs(x * 1.0))).all()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("columns", [(), (1,), (3,), (11,)])
def test_products_agree_with_the_dense_matrix(pair, columns, dtype):
    operator, dense = pair
    assert isinstance(operator, LinearOperator) and operator.shape == dense.shape
    x, y = (random(n, *columns, dtype=dtype) for n in dense.shape[::-1])
    assert_product(operator @ x, dense, x)
    assert_product(operator.H @ y, dense.conj().T, y)
    assert_product(operator.T @ y, dense.T, y)
    assert_product(operator.H.T @ x, dense.conj(), x)
    assert_product((y.T @ operator).T, dense.T, y)
    if columns in ((), (1,)):
        assert_product(operator.matvec(x), dense, x)
        assert_product(operator.rmatvec(y), dense.conj().T, y)
    if columns:
        assert_product(operator.matmat(x), dense, x)
        assert_product(operator.rmatmat(y), dense.conj().T, y)


def test_the_adjoint_is_the_adjoint(pair):
    operator, dense = pair
    x, y = random(dense.shape[1], dtype=complex), random(dense.shape[0], dtype=complex)[::-1]
    scale = np.abs(y) @ sizes(dense) @ np.abs(x)
    assert abs(np.vdot(y, operator @ x) - np.vdot(operator.H @ y, x)) <= 1e-11 * scale


def test_it_composes_with_scipy(pair):
    operator, dense = pair
    x = random(dense.shape[1])
    assert_product((2 * operator + operator) @ x, 3 * dense, x)
    gram = sizes(dense.T) @ sizes(dense) @ np.abs(x)
    assert (np.abs((operator.H @ operator) @ x - dense.conj().T @ (dense @ x)) <= 1e-9 * gram).all()


@pytest.mark.parametrize("dtype", [bool, np.int8, int, np.float32, np.complex64, ">f8"])
def test_any_dtype_is_computed_in_double_precision(pair, dtype):
    operator, dense = pair
    x = random(dense.shape[1], dtype=dtype)
    assert_product(operator @ x, dense, x)


def test_any_layout_gives_the_same_bits(pair, request):
    operator, _ = pair
    x = random(operator.shape[1], 4)
    expected = operator @ x
    strided = np.repeat(np.repeat(x, 2, 0), 2, 1)[::2, ::2]
    for same in (
        x.tolist(),
        np.asfortranarray(x),
        strided,
        x[::-1].copy()[::-1],
        scipy.sparse.csr_array(x),
    ):
        assert_array_equal(operator @ same, expected)
    is_blas = request.node.callspec.params["pair"][0] in BLAS_CASES | STRUCTURED_CASES
    assert_allclose(operator @ x[:, 2], expected[:, 2], rtol=0, atol=1e-10 * is_blas)


def test_inputs_and_earlier_results_are_left_alone(pair):
    operator, _ = pair
    frozen, writable = random(operator.shape[1]), random(operator.shape[1]) + 1
    frozen.flags.writeable = False
    first = operator @ frozen
    kept = first.copy()
    second = operator @ writable
    assert_array_equal(frozen, random(operator.shape[1]))
    assert_array_equal(writable, frozen + 1)
    assert_array_equal(first, kept)
    assert writable.flags.writeable and first.flags.writeable
    assert not np.shares_memory(first, second)


def test_pickles_give_the_same_bits(pair):
    operator, _ = pair
    for view in operator, operator.H, operator.T:
        x = random(view.shape[1], dtype=complex)
        assert_array_equal(pickle.loads(pickle.dumps(view)) @ x, view @ x)


def test_a_wrong_operand_is_named(pair):
    operator, _ = pair
    rows, columns = operator.shape
    for apply in operator.__matmul__, operator.matvec, operator.matmat, operator.H.H.dot:
        with pytest.raises(ValueError, match=rf"shape \({columns + 1}, 2\).*\({columns},\)"):
            apply(np.ones((columns + 1, 2)))
    with pytest.raises(ValueError, match=rf"shape \({rows + 1},\).*\({rows},\)"):
        operator.rmatvec(np.ones(rows + 1))
    with pytest.raises(TypeError, match="operand must hold numbers"):
        operator @ (["1"] * columns)
    for poison in np.nan, np.inf:
        with pytest.raises(ValueError, match=rf"operand\[{columns - 1}\] is {poison}"):
            operator @ np.append(np.ones(columns - 1), poison)


@pytest.mark.parametrize("shape", [(0, 0), (0, 5), (5, 0)])
def test_empty_operators_give_zeros(build, shape):
    operator = pickle.loads(pickle.dumps(build(*shape)))
    shape = operator.shape
    assert_array_equal(
        operator @ np.ones(shape[1]), np.zeros(shape[0], operator.dtype), strict=True
    )
    assert_array_equal(operator.H @ np.ones((shape[0], 2)), np.zeros((shape[1], 2)))


def test_no_columns_give_no_columns(build):
    operator = build(500, 900)
    assert (operator @ np.ones((operator.shape[1], 0))).shape == (operator.shape[0], 0)


def test_the_number_of_workers_changes_no_bit(build):
    serial = build(LARGE, LARGE, workers=1)
    x = random(serial.shape[1])
    assert_array_equal(build(LARGE, LARGE, workers=5) @ x, serial @ x)


def test_eight_threads_share_one_operator(build):
    operator = build(LARGE, LARGE, workers=2)
    inputs = random(8, operator.shape[1])
    serial = [operator @ x for x in inputs]
    with ThreadPoolExecutor(8) as pool:
        assert_array_equal(list(pool.map(operator.dot, inputs)), serial)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_workers_agree_with_their_parent(build):
    operator = build(LARGE, LARGE, workers=2)
    x = random(operator.shape[1])
    expected = operator @ x
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    children = [context.Process(target=lambda: queue.put(operator @ x), daemon=True) for _ in "ab"]
    for child in children:
        child.start()
    for _ in children:
        assert_allclose(queue.get(timeout=60), expected, rtol=0, atol=0)
    for child in children:
        child.join(60)
        assert child.exitcode == 0
