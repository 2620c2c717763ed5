"""Aberth's iteration, against polynomials whose roots are known."""

import numpy as np
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from approximants._core.arithmetic.aberth import aberth

UPPER = np.array([-3 + 1j, 0.5 + 2j, 4 + 0.1j])
P = Polynomial.fromroots(np.append(UPPER, UPPER.conj()))


def newton(z, roots):
    return P(z) / P.deriv()(z)


def tolerance(z):
    return 1e-12 * np.abs(z)


def test_all_roots_are_found_from_a_circle():
    start = np.exp(1j * (0.4 + np.arange(6)))
    roots, has_converged = aberth(newton, start, tolerance)
    assert has_converged and len(roots) == 6
    assert_allclose(np.sort_complex(roots[roots.imag > 0]), UPPER, 1e-13)
    assert_allclose(start, np.exp(1j * (0.4 + np.arange(6))), 0)


def test_a_symmetry_halves_the_unknowns():
    roots, has_converged = aberth(newton, UPPER + 0.3j, tolerance, lambda z: np.append(z, z.conj()))
    assert has_converged
    assert_allclose(roots, UPPER, 1e-13)


def test_a_failure_is_reported():
    with np.errstate(invalid="ignore"):
        assert not aberth(lambda z, _: z * np.nan, UPPER, tolerance)[1]
    assert not aberth(lambda z, _: np.full(len(z), 1e-3j), UPPER, tolerance)[1]
