import mpmath
import numpy as np
import pytest
from numba import njit

from approximants._core.arithmetic import double_double
from approximants._core.arithmetic.elementary import exp, power, power_table
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import LANES, fill, load, store

EPSILON = 2.0**-52
rng = np.random.default_rng(0)


@njit
def vector_exp(x, out):
    for i in range(0, len(x), LANES):
        store(out, i, exp(load(x, i, LANES)))
    return out


@njit
def vector_power(x, table, out):
    for i in range(0, len(x), LANES):
        store(out, i, power(load(x, i, LANES), table))
    return out


def relative_errors(values, function, x):
    with mpmath.workdps(45):
        pairs = zip(values, x.tolist(), strict=True)
        return np.array([float(abs(value / function(point) - 1)) for value, point in pairs])


@pytest.mark.parametrize("real, imaginary", [(1e-3, 0), (1, 0), (700, 0), (1, 4j), (30, 1e5j)])
def test_exp_meets_its_bound(real, imaginary):
    x = real * rng.uniform(-1, 1, 800) + imaginary * rng.uniform(-1, 1, 800)
    errors = relative_errors(vector_exp(x, np.empty_like(x)).tolist(), mpmath.exp, x)
    assert (errors <= (2 + np.abs(x) / 2) * EPSILON).all()


def test_exp_at_the_ends_of_its_range():
    x = np.array([0.0, -0.0, -710, -1e300, -np.inf, 711, np.inf, np.nan])
    expected = [1, 1, 0, 0, 0, np.inf, np.inf, np.nan]
    np.testing.assert_array_equal(vector_exp(x, np.empty(8)), expected)


@pytest.mark.parametrize("digits", [3, 10, 16])
@pytest.mark.parametrize("exponent", [-0.001, -0.5, -0.99, -2.0, -7.3, -20.0])
def test_power_meets_its_bound(exponent, digits):
    x = np.exp(rng.uniform(-30, 30, 400)) * rng.choice([-1, 1], 400)
    x[:4] = 1, 2 - EPSILON, 0.5, -4
    values = vector_power(x, power_table(exponent, digits), np.empty(400)).tolist()
    errors = relative_errors(values, lambda point: mpmath.mpf(abs(point)) ** exponent, x)
    assert errors.max() <= 10.0**-digits + (3 - 3 * exponent) * EPSILON


def test_double_double_exp_has_thirty_digits():
    @njit
    def run(x, out):
        for i in range(0, len(x), LANES):
            high = load(x, i, LANES)
            value = double_double.exp((high, fill(high, 0.0)))
            store(out, (0, i), value[0])
            store(out, (1, i), value[1])
        return out

    x = rng.uniform(-60, 60, 400)
    values = [mpmath.fadd(*pair, exact=True) for pair in run(x, np.empty((2, 400))).T.tolist()]
    assert relative_errors(values, mpmath.exp, x).max() < 2e-30


def test_flushing_denormals_is_undone():
    @njit
    def enter_and_leave():
        restore_mode(flush_denormals())

    enter_and_leave()
    assert (np.array([1e-300]) * 1e-15)[0] > 0
