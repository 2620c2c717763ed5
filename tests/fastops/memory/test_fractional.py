import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import power_history

from approximants import AccuracyError
from fastops import caputo, fractional_integral


def direct_caputo(values, times, order):
    """The L1 sums in long double, and the sums of their terms' sizes."""
    t, beta = np.array(times, np.longdouble), 1 - np.longdouble(order)
    h, lags = np.diff(t), t[:, None] - t[1:]
    with np.errstate(all="ignore"):
        shares = np.where(lags > 0, lags**beta * np.expm1(beta * np.log1p(h / lags)), h**beta)
    shares = np.where(lags >= 0, shares, 0) / h / math.gamma(2 - order)
    changes = np.diff(np.array(values, np.longdouble), axis=0)
    return shares @ changes, shares @ abs(changes)


@pytest.mark.parametrize("grading", [1, 2, 9])
@pytest.mark.parametrize("order", [0.01, 0.9])
def test_the_derivative_of_a_line(order, grading):
    t = 2 * np.linspace(0, 1, 200_001) ** grading
    exact = 4 * t ** (1 - order) / math.gamma(2 - order)  # 3 * t would round, and so bend the line.
    assert_allclose(caputo(4 * t, t, order, tol=1e-13), exact, rtol=1e-13)
    t = 2 * np.linspace(0, 1, 1001) ** min(grading, 2)
    exact = 3 * t ** (1 - order) / math.gamma(2 - order)
    assert_allclose(caputo(2 + 3 * t, t, order), exact, rtol=1e-10)


@st.composite
def signals(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, depth = draw(st.integers(2, 25)), draw(st.sampled_from([0, 1, 12]))
    times = np.cumsum(10 ** rng.uniform(-depth, 0, size)) * 10.0 ** draw(st.integers(-15, 15))
    values = np.column_stack([rng.standard_normal(size), np.eye(size)[0], np.ones(size)])
    return values * 10.0 ** draw(st.integers(-100, 100)), times


@given(
    signals(),
    st.sampled_from([1e-9, 0.01, 0.5, 0.9, 1 - 1e-9]),
    st.sampled_from([1e-2, 1e-8, 6e-14]),
)
def test_derivatives_meet_tol(signal, order, tol):
    exact, sizes = direct_caputo(*signal, order)
    assert (abs(caputo(*signal, order, tol=tol) - exact) <= tol * sizes).all()


@given(
    signals(),
    st.sampled_from([0.001, 0.3, 0.999, 1, 1.001, 1.5, 3, 9.7]),
    st.sampled_from([1e-3, 3e-12]),
)
def test_integrals_meet_tol(signal, order, tol):
    exact, sizes = power_history(1 - np.longdouble(order), *signal[::-1])
    result = fractional_integral(*signal, order, tol=tol) * math.gamma(order)
    assert (abs(result - exact) <= tol * sizes).all()


@pytest.mark.parametrize("order", [0.5, 2, 2.5])
def test_a_long_integral_does_not_drift(order):
    t = np.linspace(0, 3, 10**6)
    result = fractional_integral(np.full(len(t), 0.7), t, order, tol=2e-13)
    assert_allclose(result, 0.7 * t**order / math.gamma(order + 1), rtol=2e-13)


@pytest.mark.parametrize("function", [caputo, fractional_integral])
def test_shapes_types_and_threads(function):
    values = np.random.default_rng(0).standard_normal((3, 1500, 50, 2)) @ [1, 1j]
    values.flags.writeable = False
    result = function(values, 0.25, 0.4, axis=-2, workers=3)
    assert_array_equal(result, function(values, np.arange(1500) / 4, 0.4, axis=1, workers=1))
    assert_allclose(result[2, :, 7].imag, function(values[2, :, 7].imag, 0.25, 0.4), atol=1e-13)
    assert_array_equal(
        function([1, 2, 4], [0, 1, 3], 0.5), function(np.float32([1, 2, 4]), (0.0, 1, 3), 0.5)
    )
    for shape in (0,), (1,), (4, 0):
        assert_array_equal(function(np.ones(shape), 1, 0.5), np.zeros(shape), strict=True)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"order": 1}, ValueError, "order must lie between 0 and 1"),
        ({"times": [0, 2, 2]}, ValueError, r"times\[1\] is 2 and times\[2\] is 2"),
        ({"times": [0, 1]}, ValueError, "each of 3 values"),
        ({"times": [0, 1e-150, 1]}, ValueError, "least step of 1e-150"),
        ({"values": [0, np.nan, 1]}, ValueError, r"values\[1\] is nan"),
        ({"values": [-1e308, 1e308, 0], "times": 1e-9}, ValueError, "overflows"),
        ({"axis": 1}, ValueError, "axis"),
        ({"tol": 1e-15}, AccuracyError, "the least is 5.6e-14"),
    ],
)
def test_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        caputo(**{"values": [1, 2, 3], "times": [0, 1, 2], "order": 0.5} | arguments)
