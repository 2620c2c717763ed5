import functools
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from approximants._core.fft import Convolver, fftw, fftw_plans
from fastops import Hankel, Toeplitz

KINDS = [(Hankel, scipy.linalg.hankel), (Toeplitz, scipy.linalg.toeplitz)]
DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def random(shape, dtype=complex, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


def on_fftw(kind, *edges):
    """As if FFTW had won the race, and without its slow search."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Convolver, "_time", lambda _, rival, n: not isinstance(rival, fftw._WeightedTransforms)
        )
        patch.setattr(fftw, "plan", lambda *arguments: fftw_plans.plan(*arguments[:-1], "estimate"))
        return kind(*edges, planning="measure")


MAKERS = [lambda kind, *edges: kind(*edges), on_fftw]


@pytest.mark.parametrize("shape", [(3, 7), (7, 3)])
@pytest.mark.parametrize(("kind", "dense"), KINDS)
def test_small_complex_rectangles(kind, dense, shape):
    c, r, x, y = (random(s, seed=i) for i, s in enumerate([*shape, (shape[1], 2), (shape[0], 2)]))
    assert_allclose(kind(c, r) @ x, dense(c, r) @ x, rtol=1e-13)
    assert_allclose(kind(c, r).H @ y, dense(c, r).conj().T @ y, rtol=1e-13)


@pytest.mark.parametrize("size", [1, 5, 200])
@pytest.mark.parametrize(("kind", "dense"), KINDS)
def test_the_default_row_is_scipys(kind, dense, size):
    c = random(size)
    assert_allclose(kind(c.tolist()) @ np.eye(size), dense(c), atol=1e-13)


@settings(max_examples=80)
@given(
    st.sampled_from(KINDS),
    st.tuples(st.integers(1, 700), st.integers(1, 700)),
    st.tuples(st.sampled_from(DTYPES), st.sampled_from(DTYPES)),
    st.sampled_from([(), (2,), (45,)]),
    st.sampled_from(MAKERS),
)
def test_any_shape_and_precision(kinds, shape, dtypes, columns, make):
    c, r = random(shape[0], dtypes[0]), random(shape[1], dtypes[0], 1)
    operator, dense = make(kinds[0], c, r), kinds[1](c, r).astype(complex)
    for view, matrix in (operator, dense), (operator.T, dense.T), (operator.H, dense.conj().T):
        x = random((matrix.shape[1], *columns), dtypes[1], 2)
        result = view @ x
        assert result.dtype == np.result_type(*dtypes)
        rounding = 4 * np.finfo(result.dtype).eps * norm(np.append(c, r)) * norm(x, axis=0)
        assert (np.abs(result - matrix @ x) <= rounding).all()


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    "shape", [(32_768, 32_769), (100_003, 100_003), (17, 90_000), (400_000, 300_001)]
)
@pytest.mark.parametrize("make", MAKERS)
def test_long_transforms(shape, dtype, make):
    symbol, x, y = (random(n, dtype, n) for n in (sum(shape) - 1, *shape[::-1]))
    T = make(Toeplitz, symbol[shape[1] - 1 :], symbol[shape[1] - 1 :: -1])
    exact = symbol.astype(complex)
    rounding = 4 * np.finfo(dtype).eps * norm(exact)
    assert np.abs(
        T @ x - scipy.signal.fftconvolve(exact, x + 0j * exact[0], "valid")
    ).max() <= rounding * norm(x)
    wanted = scipy.signal.fftconvolve(exact[::-1], y + 0j * exact[0], "valid")
    assert np.abs(T.T @ y - wanted).max() <= rounding * norm(y)


@pytest.mark.parametrize("size", [2**n + extra for n in range(7, 18) for extra in (0, 1)])
def test_every_depth_of_the_tree(size):
    c, r, x = random(size, float), random(size, float, 1), random((size, 2 + 2**16 // size), seed=2)
    error = Toeplitz(c, r) @ x - scipy.linalg.matmul_toeplitz((c, r), x)
    assert abs(error).max() < 2e-15 * size


@pytest.mark.parametrize(("dtype", "scale"), [(float, 1e-300), (float, 1e300), (np.float32, 1e36)])
def test_extreme_scales(dtype, scale):
    c, x = random(300, dtype), random(300, dtype, 1)
    assert_allclose(Toeplitz(c * scale) @ x / scale, scipy.linalg.toeplitz(c) @ x, atol=1e-4)
    if scale > 1:
        with pytest.raises(ValueError, match="overflows"):
            Toeplitz(c * scale) @ (x * scale)


def test_a_later_change_of_the_symbol_has_no_effect():
    c = np.ones(5)
    H = Hankel(c, c)
    c[:] = 0
    assert_array_equal(pickle.loads(pickle.dumps(H)) @ np.ones(5), H @ np.ones(5))
    assert_array_equal(H @ np.ones(5), 5)


@pytest.mark.parametrize("size", [300, 70_000])
def test_it_runs_without_pyfftw(size, monkeypatch, tmp_path):
    monkeypatch.setattr(fftw_plans, "_fftw", lambda: None)
    c, x = random(size, float), random(size)
    T = on_fftw(functools.partial(Toeplitz, wisdom=tmp_path / "plans"), c)
    assert_allclose(T @ x, scipy.linalg.matmul_toeplitz(c, x), atol=1e-10)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("codec", ["ascii", "utf-8-sig", "utf-16"])
def test_wisdom_is_kept_and_read_again(tmp_path, codec):
    pyfftw, path, c = pytest.importorskip("pyfftw"), tmp_path / "plans.fftw", random(160, float)

    def is_known():
        source, target = (pyfftw.empty_aligned((1, 160), complex) for _ in "ab")
        try:
            pyfftw.FFTW(source, target, (1,), flags=["FFTW_WISDOM_ONLY", "FFTW_DESTROY_INPUT"])
        except RuntimeError:
            return False
        return True

    assert_allclose(
        Hankel(c, planning="measure", wisdom=path) @ c, scipy.linalg.hankel(c) @ c, atol=1e-12
    )
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(codec))
    pyfftw.forget_wisdom()
    assert not is_known()
    Hankel([1], wisdom=str(path))
    assert is_known() and [p.name for p in tmp_path.iterdir()] == ["plans.fftw"]
    pyfftw.forget_wisdom()


@pytest.mark.parametrize("count", [2, 25, 26, 301])
@pytest.mark.parametrize("make", MAKERS)
def test_rows_in_whole_and_broken_batches(make, count):
    c, x = random(300, float), random((300, count), float, 1)
    assert_allclose(make(Toeplitz, c) @ x, scipy.linalg.toeplitz(c) @ x, atol=1e-12)


def test_a_file_that_is_not_wisdom_is_left_alone(tmp_path):
    pytest.importorskip("pyfftw")
    (tmp_path / "notes").write_text("my results")
    for name, message in (
        ("notes", "not a file of FFTW"),
        (".", "not a file of FFTW"),
        ("a/b", "no folder"),
    ):
        with pytest.raises(ValueError, match=message):
            Hankel(np.ones(300), wisdom=tmp_path / name)
    assert (tmp_path / "notes").read_text() == "my results"


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"c": [[1, 2]]}, ValueError, "c must be one-dimensional"),
        ({"r": [1, np.nan]}, ValueError, r"r\[1\] is nan"),
        ({"c": ["a"]}, TypeError, "c must hold numbers"),
        ({"c": np.broadcast_to(1.0, 2**31)}, ValueError, "the limit is"),
        ({"planning": "hard"}, ValueError, "'estimate', 'measure'"),
        ({"wisdom": True}, TypeError, "name of a file"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_refusals(options, kind, message):
    with pytest.raises(kind, match=message):
        Toeplitz(**{"c": [1, 2]} | options)


@pytest.mark.parametrize("n", [5, 1000])
@pytest.mark.parametrize(
    ("entry", "value", "dtype"),
    [(1e300, 1e-320, "d"), (1e-300, 1e308, "d"), (1e300, 1e-320j, "D"), (1e30, 1e-42, "f")],
)
def test_operands_at_the_ends_of_the_range(entry, value, dtype, n):
    T, x = Toeplitz(np.full(n, entry, dtype)), np.full(n, value, dtype)
    expected, rtol = n * (x[0] * np.dtype(dtype).type(entry)), 20 * np.finfo(dtype).eps
    np.testing.assert_allclose(T @ x, expected, rtol)
    pair = T @ np.column_stack([x, np.ones_like(x)])
    np.testing.assert_allclose(pair, np.tile([expected, n * entry], (n, 1)), rtol)
