import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from approximants import ExpSum, best_inverse


def test_values_follow_the_formula_in_any_shape():
    s = ExpSum([2, -1], [0.5, 3], origin=1)
    x = np.linspace(0, 5, 120_000).reshape(3, -1)[:, ::2]
    assert_allclose(s(x), 2 * np.exp(0.5 - x / 2) - np.exp(3 - 3 * x), rtol=0, atol=1e-13)
    assert s(1) == 1 and np.ndim(s(1)) == 0
    assert s([]).shape == (0,)
    assert s(np.inf) == 0
    assert_allclose(s(1 + 1j), 2 * np.exp(-0.5j) - np.exp(-3j))


def test_conjugate_pairs_give_real_values_and_other_terms_complex_ones():
    x = np.linspace(0, 3, 50)
    sine = ExpSum([0.5j, -0.5j], [1 + 2j, 1 - 2j])(x)
    assert sine.dtype == np.float64
    assert_allclose(sine, np.exp(-x) * np.sin(2 * x), atol=1e-15)
    assert_allclose(ExpSum([1], [2j])(x), np.cos(2 * x) - 1j * np.sin(2 * x), atol=1e-15)
    assert_allclose(ExpSum([1j], [1])(x), 1j * np.exp(-x))


def test_no_terms_are_zero():
    assert_array_equal(ExpSum([], [])([1, 2]), [0, 0])


def test_a_plain_sum_claims_nothing():
    s = ExpSum([1], [1])
    assert (s.interval, s.error, s.lower_bound, s.origin) == (None, None, None, 0)


@pytest.mark.parametrize(
    "clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_sum_is_immutable_and_copies_whole(clone):
    original = best_inverse((1, 10), terms=3, relative=True)
    s = clone(original)
    assert (s.interval, s.error, s.relative) == ((1, 10), original.error, True)
    assert s(2.0) == original(2.0)
    with pytest.raises(AttributeError, match="immutable"):
        s.error = 0
    with pytest.raises(AttributeError, match="immutable"):
        del s.weights
    with pytest.raises(ValueError, match="WRITEABLE"):
        s.weights.flags.writeable = True


def test_the_callers_arrays_are_copied():
    weights = np.ones(2)
    s = ExpSum(weights, weights)
    weights[0] = 5
    assert s(0) == 2


@pytest.mark.parametrize(
    "weights, exponents, message",
    [
        ([1, 2], [1], "one length, not 2 and 1"),
        ([[1]], [1], "weights must be one-dimensional"),
        ([1, 1], [1, np.nan], r"exponents\[1\] is nan"),
        (["1"], [1], "weights must hold numbers"),
        ([1, [2]], [1, 2], "weights has rows of different lengths"),
    ],
)
def test_bad_coefficients_are_named(weights, exponents, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ExpSum(weights, exponents)
