"""The far field where `long double` is plain double, as on Windows and on Apple's ARM machines."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from approximants import ExpSum
from approximants.fitting.hankel.anchored_sum import AnchoredSum
from fastops import KernelSum
from fastops.kernel_sums.line.sweeps.far_field import FarField


@pytest.fixture(autouse=True)
def without_long_double(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    monkeypatch.setattr(np, "clongdouble", np.complex128)


@pytest.mark.parametrize(("charge", "weight"), [(1e307, 1e-200), (1e-300, 1e100)])
def test_states_may_leave_the_range_of_float64(charge, weight):
    x = np.linspace(0, 1, 900)
    with dask.config.set(scheduler="synchronous"):
        K = KernelSum(ExpSum([weight], [2]), da.from_array(x, 300), tol=1e-12)
        result = K @ np.full(900, charge)
    assert_allclose(result, charge * weight * np.exp(-2 * abs(x[:, None] - x)).sum(axis=1), 3e-12)


@pytest.mark.parametrize("count", [1, 2, 7, 20_001])
def test_rounding_does_not_grow_with_the_number_of_chunks(count):
    """Even unit charges sum to a geometric series."""
    rates, anchors = np.array([1e-7, 3e-5, 0.5]), np.arange(float(count))
    field = FarField(
        AnchoredSum(rates + 0j, np.ones(3, complex), float(count), True), 1, (0, count)
    )
    states, counts = [field.emit(np.zeros(1), np.ones((1, 1)))] * count, np.arange(count + 1)
    amplitudes = np.array(field.carry(states, anchors, counts, counts + 0.0))[:, 0]
    assert_allclose(amplitudes, -np.expm1(-counts[:, None] * rates) / np.expm1(rates), 4e-15)
