import functools
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma

from approximants import AccuracyError, ExpSum, best_inverse, best_power
from fastops import CauchyMatrix, denominator_sum


def direct(vectors, energies):
    """The sum, and that of the terms' sizes, in long double."""
    tops = functools.reduce(np.multiply.outer, (np.asarray(v, np.clongdouble) for v in vectors))
    terms = tops / functools.reduce(np.add.outer, (np.asarray(e, np.longdouble) for e in energies))
    return terms.sum(), np.abs(terms).sum()


@given(
    st.lists(st.integers(1, 19), min_size=1, max_size=4),
    st.sampled_from([-1e100, -1.0, 1e-100, 3.0]),
    st.integers(0, 15),
    st.integers(2, 13),
    st.booleans(),
)
def test_the_sum_meets_tol(lengths, scale, decades, digits, is_complex):
    rng = np.random.default_rng(sum(lengths))
    energies = [scale * 10 ** (decades * rng.random(n)) for n in lengths]
    vectors = [rng.standard_normal(n) for n in lengths]
    vectors[-1] = vectors[-1] * (1 + 2j if is_complex else 1)
    result = denominator_sum(vectors, energies, tol=10.0**-digits)
    expected, size = direct(vectors, energies)
    assert type(result) is (complex if is_complex else float)
    assert abs(result - expected) <= 10.0**-digits * size


@pytest.mark.parametrize("tol", [0.1, 1e-4, 1e-8, 1e-12, 4.6e-14])
@pytest.mark.parametrize("ratio", [1, 1.001, 50, 9e15])
def test_every_entry_is_within_the_bound(ratio, tol):
    rng = np.random.default_rng(0)
    x, y = ratio ** rng.random(301) - 7, ratio ** rng.random(70) + 7
    matrix = CauchyMatrix(x, y, tol=tol)
    errors = np.abs((matrix @ np.eye(70)) * (x[:, None].astype(np.longdouble) + y) - 1)
    assert errors.max() <= matrix.error_bound <= tol
    if ratio == 50 and tol > 1e-10:  # It is not needlessly accurate.
        assert errors.max() > tol / 20


@pytest.mark.parametrize("sign", [1, -1])
def test_a_huge_offset_costs_nothing(sign):
    x, y = np.array([1, 2, 40]), np.array([0, 3])
    result = CauchyMatrix(sign * (x + 2**52), sign * (y - 2**52), tol=1e-13) @ np.eye(2)
    np.testing.assert_allclose(result, sign / (x[:, None] + y), rtol=1e-13)


@pytest.mark.parametrize("tol", [1e-10, 5e-14])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_long_hilbert_matrix(is_sorted, tol):
    n = 400_003
    x = np.arange(n) + 0.5 if is_sorted else np.random.default_rng(0).permutation(n) + 0.5
    result = CauchyMatrix(x, tol=tol) @ np.full((n, 2), [0.1, -1])
    expected = digamma(x + 0.5 + n) - digamma(x + 0.5)
    np.testing.assert_allclose(result, np.outer(expected, [0.1, -1]), rtol=tol + 1e-14)


def test_a_million_equal_terms_do_not_gather_rounding():
    v, e = np.full(10**6, 0.1), np.full(10**6, 1.5)
    assert denominator_sum([v, v], [e, e], tol=5e-14) == pytest.approx(1e10 / 3, rel=5e-14)


def test_a_thousand_indices_do_not_overflow_on_the_way():
    vectors = [[1e100, 1e100]] * 500 + [[0.25e-100, 0.25e-100]] * 500
    expected = sum(math.comb(1000, n) / 2**1000 / (n + 1000) for n in range(1001))
    assert denominator_sum(vectors, [[1, 2]] * 1000) == pytest.approx(expected, rel=1e-10)


def test_there_is_no_table_of_points_by_terms():
    v, e = np.ones(10**6), np.geomspace(1, 1e9, 10**6)
    denominator_sum([v[:9]], [e[:9]])
    tracemalloc.start()
    denominator_sum([v, v], [e, e], workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < v.nbytes


def test_any_array_will_do_and_workers_change_no_bit():
    table = np.random.default_rng(0).integers(1, 99, (2, 600_000))
    table.flags.writeable = False
    expected = denominator_sum(*[table[:, ::2].astype(float)] * 2, workers=1)
    for same in table[:, ::2], table.astype(np.float32)[:, ::2], table.astype(float)[:, ::2]:
        assert denominator_sum(same, tuple(same), workers=3) == expected
    assert denominator_sum([[], [1j]], [[], [-1]]) == 0


def test_the_matrix_keeps_its_own_points():
    x = np.array([1.0, 2.0])
    matrix = CauchyMatrix(x)
    x[:] = 1e9
    np.testing.assert_allclose(matrix @ [1, 0], [1 / 2, 1 / 3], rtol=1e-10)


def test_a_ready_sum_is_used_and_measured():
    s, x = best_inverse((1, 100), terms=6, relative=True), np.linspace(1, 40, 50)
    matrix = CauchyMatrix(x, approximant=s, tol=1e-2)
    assert matrix.approximant is s
    np.testing.assert_allclose(matrix @ np.eye(50), s(x[:, None] + x), rtol=1e-13)
    with pytest.raises(AccuracyError, match="does not meet tol=1e-10"):
        CauchyMatrix(x, approximant=s)
    with pytest.raises(AccuracyError, match=r"leave the interval \(1, 100\)"):
        denominator_sum([[1]], [[101]], approximant=s, tol=0.1)
    with pytest.raises(AccuracyError, match="relative error of"):
        CauchyMatrix(x, approximant=best_power(0.5, (1, 100), tol=1e-12))
    with pytest.raises(ValueError, match="positive weights"):
        CauchyMatrix(x, approximant=ExpSum([-1], [1]))


@pytest.mark.parametrize(
    ("vectors", "energies", "error", "message"),
    [
        ([[1, 1], [1]], [[3, 2], [-2]], ValueError, r"reach zero: energies\[0\]\[1\] \+ energ"),
        ([[1, 1], [1]], [[1, 3], [-2]], ValueError, r"cross zero.* is -1, .*\[0\]\[1\].* is 1;"),
        ([[1, 1]], [[1e-20, 1]], ValueError, r"too close to zero: energies\[0\]\[0\]"),
        ([[1]], [[1e300]], ValueError, "past the limit"),
        ([[1], [1, np.nan]], [[1], [1, 2]], ValueError, r"vectors\[1\]\[1\] is nan"),
        ([[0], [np.inf]], [[1], [1]], ValueError, r"vectors\[1\]\[0\] is inf"),
        ([[1, 1]], [[1, np.nan]], ValueError, r"energies\[0\]\[1\] is nan"),
        ([[], [1]], [[], [np.inf]], ValueError, r"energies\[1\]\[0\] is inf"),
        ([[1e200], [1e200]], [[1], [1]], ValueError, "overflows"),
        ([[1]], [[1j]], TypeError, r"energies\[0\] must be real"),
        ([[1, 2]], [[1]], ValueError, r"vectors\[0\] must have the shape \(1,\)"),
        ([[1], [1]], [[1]], ValueError, "not 2 and 1 arrays"),
        ([1, 2], [1, 2], ValueError, r"for one index, pass \[vectors\]"),
        ([], [], ValueError, "from 1 to 10000"),
        (3, [[1]], TypeError, "vectors must be a list"),
    ],
)
def test_bad_input_is_named(vectors, energies, error, message):
    with pytest.raises(error, match=message):
        denominator_sum(vectors, energies)


def test_the_matrix_names_its_faults():
    with pytest.raises(ValueError, match=r"reach zero: x\[1\] \+ y\[2\] is 0"):
        CauchyMatrix([5, 1], [0, 4, -1])
    with pytest.raises(AccuracyError, match=r"the least is 4.6e-14"):
        CauchyMatrix(np.arange(1, 100), tol=1e-15)
    with pytest.raises(ValueError, match="overflows"):
        CauchyMatrix([1e-200]) @ [1e200]
