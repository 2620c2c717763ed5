import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf, erfcx

from approximants import AccuracyError, gaussian_sum
from fastops import FreeSpacePotential, LowRank


def gaussian_charge(shape, spacing, sigma):
    """A unit charge, off the grid points, and the distances from it along each axis."""
    axes = [
        (np.arange(n) - n / 2 + 0.3) * h
        for n, h in zip(shape, np.broadcast_to(spacing, 3), strict=True)
    ]
    return LowRank([np.exp(-((x / sigma) ** 2)) / (sigma * math.sqrt(math.pi)) for x in axes]), axes


def closed_form(r, sigma, mu):
    if not mu:
        return erf(r / sigma) / (4 * np.pi * r)
    half = mu * sigma / 2
    return (
        np.exp(-((r / sigma) ** 2))
        * (erfcx(half - r / sigma) - erfcx(half + r / sigma))
        / (8 * np.pi * r)
    )


@pytest.mark.parametrize("tol", [1e-3, 1e-8, 1e-12])
@pytest.mark.parametrize("mu", [0, 1e-3, 2, 300])
@pytest.mark.parametrize(
    ("shape", "spacing"), [((48, 48, 48), 0.25), ((61, 47, 50), (0.2, 0.27, 0.25))]
)
def test_a_resolved_gaussian(shape, spacing, mu, tol):
    density, (x, y, z) = gaussian_charge(shape, spacing, 1)
    P = FreeSpacePotential(shape, spacing, screening=mu, tol=tol)
    r = np.sqrt(x[:, None, None] ** 2 + y[:, None] ** 2 + z**2)
    for result in P.solve(density).full(), P.solve(density.full()):
        errors = np.abs(result - closed_form(r, 1, mu))
        assert (errors / closed_form(r, 1, 0)).max() <= P.error_bound + 1e-14
        assert errors.max() <= 3 * tol * result.max() and P.error_bound <= tol


def test_the_error_of_the_grid_falls_faster_than_any_power():
    errors = []
    for n in 12, 18, 27:
        density, (x, y, z) = gaussian_charge((n,) * 3, 10 / n, 1)
        r = np.sqrt(x[:, None, None] ** 2 + y[:, None] ** 2 + z**2)
        result = FreeSpacePotential(density.shape, 10 / n, tol=1e-12).solve(density.full())
        errors.append(np.abs(result - closed_form(r, 1, 0)).max())
    orders = -np.diff(np.log(errors)) / math.log(1.5)
    assert 8 < orders[0] < 0.6 * orders[1]


def test_a_grid_of_4096_cubed():
    density, (x, y, z) = gaussian_charge((4096,) * 3, 0.25, 1)
    P = FreeSpacePotential(density.shape, 0.25)
    result = P @ density
    for j, k in (2048, 2048), (0, 4095):
        assert_allclose(
            result[:, j, k], closed_form(np.sqrt(x**2 + y[j] ** 2 + z[k] ** 2), 1, 0), 1e-8
        )
    for call in result.full, lambda: P.solve(np.broadcast_to(1.0, P.grid)):
        with pytest.raises(MemoryError, match="would take"):
            call()


def test_one_sample_against_the_integral_over_the_band():
    """The kernel is the Fourier integral of 1 / (k**2 + mu**2), here by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    k, spacing = np.pi * (nodes + 1) / 2, np.array([1, 0.7, 1.2])
    kx, ky, kz = np.ix_(*(k / h for h in spacing))
    waves = [np.cos(np.outer(np.arange(n), k)) * weights / 2 for n in (9, 4, 1)]
    expected = np.einsum(
        "ia,jb,kc,abc->ijk", *waves, 1 / (kx**2 + ky**2 + kz**2 + 1), optimize=True
    )
    density = np.zeros((9, 4, 1), int)
    density[0, 0, 0] = 1
    result = FreeSpacePotential((9, 4, 1), spacing, screening=1, tol=1e-12).solve(density)
    assert_allclose(result, expected, 0, 1e-13)


@pytest.mark.parametrize("scale", [2.0**-150, 2.0**150])
def test_scaling_is_exact_and_complex_densities_work(scale):
    rng = np.random.default_rng(0)
    density = LowRank([rng.standard_normal((n, 2)) + 1j * (n == 6) for n in (5, 6, 7)], [1, 2j])
    expected = FreeSpacePotential((5, 6, 7), 1, screening=0.5).solve(density.full())
    P = FreeSpacePotential((5, 6, 7), scale, screening=0.5 / scale)
    assert_allclose(P.solve(density).full() / scale**2, expected, 0, 1e-13)


def test_the_sum_can_be_read_and_passed_on():
    P, r = FreeSpacePotential((30, 30, 30), 0.1, screening=2), np.linspace(0.2, 5, 50)
    assert_allclose(P.approximant(r) * 4 * np.pi * r, np.exp(-2 * r), 0, 1e-8)
    best = gaussian_sum(1, (1e-6, 6), tol=1e-7) / (4 * np.pi)
    assert FreeSpacePotential((30, 30, 30), 0.1, approximant=best, tol=1e-6).approximant is best
    assert (
        FreeSpacePotential((9, 9, 9), 0.1, screening=2, approximant=P.approximant).error_bound
        < 1e-8
    )
    with pytest.raises(AccuracyError, match="leave approximant out"):
        FreeSpacePotential((30, 30, 30), 0.1, approximant=P.approximant)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"shape": (4, 4)}, ValueError, "shape must have an entry for each of three"),
        ({"shape": (4, 4, 4.0)}, TypeError, "shape must be an integer"),
        ({"shape": (4, 4, 10**9)}, ValueError, "the limit of 4194304"),
        ({"spacing": 0}, ValueError, "spacing must be positive"),
        ({"spacing": (1, 1, 1e5)}, ValueError, "between the axes"),
        ({"screening": -1}, ValueError, "screening=-1 must be from 0"),
        ({"tol": 1e-15}, AccuracyError, "the least is"),
        ({"approximant": 1}, TypeError, "must be a GaussianSum"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        FreeSpacePotential(**{"shape": (4, 4, 4), "spacing": 1} | changes)
