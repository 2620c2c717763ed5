"""Every operator's promise over scales from 1e-100 to 1e100, with ties, clusters and tiny sizes.

`mp2_energy` and the fractional calculus have such tests beside their others.
"""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import kronecker_sum, power_history

from approximants import ExpSum
from fastops import (
    CauchyMatrix,
    FreeSpacePotential,
    Hankel,
    History,
    KernelSum,
    KroneckerInverse,
    LowRank,
    MatrixDecay,
    MatrixPower,
    Propagator,
    denominator_sum,
    evolve,
    kernels,
)

LONG = np.longdouble
quick = settings(max_examples=25)
generators = st.integers(0, 2**32).map(np.random.default_rng)
tols = st.sampled_from([1e-3, 1e-7, 1e-11])


def scales(most=100):
    return st.one_of(st.sampled_from([-most, most]), st.integers(-most, most)).map(
        lambda n: 10.0**n
    )


@st.composite
def spreads(draw, sizes=(1, 2, 3, 17, 700)):
    """In [0, 1]: at random, with ties, in a cluster, or all equal."""
    rng, size = draw(generators), draw(st.sampled_from(sizes))
    x = rng.random(size)
    return draw(
        st.sampled_from([x, x.round(1), np.where(x < 0.8, 0.5 + 1e-11 * x, x), np.ones(size)])
    )


def size(x):
    return np.sqrt((abs(np.asarray(x, np.clongdouble)) ** 2).sum())


@pytest.mark.parametrize("name", ["cauchy", "power", "sum", "gaussian", "log"])
@quick
@given(spreads(), spreads(), scales(), scales(), tols, generators)
def test_kernel_sums(name, y, x, unit, charge, tol, rng):
    kernel = {
        "cauchy": kernels.cauchy(),
        "power": kernels.power(1.7),
        "sum": ExpSum([2, 1], np.array([3, 500]) / unit),
        "gaussian": kernels.gaussian(unit / 5),
        "log": kernels.log(),
    }[name]
    x, y, f = unit * x, unit * y, charge * rng.standard_normal(len(y))
    K = kernel(abs(x[:, None] - y) if name == "sum" else x[:, None] - y).astype(LONG)
    sizes = np.maximum(abs(K), {"sum": 3, "gaussian": 1, "log": 1}.get(name, 0))
    assert (abs(KernelSum(kernel, y, x, tol=tol) @ f - K @ f) <= tol * sizes @ abs(f)).all()


@quick
@given(spreads(), spreads(), scales(), scales(), tols, generators)
def test_denominators(x, y, unit, charge, tol, rng):
    x, y = unit * (x - 7), unit * (y + 7 + 1e-9)
    u, v = rng.standard_normal(len(x)), charge * rng.standard_normal(len(y))
    C = 1 / (x[:, None].astype(LONG) + y)
    assert (abs(CauchyMatrix(x, y, tol=tol) @ v - C @ v) <= tol * C @ abs(v)).all()
    assert abs(denominator_sum([u, v], [x, y], tol=tol) - u @ C @ v) <= tol * abs(u) @ C @ abs(v)


@quick
@given(spreads(), spreads(), scales(), scales())
def test_hankel_products(c, r, unit, charge):
    exact = scipy.linalg.hankel(unit * c, unit * r).astype(LONG) @ (charge * r)
    limit = 1e-14 * size(unit * np.append(c, r[1:])) * size(charge * r)
    assert abs(Hankel(unit * c, unit * r) @ (charge * r) - exact).max() <= limit


def hermitian(values, rng):
    """A matrix with these eigenvalues, to rounding, and the map from a function to that of it."""
    turn = np.linalg.qr(rng.standard_normal((len(values), len(values), 2)) @ [1, 1j])[0]

    def of(results):
        return (turn * results) @ turn.conj().T

    return (of(values) + of(values).conj().T) / 2, of


@pytest.mark.parametrize("method", ["rational", "chebyshev", "diagonalise"])
@quick
@given(spreads((1, 2, 3, 17, 60)), scales(), scales(), tols, generators)
def test_matrix_functions(method, values, unit, charge, tol, rng):
    (A, of), v = hermitian(values + 0.05, rng), charge * rng.standard_normal(len(values))
    options, A = {"tol": tol, "method": method}, unit * A
    turned, limit = of(np.exp(-9j * (values + 0.05))) @ v, tol * size(v)
    assert size(Propagator(A, 9 / unit, **options) @ v - turned) <= limit
    assert size(evolve(A, v, [0, 9 / unit], **options)[1] - turned) <= limit
    assert (
        size(MatrixDecay(A, 9 / unit, **options) @ v - of(np.exp(-9 * (values + 0.05))) @ v)
        <= limit
    )
    for p in -0.5, 1.3:
        exact = of((unit * (values + 0.05)) ** p) @ v
        assert size(MatrixPower(A, p, **options) @ v - exact) <= tol * size(exact)


@quick
@given(st.lists(spreads((1, 2, 5)), min_size=1, max_size=3), scales(), scales(), tols, generators)
def test_kronecker_sums(spectra, unit, charge, tol, rng):
    factors = [hermitian(values, rng)[0] for values in spectra]
    f = LowRank([rng.standard_normal((len(A), 2)) for A in factors], [charge, -charge / 3])
    exact = np.linalg.solve(kronecker_sum(factors, shift=0.1)[0], f.full().ravel()) / unit
    B = KroneckerInverse([unit * A for A in factors], shift=0.1 * unit, tol=tol)
    for result in B.solve(f).full(), B.solve(f.full()):
        assert size(result.ravel() - exact) <= tol * size(exact)


@quick
@given(st.tuples(*[st.sampled_from([1, 2, 5])] * 3), scales(60), scales(), tols, generators)
def test_potentials(shape, unit, charge, tol, rng):
    """The reference is the potential at the unit spacing, by the other route, and its scaling
    law."""
    density = LowRank([rng.random(n) for n in shape], [charge])
    exact = FreeSpacePotential(shape, 1, tol=1e-13).solve(density).full() * unit**2
    result = FreeSpacePotential(shape, unit, tol=tol).solve(density.full())
    assert (abs(result - exact) <= (tol + 1e-13) * exact).all()


@quick
@given(spreads((1, 2, 3, 17)), scales(60), scales(), tols, generators)
def test_histories(times, unit, charge, tol, rng):
    times = unit * np.unique(times)
    values = charge * rng.standard_normal(len(times))
    exact, sizes = power_history(0.3, times, values)
    result = list(map(History(kernels.power(0.3), unit, tol=tol).step, times, values))
    assert (abs(result - exact) <= tol * sizes).all()
