import pickle
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from approximants import AccuracyError, UnitaryRational, max_frequency, unitary_exp
from approximants.rational.correction import equalise, maehly_step
from approximants.rational.unitary.interpolant import Interpolant

TABLE = Path(__file__).parents[2] / "data/unitary_errors.csv"
ROWS = np.loadtxt(TABLE, delimiter=",", skiprows=2).tolist()
X = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 40_001))


def measured(r, form=None):
    return np.abs((form or r)(1j * X) - np.exp(1j * r.omega * X)).max()


def phase_errors(r, points):
    """From the poles alone, in 40 digits."""
    with mpmath.workdps(40):
        poles = [mpmath.mpc(pole) for pole in r.poles]
        return np.array(
            [
                float(sum(2 * mpmath.atan((x - s.imag) / s.real) for s in poles) - x * r.omega)
                for x in map(mpmath.mpf, points)
            ]
        )


@pytest.mark.parametrize(("degree", "omega", "error"), ROWS)
def test_the_published_errors(degree, omega, error):
    r = unitary_exp(omega, degree=int(degree))
    assert r.error == pytest.approx(error, rel=0.3 if error < 1e-11 else 0.02)
    assert r.lower_bound == pytest.approx(error, rel=0.01)
    assert r.lower_bound <= measured(r) <= r.error


def test_degree_1024():
    r = unitary_exp(max_frequency(1024, 1e-8), degree=1024)
    assert 0.999e-8 < r.lower_bound <= measured(r) <= r.error <= 1e-8
    assert_allclose(np.abs(r(1j * np.linspace(-50, 50, 999))), 1, rtol=0, atol=3e-14)


@pytest.mark.parametrize(
    ("degree", "omega"),
    [
        (1, 0.1),
        (1, 3),
        (1, 6.2),
        (2, 1),
        (5, 14),
        (5, 14.2),
        (8, 25),
        (9, 31.4),
        (20, 40),
        (40, 127),
    ],
)
def test_the_phase_error_equioscillates(degree, omega):
    r = unitary_exp(omega, degree=degree)
    errors = 2 * np.sin(phase_errors(r, r.alternation_points) / 2)
    assert_allclose(errors, r.error * (-1.0) ** np.arange(2 * degree + 2), rtol=2e-5)
    assert np.abs(phase_errors(r, r.nodes)).max() < 1e-9 * r.error + 1e-13
    assert r.alternation_points[[0, -1]].tolist() == [-1, 1]
    assert measured(r) <= r.error and 0 <= r.error_in_uniformity < 2e-5
    assert_allclose(r.phase_error(X[::4000]), phase_errors(r, X[::4000]), atol=1e-12)


def test_a_low_frequency_gives_pade():
    poles = np.sort_complex(np.roots([-1 / 120, 1 / 10, -1 / 2, 1]))
    assert_allclose(np.sort_complex(unitary_exp(0.05, degree=3).poles * 0.05), poles, rtol=1e-4)


@settings(max_examples=60)
@given(st.integers(1, 60), st.floats(0, 1, exclude_max=True), st.booleans())
def test_any_frequency_gives_a_true_error(degree, share, is_low):
    r = unitary_exp(
        (degree + 1) * np.pi * (share**12 if is_low else share * (1 - 1e-15)), degree=degree
    )
    assert r.degree == degree and (r.poles.real > 0).all()
    assert_array_equal(r.poles, r.poles[::-1].conj())
    assert measured(r) <= r.error + 1e-15 * (r.error == 2)
    assert r.error <= r.lower_bound * (1 + 3e-6) + 1e-13


@pytest.mark.parametrize(
    ("omega", "degree"), [(0, 1), (5e-324, 2), (1e-30, 7), (1e-6, 1), (1, 50), (10, 1024)]
)
def test_a_degree_to_spare_reaches_rounding_level(omega, degree):
    r = unitary_exp(omega, degree=degree)
    assert r.degree == degree and r.lower_bound == 0 and r.nodes is None
    assert measured(r) <= r.error < 5e-14


@pytest.mark.parametrize("tol", [5, 1.2, 1e-2, 1e-7, 1e-12])
@pytest.mark.parametrize("omega", [1e-9, 0.5, 7, 50, 400])
def test_tol_gives_the_least_degree(omega, tol):
    r = unitary_exp(omega, tol=tol)
    assert measured(r) <= r.error <= tol
    if r.degree > 1 and omega < r.degree * np.pi:
        assert measured(unitary_exp(omega, degree=r.degree - 1)) > 0.9 * tol


@pytest.mark.parametrize(("degree", "omega", "error"), ROWS[:7] + ROWS[11:12])
def test_max_frequency_inverts_the_table(degree, omega, error):
    found = max_frequency(int(degree), error)
    assert found == pytest.approx(omega, abs=0.03)
    assert 0.97 * error < unitary_exp(found, degree=int(degree)).error <= error
    assert max_frequency(int(degree), error, estimate="empirical") == pytest.approx(omega, abs=0.2)


@pytest.mark.parametrize(("degree", "tol"), [(1, 1.9), (1, 1e-14), (3, 0.5), (7, 3e-14), (30, 1.5)])
def test_max_frequency_keeps_its_promise_at_the_extremes(degree, tol):
    assert 0.7 * tol < unitary_exp(max_frequency(degree, tol), degree=degree).error <= tol


def test_the_asymptotic_estimate():
    # For degree 1, the error is omega**3 / 48.
    assert max_frequency(1, 1e-9, estimate="asymptotic") == pytest.approx(48e-9 ** (1 / 3))
    estimate = max_frequency(6, 1e-10, estimate="asymptotic")
    assert measured(unitary_exp(estimate, degree=6)) == pytest.approx(1e-10, rel=0.05)


def test_a_restart_from_any_nodes_finds_the_same_approximant():
    expected = unitary_exp(50, degree=24)
    for nodes in (
        unitary_exp(48, degree=24).nodes,
        np.linspace(-1, 1, 51)[1:-1],
        np.arange(-24, 25) / 1e4,
    ):
        r = unitary_exp(50, degree=24, nodes=nodes)
        assert_allclose(r.nodes, expected.nodes, atol=1e-6)
        assert r.error == pytest.approx(expected.error, rel=1e-5)


def test_brasil_rescues_nodes_whose_error_does_not_alternate():
    chebyshev = np.sin(np.arange(1, 13) * np.pi / 25)

    def level(uniformity):
        return equalise(lambda x: Interpolant(x, 35.0).curve, chebyshev, (0, 1), uniformity)

    assert not level(1.0).alternate
    assert level(1e-6).largest == pytest.approx(measured(unitary_exp(35, degree=12)), rel=1e-5)


def test_dunhams_formula_solves_maehlys_system():
    rng = np.random.default_rng(0)
    points, errors = np.cumsum(1 + rng.random(15)), 1 + 0.05 * rng.random(8)
    peaks, nodes = points[::2], points[1::2]
    system = np.column_stack([1 / (peaks[:, None] - nodes), np.ones(8)])
    assert_allclose(maehly_step(nodes, peaks, errors), np.linalg.solve(system, np.log(errors))[:-1])


@pytest.mark.parametrize(("degree", "omega"), [(1, 1), (2, 1), (5, 5), (32, 91.35), (33, 72)])
def test_aaa_lawson_comes_close_to_the_best(degree, omega):
    r, best = (
        unitary_exp(omega, degree=degree, method="aaa-lawson"),
        unitary_exp(omega, degree=degree),
    )
    assert r.lower_bound <= best.error <= r.error * (1 + 1e-6) <= 1.03 * best.error
    assert 0.999 * r.error < measured(r) <= r.error
    assert unitary_exp(omega, tol=1.1 * best.error, method="aaa-lawson").degree == degree


@pytest.mark.parametrize(
    ("degree", "omega"), [(1, 1), (4, 3), (32, 91.35), (32, 72.19), (256, 780)]
)
def test_partial_fractions_report_what_they_lose(degree, omega):
    r = unitary_exp(omega, degree=degree)
    form = r.partial_fractions()
    sizes = 1 + np.abs(form.residues / (1j * X[::10, None] - form.poles)).sum(axis=1)
    assert form.amplification == pytest.approx(sizes.max(), rel=0.05)
    assert measured(r, form) <= form.error <= r.error + 1e-14 * form.amplification


def test_values_keep_their_shape_and_hold_off_the_axis():
    r = unitary_exp(2, tol=1e-13)
    assert r([[0, 1], [-1, 0.5j]]).shape == (2, 2) and r([]).shape == (0,)
    assert r(0.1) == pytest.approx(np.exp(0.2), rel=1e-11) and np.ndim(r(1)) == 0
    assert r(1e300j) == pytest.approx((-1) ** r.degree)


def test_results_are_immutable_and_pickle():
    r = unitary_exp(20, degree=12)
    copy = pickle.loads(pickle.dumps(r))
    assert_array_equal(copy(1j * X), r(1j * X))
    assert repr(copy) == f"<UnitaryRational of degree 12 for omega 20, error {r.error:.3e}>"
    with pytest.raises(AttributeError, match="immutable"):
        r.omega = 1
    with pytest.raises(ValueError, match="read-only"):
        copy.poles[0] = 1


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: unitary_exp(100, degree=30), AccuracyError, "at least 31, and 42 for"),
        (lambda: unitary_exp(2 * np.pi, degree=1), AccuracyError, "at least 2,"),
        (lambda: unitary_exp(1e300, degree=5), AccuracyError, "limit is 1024"),
        (lambda: unitary_exp(1e5, tol=1e-8), AccuracyError, "limit is 1024; approximate omega / m"),
        (lambda: unitary_exp(3200, tol=1e-8), AccuracyError, "degree 1024 gives"),
        (lambda: unitary_exp(1, tol=1e-17), AccuracyError, "the least is"),
        (lambda: unitary_exp(-1, tol=1e-3), ValueError, r"r\(-z\)"),
        (lambda: unitary_exp(np.nan, tol=1e-3), ValueError, "omega must be a finite"),
        (lambda: unitary_exp(1j, tol=1e-3), TypeError, "omega must be a real"),
        (lambda: unitary_exp(1), ValueError, "exactly one of tol and degree"),
        (lambda: unitary_exp(1, degree=1025), ValueError, "limit of 1024"),
        (lambda: unitary_exp(1, degree=300, method="aaa-lawson"), ValueError, "limit of 256"),
        (lambda: unitary_exp(1, degree=2, method="remez"), ValueError, "'aaa-lawson'"),
        (lambda: unitary_exp(1, degree=1, nodes=[-0.5, 0, 0.6]), ValueError, "mirrored"),
        (lambda: unitary_exp(1, degree=2, nodes=[-0.5, 0, 0.5]), ValueError, "needs 5 nodes"),
        (lambda: unitary_exp(1, tol=0.1, nodes=[-0.5, 0, 0.5]), ValueError, "needs a degree"),
        (
            lambda: unitary_exp(95.6457, degree=31, method="aaa-lawson"),
            AccuracyError,
            "did not level",
        ),
        (lambda: max_frequency(5, 2), ValueError, "below 2"),
        (lambda: max_frequency(5, 1e-17), AccuracyError, "the least is"),
        (lambda: max_frequency(5, 1e-30, estimate="empirical"), ValueError, "from 1e-18"),
        (lambda: UnitaryRational([1]), TypeError, "unitary_exp"),
    ],
)
def test_refusals(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize("omega", [0, 1e-3, 1, 30, 900, 3150])
def test_the_least_tol_that_is_quoted_works(omega):
    with pytest.raises(AccuracyError) as refusal:
        unitary_exp(omega, tol=1e-20)
    least = float(str(refusal.value).split()[-1])
    assert measured(unitary_exp(omega, tol=least)) <= least
