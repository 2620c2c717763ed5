"""The catalogue's derivatives, against mpmath's of independent formulas."""

import pickle

import mpmath as mp
import numpy as np
import pytest

from fastops import kernels


def matern(nu, length):
    def formula(d):
        r = mp.sqrt(2 * mp.mpf(nu)) * abs(d) / length
        return 2 / mp.gamma(nu) * (r / 2) ** nu * mp.besselk(nu, r)

    return formula


FORMULAS = {
    ("cauchy",): lambda d: 1 / d,
    ("power", 2.5): lambda d: abs(d) ** -2.5,
    ("log",): lambda d: mp.log(abs(d)),
    ("yukawa", 3): lambda d: mp.exp(-3 * abs(d)) / abs(d),
    ("gaussian", 0.75): lambda d: mp.exp(-((d / 0.75) ** 2)),
    ("bessel_j0", -3): lambda d: mp.besselj(0, 3 * d),
    ("dirichlet", 2, 3): lambda d: mp.sinpi(5 * d / 3) / (5 * mp.sinpi(d / 3)),
    ("cot", 3): lambda d: mp.cot(mp.pi * d / 3),
    ("log_sin2", 3): lambda d: mp.log(mp.sinpi(d / 3) ** 2),
    **{("matern", nu, 2): matern(nu, 2) for nu in (0.05, 0.5, 0.9, 1.3, 2.5, 49.5)},
}


@pytest.mark.parametrize("call", FORMULAS, ids=str)
def test_slopes(call):
    d = np.array([1e-25, -1e-9, 1e-4, -0.07, 0.4, 1.1, -5.3])
    with mp.workdps(110):
        steps = [(mp.mpf(x), mp.mpf(x) / 10**20) for x in d]
        exact = [(FORMULAS[call](x + h) - FORMULAS[call](x - h)) / (2 * h) for x, h in steps]
    kernel = getattr(kernels, call[0])(*call[1:])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(kernel._slopes(d), np.array(exact, float), rtol=1e-13)
        assert kernel._slopes(np.zeros(1)) == 0


def test_matern_slopes_at_the_ends_of_float64():
    d = np.array([1e-300, 1e-150, 1e5, 1e300])
    near = np.array([1, 1, 0, 0])
    limits = {0.5: -near, 1.5: -3 * d * near, 2: -2 * d * near, 50: -50 / 49 * d * near}
    limits[1] = 2 * d * near * (np.log(d / 2**0.5) + np.euler_gamma)
    with np.errstate(all="ignore"):
        for nu, exact in limits.items():
            np.testing.assert_allclose(kernels.matern(nu, 1)._slopes(d), exact, rtol=1e-12)


def test_yukawa():
    assert kernels.yukawa(0)([-4, 0, 2]).tolist() == [0.25, 0, 0.5]
    assert pickle.loads(pickle.dumps(kernels.yukawa(2))) == kernels.yukawa(2)
    with pytest.raises(ValueError, match="screening must be from 0"):
        kernels.yukawa(-1)
