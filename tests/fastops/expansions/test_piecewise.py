"""`resolve`: accurate series, honest errors, and refusals."""

import math

import numpy as np
import pytest
from numpy import cos, exp, sin
from scipy.special import erf, erfc

from fastops.expansions.piecewise import UnresolvedError, resolve


def distances(series):
    rng = np.random.default_rng(0)
    graded = exp(rng.uniform(math.log(series.start), math.log(series.end), 5000))
    return np.concatenate([graded, rng.uniform(series.start, series.end, 5000), series.edges[1:]])


def bump(r):
    return exp(-(((r - 0.7123) / 1e-6) ** 2))


SMOOTH = {
    "yukawa": (lambda r: exp(-r) / r, lambda r: -exp(-r) * (1 + r) / r**2),
    "wave": (lambda r: exp(30j * r) / r, lambda r: exp(30j * r) * (30j - 1 / r) / r),
    "root": (lambda r: exp(-(r**0.5)), lambda r: -0.5 * r**-0.5 * exp(-(r**0.5))),
    "gaussian": (lambda r: exp(-1e4 * r * r), lambda r: -2e4 * r * exp(-1e4 * r * r)),
    "ripple": (lambda r: 1 + 1e-7 * sin(3000 * r), lambda r: 3e-4 * cos(3000 * r)),
    "bump": (lambda r: 1 / r + bump(r), lambda r: -(r**-2) - 2e12 * (r - 0.7123) * bump(r)),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_errors_are_honest_and_small(name):
    f, slope = SMOOTH[name]
    series = resolve(f, 1e-22, 2)
    r = np.append(distances(series), 0.7123 + np.linspace(-3e-6, 3e-6, 50))
    assert (abs(series(r) - f(r)) <= series.errors(r)).all()
    assert (abs(series.slopes(r) - slope(r)) <= series.slope_errors(r)).all()
    assert (series.errors(r) < 1e-13 * (1 + abs(f(r))))[abs(r - 0.7123) > 1e-4].all()
    assert series.is_complex == (name == "wave")


def test_slopes_keep_their_digits():
    series = resolve(lambda r: 1 / r, 1e-100, 2)
    r = distances(series)
    np.testing.assert_allclose(series.slopes(r), -(r**-2), rtol=2e-13)
    flat = resolve(lambda r: exp(-r * r), 1e-22, 2)
    assert flat.slope_errors(1e-20) < 1e-12


@pytest.mark.parametrize(
    ("noisy", "exact"),
    [
        (lambda r: (1 - cos(r)) / r**2, lambda r: 2 * (sin(r / 2) / r) ** 2),
        (lambda r: (1 - erf(9 * r)) / r, lambda r: erfc(9 * r) / r),
        (lambda r: exp(-r.astype(np.float32)), lambda r: exp(-r)),
    ],
)
def test_noise_shows_in_the_errors(noisy, exact):
    series = resolve(noisy, 1e-22, 2)
    r = distances(series)
    assert (abs(series(r) - exact(r)) <= series.errors(r)).all()
    assert series.errors(0.5) < 1e-6


def test_start_is_where_it_overflows():
    series = resolve(lambda r: math.pow(r, -20), 1e-22, 2)
    assert 1e-290 ** (1 / 20) < series.start < 1e-14
    assert series.errors(1e-16) == np.inf
    with pytest.raises(ValueError, match="must be finite"):
        resolve(lambda r: np.sqrt(r - 0.5), 1e-22, 2)


def test_equal_by_content():
    first, second, other = (resolve(lambda r, c=c: c / r, 1e-9, 2) for c in (1, 1, 2))
    assert first == second != other
    assert hash(first) == hash(second)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda r: abs(r - 0.7), r"kink.* near 0\.7;"),
        (lambda r: (r < 0.5) / r, r"jump.* near 0\.5;"),
        (lambda r: 1 / r + (abs(r - 0.7123) < 2e-6), r"spike near 0\.712"),
        (lambda r: cos(1e7 * r), "oscillates too fast"),
    ],
)
def test_refusals_name_the_place(f, message):
    with pytest.raises(UnresolvedError, match=message):
        resolve(f, 1e-22, 2)
