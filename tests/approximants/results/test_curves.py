import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from approximants import best_power
from approximants.results.curves import power_sum_errors


@pytest.mark.parametrize(("start", "degree"), [(1, 1), (1e-150, None), (1e150, None)])
def test_errors_near_rounding_agree_with_mpmath(start, degree):
    s = best_power(1.5, (start, 3 * start), tol=1e-14, relative=True, polynomial_degree=degree)
    x = start * np.linspace(1, 3, 21)
    with mpmath.workdps(50):
        exact = []
        for p in map(mpmath.mpf, x):
            basis = [mpmath.exp(-p * t) for t in s.exponents] + [1, p][: len(s.polynomial)]
            exact.append(float(1 - p**1.5 * mpmath.fdot([*s.weights, *s.polynomial], basis)))
    found = power_sum_errors(1.5, s.weights, s.exponents, s.polynomial, x)
    assert_allclose(found, exact, 0, 1e-25)
