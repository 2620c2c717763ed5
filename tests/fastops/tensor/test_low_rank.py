import math
import pickle

import numpy as np
import pytest
import tensorly
from numpy.testing import assert_allclose, assert_array_equal

from fastops import LowRank


def random_tensor(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    factors = [rng.standard_normal((n, rank)) for n in shape]
    factors[-1] = factors[-1] + 1j * rng.standard_normal((shape[-1], rank))
    return LowRank(factors, rng.standard_normal(rank))


def dense(t):
    return np.einsum("r,ir,jr,kr->ijk", t.weights, *t.factors)


def test_against_the_full_array():
    t, other = random_tensor((4, 7, 2), 3), random_tensor((4, 7, 2), 5, 1)
    full = dense(t)
    assert (t.shape, t.rank, t.ndim, t.dtype) == ((4, 7, 2), 3, 3, complex)
    assert_allclose(t.full(), full, 1e-13)
    assert_allclose(np.asarray(np.float64(2) * t - other / 4), 2 * full - dense(other) / 4, 1e-12)
    assert t.dot(other) == pytest.approx(np.vdot(full, dense(other)), rel=1e-13)
    assert t.norm() == pytest.approx(np.linalg.norm(full), rel=1e-14)
    for index in (1, -2, 0), np.s_[:, 3, ::-1], np.s_[1:1, 0, 0], ([0, 3], np.array([[1], [2]]), 1):
        assert_allclose(t[index], full[index], 1e-13, strict=True)


def test_tensorly_agrees():
    t = random_tensor((4, 7, 2), 3)
    assert_allclose(tensorly.cp_to_tensor(t.to_tensorly()), dense(t), 1e-13)
    theirs = tensorly.random.random_cp((3, 4, 5), 2, random_state=0)
    assert_allclose(LowRank.from_tensorly(theirs).full(), theirs.to_tensor(), 1e-13)
    assert LowRank.from_tensorly((None, [[1, 2], [3]])).full().tolist() == [[3], [6]]


def test_a_thousand_axes_neither_overflow_nor_underflow():
    t = LowRank([[3e150, 4e150]] * 500 + [[1.2e-151, 1.6e-151]] * 500, [2])
    assert t.norm() == pytest.approx(2, rel=1e-12)
    assert t[(1,) * 1000] == pytest.approx(2 * 0.64**500, rel=1e-12)
    ones = LowRank([np.ones(256)] * 1000)
    assert ones.log_norm() == pytest.approx(1000 * math.log(16), rel=1e-14)
    assert ones[(slice(2), *[7] * 999)].tolist() == [1, 1]
    with pytest.raises(ValueError, match="use log_norm"):
        ones.norm()
    with pytest.raises(MemoryError, match=r"in 1000 dimensions would take 1e2409 bytes"):
        ones.full()


@pytest.mark.parametrize("d", [1, 3, 100])
def test_the_norm_of_a_small_difference_keeps_its_digits(d):
    t, other = random_tensor((9,) * d, 4), random_tensor((9,) * d, 2, 1)
    small = 1e-11 * t.norm() / other.norm() * other
    assert (t + small - t).norm() == pytest.approx(small.norm(), rel=2e-3)


def test_empty_and_zero_tensors():
    for t in LowRank([np.zeros((3, 0))] * 2), LowRank([[0, 0, 0], [1, 2, 3]]):
        assert_array_equal(t.full(), np.zeros((3, 3)), strict=True)
        assert t.norm() == t.dot(t) == t[1, 1] == 0 and t.log_norm() == -math.inf
    assert LowRank([[], [1]]).norm() == 0


def test_it_owns_its_numbers():
    vector = np.ones(3, np.float32)
    t = pickle.loads(pickle.dumps(LowRank([vector, vector])))
    vector[:] = 5
    t.to_tensorly()[1][0][:] = 7
    assert t[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        t.factors[0][0] = 2


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: LowRank([]), ValueError, "one for each axis"),
        (lambda: LowRank([1, 2]), ValueError, r"factors\[0\] must be a vector"),
        (lambda: LowRank([[1], np.ones((2, 2))]), ValueError, r"factors\[1\] must have the 1 col"),
        (lambda: LowRank([[1], [np.nan]]), ValueError, r"factors\[1\]\[0\] is nan"),
        (lambda: LowRank([[1]], [1, 2]), ValueError, "weights must have one entry"),
        (
            lambda: LowRank(tensorly.random.random_cp((3, 4), 2, random_state=0)),
            TypeError,
            "from_tensorly",
        ),
        (lambda: LowRank([[1]]) + LowRank([[1, 2]]), ValueError, r"the shape \(1,\), not \(2,\)"),
        (lambda: LowRank([[1]]).dot(np.ones(1)), TypeError, "must be a LowRank"),
        (lambda: LowRank([[1], [1]])[0], IndexError, "each of 2 axes"),
        (lambda: LowRank([[1]])[4], IndexError, "out of bounds"),
        (lambda: LowRank([[1e200], [1e200]]).full(), ValueError, "overflows"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
