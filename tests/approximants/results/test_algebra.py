import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from approximants import ExpSum, GaussianSum, best_inverse

X = np.linspace(0.5, 3, 11)
WAVE = ExpSum([1 + 0.3j, 1 - 0.3j, 0.7], [0.4 + 3j, 0.4 - 3j, 2], origin=0.25)
WITH_LINE = best_inverse((1, 10), terms=3, polynomial_degree=1)

numbers = st.complex_numbers(max_magnitude=2, allow_subnormal=False)
sums = st.builds(
    lambda terms, origin: ExpSum([w for w, _ in terms], [t for _, t in terms], origin=origin),
    st.lists(st.tuples(numbers, numbers | st.sampled_from([0, 1, 1j])), max_size=4),
    st.sampled_from([0, 0.5, -1]),
)


@given(sums, sums, numbers)
def test_operations_act_on_the_values(s, t, c):
    slack = 1e-13 * (3 + s.envelope(X)) * (3 + t.envelope(X))
    for found, expected in [
        (s + t, s(X) + t(X)),
        (s - t, s(X) - t(X)),
        (s * t, s(X) * t(X)),
        (c * s, c * s(X)),
        (c - s, c - s(X)),
        (s / 4 + c, s(X) / 4 + c),
        (sum([s, t, -s]), t(X)),
    ]:
        assert (np.abs(found(X) - expected) <= slack).all()


def test_equal_exponents_merge():
    s = ExpSum([1, 2], [1, 3])
    assert (s * s).exponents.tolist() == [2, 4, 6] and (s * s).weights.tolist() == [1, 4, 4]
    assert (len(s + s), len(s - s)) == (2, 0)


def test_real_sums_stay_real():
    for s in WAVE * WAVE * WAVE, WAVE + ExpSum([1], [1]), np.float64(3) * WAVE, WAVE.derivative(3):
        assert isinstance(s, ExpSum) and s(X).dtype == np.float64
    assert WAVE.laplace(X).dtype == np.float64


def test_results_keep_the_shared_interval_and_claim_no_error():
    s, t = best_inverse((1, 10), terms=3, digits=20), best_inverse((2, 20), terms=3)
    for result, interval in (s * t, (2, 10)), (2 * s, (1, 10)), (s.derivative(), (1, 10)):
        assert (result.interval, result.error, result.lower_bound, result.precise) == (
            interval,
            None,
            None,
            None,
        )
    assert (s + best_inverse((30, 40), terms=1)).interval is None


def test_distant_origins_lose_no_term():
    early, late = ExpSum([1, 1], [0.001, 30], origin=-1000), ExpSum([1], [0.01])
    x = np.array([-1000, -999.9, 0])
    assert_allclose((early * late)(x), early(x) * late(x), rtol=1e-13)
    assert_allclose((late + early)(x), early(x) + late(x), rtol=1e-13)
    with pytest.raises(ValueError, match="origins -1000 and 0 are too far apart"):
        early + ExpSum([1], [30])


def test_infinity_and_numpy_scalars():
    assert (ExpSum([1], [2]) * np.array(2.0) + 1)(np.inf) == 1
    assert GaussianSum([1], [3])(1e200) == 0


def formula(s):
    def value(x):
        terms = (
            w * mpmath.exp(-t * (x - s.origin)) for w, t in zip(s.weights, s.exponents, strict=True)
        )
        return mpmath.fsum(terms) + mpmath.fsum(c * x**n for n, c in enumerate(s.polynomial))

    return value


@pytest.mark.parametrize("s", [WAVE, WITH_LINE, 2 * WITH_LINE + WAVE], ids=repr)
def test_derivatives_and_the_laplace_transform(s):
    for order in 1, 2:
        assert_allclose(
            s.derivative(order)(1.5), complex(mpmath.diff(formula(s), 1.5, order)), rtol=1e-12
        )
    for z in 2.0, 1.5 + 1j:
        integral = mpmath.quad(
            lambda x, z=z: formula(s)(x) * mpmath.exp(-z * x), np.linspace(0, 30, 16)
        )
        assert_allclose(s.laplace(z), complex(integral), rtol=1e-11)


def test_the_envelope_touches_the_peaks():
    s = ExpSum([0.5, 0.5], [0.3 + 2j, 0.3 - 2j])
    assert_allclose(s.envelope(X), np.exp(-0.3 * X))
    assert_allclose(s.envelope(np.pi), s(np.pi))
    assert (WITH_LINE.envelope(X) >= np.abs(WITH_LINE(X)) * (1 - 1e-15)).all()


def test_gaussian_sums_have_the_same_algebra():
    g, h = GaussianSum([1, -2], [0.5, 3]), GaussianSum([4], [1])
    expected = (np.exp(-(X**2) / 2) - 2 * np.exp(-3 * X**2)) * 4 * np.exp(-(X**2)) + 1
    assert_allclose((g * h + 1)(X), expected)
    assert_allclose(g.envelope(-1), np.exp(-0.5) + 2 * np.exp(-3))
    with pytest.raises(TypeError, match="unsupported operand"):
        g + WAVE


def test_what_has_no_sum_is_refused():
    with pytest.raises(ValueError, match="product needs a sum without a polynomial"):
        WITH_LINE * WAVE
    with pytest.raises(ValueError, match="factor must be finite"):
        np.nan * WAVE
    with pytest.raises(ValueError, match="rescale"):
        ExpSum([1], [1e200]).derivative(2)
    with pytest.raises(ValueError, match="the limit is 10000000"):
        ExpSum(np.ones(4000), np.arange(4000)) * ExpSum(np.ones(4000), np.arange(4000))


def test_a_subclass_survives_arithmetic():
    class Labelled(ExpSum):
        __slots__ = ("label",)

        def __new__(cls, weights, exponents):
            object.__setattr__(made := super().__new__(cls), "label", "mine")
            return made

    twice = Labelled([1], [2]) * 2
    assert (twice.label, twice(0)) == ("mine", 2)
