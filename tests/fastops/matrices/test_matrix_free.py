"""What a few products tell of a `LinearOperator`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

from fastops import Propagator
from fastops.matrices.forms.matrix_free import MatrixFree


@pytest.mark.parametrize("size", [6, 60])
def test_all_multiples_share_one_probe(size):
    entries, calls = np.random.default_rng(0).standard_normal((size, size)), []
    entries -= entries.T
    given = LinearOperator(entries.shape, lambda x: calls.append(1) or entries @ x, dtype=float)
    A = MatrixFree("A", given)
    H, count = A.times(1j), len(calls)
    assert H.skew == 0 and H.is_complex
    assert A.times(1).skew > 1 and A.times(-1).skew > 1 and len(calls) == count
    assert_allclose(H.dense(), 1j * entries)


@pytest.mark.parametrize("dtype", [float, complex])
def test_an_operator_that_is_linear_only_on_unit_vectors_is_refused(dtype):
    with pytest.raises(ValueError, match="linear"):
        Propagator(LinearOperator((3, 3), lambda x: abs(x) ** 2 * x, dtype=dtype), 1)
