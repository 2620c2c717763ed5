"""Memoised results are shared, so no caller may change one for the others."""

import numpy as np
import pytest
from kinds import MAKERS, make

from approximants import best_inverse, unitary_exp

# NumPy means to withdraw these assignments.
pytestmark = pytest.mark.filterwarnings("ignore:Setting the:DeprecationWarning")


def arrays(result):
    found = {name: getattr(result, name) for name in dir(result) if not name.startswith("_")}
    return {name: value for name, value in found.items() if isinstance(value, np.ndarray)}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_new_shape_or_type_stays_with_the_caller(kind):
    before = {name: array.copy() for name, array in arrays(make(kind)).items()}
    assert before
    for array in arrays(make(kind)).values():
        array.shape = (1, len(array))
        array.dtype = np.int64
    for name, array in arrays(make(kind)).items():
        np.testing.assert_array_equal(array, before[name], strict=True)


def test_later_callers_get_right_values():
    best_inverse((1, 10), terms=4).weights.dtype = np.int64
    assert best_inverse((1, 10), terms=4)(2.0) == pytest.approx(0.5, abs=1e-4)
    unitary_exp(2, degree=6).partial_fractions().poles.dtype = np.float64
    assert unitary_exp(2, degree=6)(0.5j) == pytest.approx(np.exp(1j), abs=1e-8)
