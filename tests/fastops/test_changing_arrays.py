import itertools

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.linalg

from fastops import CauchyMatrix, Hankel, Toeplitz, denominator_sum


@pytest.mark.parametrize("shape", [(5, 7), (3000, 6), (200, 300)])
@pytest.mark.parametrize(
    ("kind", "dense"),
    [
        (Hankel, scipy.linalg.hankel),
        (Toeplitz, scipy.linalg.toeplitz),
        (CauchyMatrix, lambda x, y: 1 / np.add.outer(x, y)),
    ],
)
def test_no_array_is_shared_with_the_caller(kind, dense, shape):
    rng = np.random.default_rng(0)
    first, second, operand = (1 + rng.random(length) for length in (*shape, shape[1]))
    operator, expected = kind(first, second), dense(first, second) @ operand
    first[:], second[:] = 7, 9
    result = operator @ operand
    other = operator @ (1j * operand)
    np.testing.assert_allclose([result, other / 1j], [expected, expected], rtol=1e-9)


def test_chunks_of_energies_that_change_between_passes():
    counter = itertools.count(1)
    chunk = dask.delayed(lambda: np.array([1.0, 1e3 ** next(counter)]))()
    energies = da.from_delayed(chunk, (2,), float)
    with pytest.raises(ValueError, match=r"energies\[0\] at 0 changed.*persist"):
        denominator_sum([[1, 1]], [energies])
    held = energies.persist()
    assert denominator_sum([[1, 1]], [held]) == pytest.approx((1 / held.compute()).sum(), rel=1e-10)


def test_a_chunk_that_is_shorter_than_it_declares():
    vector = da.from_delayed(dask.delayed(np.ones)(3), (40,), float)
    with pytest.raises(ValueError, match=r"shapes \(3,\) and \(40,\)"):
        denominator_sum([vector], [np.ones(40)])
