"""`KernelSum.gradient` on the line, and Yukawa's kernel, against direct sums."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import numpy as np
import pytest
from numpy import cos, exp, sign, sin
from numpy.testing import assert_allclose, assert_array_equal
from reference import CATALOGUE, dense_kernel, points
from scipy.special import gamma, j1, kv

from approximants import AccuracyError, ExpSum, GaussianSum
from fastops import KernelSum, kernels

PI = 4 * np.arctan(np.longdouble(1))
WAVES = ExpSum([1 + 1j, 0.5, 0.01], [2 - 30j, 400, -3])
BELLS = GaussianSum([1, 2j], [3, 50])


def matern(nu):
    def formula(d, order=nu):
        r = (2 * nu) ** 0.5 * abs(d.astype(float)) / 0.3
        return 2 / gamma(nu) * (r / 2) ** nu * kv(order, r)

    def slope(d):
        return -sign(d) * (2 * nu) ** 0.5 / 0.3 * formula(d, nu - 1)

    return kernels.matern(nu, 0.3), formula, slope, "bounded" if nu >= 0.5 else "cusp"


def power(alpha):
    return kernels.power(alpha), None, lambda d: -alpha * abs(d) ** -alpha / d, "relative"


def listed(call, slope, rule):
    return getattr(kernels, call[0])(*call[1:]), CATALOGUE[call], slope, rule


def function(formula, slope, rule):
    return formula, formula, slope, rule


def waves(d, order=0):
    terms = zip(WAVES.weights, WAVES.exponents, strict=True)
    return sum(w * (-t * sign(d)) ** order * exp(-t * abs(d)) for w, t in terms)


def dirichlet_slope(d):
    return sum(-4 * np.pi * k / 101 * sin(2 * np.pi * k * d.astype(float)) for k in range(51))


# Each is a kernel, its formula, that of its slope, and the rule for tol.
KERNELS = {
    "cauchy": (kernels.cauchy(), None, lambda d: -1 / d**2, "relative"),
    "power 0.1": power(0.1),
    "power 20": power(20),
    "log": listed(("log",), lambda d: 1 / d, "relative"),
    "yukawa": listed(("yukawa", 3), lambda d: -exp(-3 * abs(d)) * (1 / abs(d) + 3) / d, "coulomb"),
    "gaussian": listed(("gaussian", 0.3), lambda d: -d / 0.045 * exp(-d * d / 0.09), "bounded"),
    "matern 0.3": matern(0.3),
    "matern 0.5": matern(0.5),
    "matern 2.5": matern(2.5),
    "bessel": listed(("bessel_j0", 40), lambda d: -40 * j1(40 * d.astype(float)), "bounded"),
    "dirichlet": listed(("dirichlet", 50), dirichlet_slope, "bounded"),
    "cot": listed(("cot",), lambda d: -PI / sin(PI * d) ** 2, "singular"),
    "log_sin2": listed(("log_sin2",), lambda d: 2 * PI / np.tan(PI * d), "singular"),
    "ExpSum": (WAVES, waves, lambda d: waves(d, 1), "bounded"),
    "GaussianSum": (
        BELLS,
        lambda d: exp(-3 * d * d) + 2j * exp(-50 * d * d),
        lambda d: -6 * d * exp(-3 * d * d) - 200j * d * exp(-50 * d * d),
        "bounded",
    ),
    "one-sided root": function(
        lambda d: (d > 0) / abs(d) ** 0.5, lambda d: (d > 0) / -2 / abs(d) ** 1.5, "singular"
    ),
    "causal": function(
        lambda d: np.where(d >= 0, exp(-d), 0), lambda d: -exp(-d) * (d > 0), "bounded"
    ),
    "off centre": function(
        lambda d: exp(-30 * (d - 0.2) ** 2),
        lambda d: -60 * (d - 0.2) * exp(-30 * (d - 0.2) ** 2),
        "bounded",
    ),
    "plane wave": function(lambda d: exp(9j * d), lambda d: 9j * exp(9j * d), "bounded"),
    "cusp": function(
        lambda d: exp(-(abs(d) ** 0.5)),
        lambda d: -exp(-(abs(d) ** 0.5)) * abs(d) ** 0.5 / d / 2,
        "cusp",
    ),
}
FAMILIES = ["power 0.1", "yukawa", "gaussian", "cot", "ExpSum", "off centre"]


def mixed_points(count=1500):
    x = np.random.default_rng(0).random(count) * 0.9
    x[:300], x[300] = 0.3 + 1e-4 * x[:300], x[301]
    return x


def assert_contract(K, name, y, x=None, tol=1e-10, unit=1.0):
    """On single charges, which hide no error. K has the points `unit` times x and y."""
    (kernel, formula, slope, rule), x = KERNELS[name], y if x is None else x
    picks = np.unique([*range(0, len(y), len(y) // 9 + 1), y.argmin(), y.argmax()])
    exact, span = dense_kernel(slope, x, y[picks]), np.ptp(np.append(x, y))
    d = np.subtract.outer(x, y[picks])
    exact[d == 0] = 0
    d = abs(d - d.round() if hasattr(kernel, "period") else d)
    if rule in ("relative", "coulomb"):
        scale = abs(exact) if rule == "relative" else np.where(d > 0, d, np.inf) ** -2.0
    else:
        ends = x.min() - y.max(), x.max() - y.min()
        grid = np.append(np.linspace(*ends, 500), np.clip([-1e-12, 1e-12], *ends))
        peak, steepest = (abs(dense_kernel(g, grid, [0])).max() for g in (formula, slope))
        w = np.maximum(1, abs(dense_kernel(formula, x, y[picks]))) if rule == "singular" else peak
        scale = np.maximum(abs(exact), w / np.where(d > 0, d, span))
        scale = max(steepest, peak / span) if rule == "bounded" else scale
    result = K.gradient((np.arange(len(y))[:, None] == picks) * 1.0)
    assert result.dtype == K.dtype
    assert (abs(unit * result - exact) <= tol * scale).all()


@pytest.mark.parametrize("tol", [1e-3, 1e-12])
@pytest.mark.parametrize("name", KERNELS)
def test_the_tolerance_sweep(name, tol):
    x = mixed_points()
    assert_contract(KernelSum(KERNELS[name][0], x, tol=tol), name, x, tol=tol)


@pytest.mark.parametrize("name", FAMILIES)
def test_clusters_offsets_few_points_and_separate_targets(name):
    y, tol = mixed_points(), 1e-7
    cases = [
        (points("many clusters", 1000), None),
        (y + 1.7e9, None),
        (np.array([3, 1, 1, 1 + 1e-12, 2]) / 8, None),
        (y, y[:700] / 2 + 0.5),
        (y / 4, -0.1 - y[:700] / 4),
        (np.array([0.1]), np.array([0.4])),
    ]
    for sources, targets in cases:
        K = KernelSum(KERNELS[name][0], sources, targets, tol=tol)
        assert_contract(K, name, sources, targets, tol)
    assert abs(KernelSum(KERNELS[name][0], [1, 1]).gradient([1, 2])).max() <= 1e-10
    assert KernelSum(KERNELS[name][0], [], [1, 2]).gradient([]).tolist() == [0, 0]


@pytest.mark.parametrize("unit", [2.0**-40, 2.0**40])
def test_the_unit_of_length(unit):
    x = mixed_points()
    scaled = {
        "gaussian": kernels.gaussian(0.3 * unit),
        "log_sin2": kernels.log_sin2(unit),
        "ExpSum": ExpSum(WAVES.weights, WAVES.exponents / unit),
        "causal": lambda d: KERNELS["causal"][0](d / unit),
        "cusp": lambda d: KERNELS["cusp"][0](d / unit),
    }
    for name, kernel in scaled.items():
        assert_contract(KernelSum(kernel, x * unit, tol=1e-8), name, x, tol=1e-8, unit=unit)


@pytest.mark.parametrize("name", FAMILIES)
def test_dask_points(name):
    y, f = np.sort(mixed_points(900)), np.arange(900) * (1 - 2j)
    with dask.config.set(scheduler="synchronous"):
        K = KernelSum(KERNELS[name][0], da.from_array(y, 450))
        assert_contract(K, name, y)
        lazy = K.gradient(da.from_array(f, 450))
        assert isinstance(lazy, da.Array)
        assert_array_equal(lazy.compute(), K.gradient(f))


@pytest.mark.parametrize("name", ["yukawa", "gaussian"])
def test_operands_threads_pickles_and_approximants(name):
    kernel, x = KERNELS[name][0], points("random", 40_000)
    f = np.random.default_rng(0).standard_normal((len(x), 2))
    K = KernelSum(kernel, x, tol=1e-6, workers=1)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(K.gradient, f.T)
    assert_array_equal(K.gradient(f @ [1, 1j]), first + 1j * second)
    other = KernelSum(kernel, x, tol=1e-6, approximant=K.approximant, workers=3)
    assert_array_equal(pickle.loads(pickle.dumps(other)).gradient(f), np.c_[first, second])
    with pytest.raises(ValueError, match="dimension mismatch"):
        K.gradient(f[1:])
    with pytest.raises(ValueError, match="must be finite"):
        K.gradient(f * np.nan)


@pytest.mark.parametrize(
    ("kernel", "tol", "reason"),
    [
        (kernels.power(3), 3.2e-14, "rounding floor"),
        (lambda d: exp(-(abs(d) ** 1.5)), 1e-7, "hides its slope near"),
    ],
)
def test_a_refusal_gives_a_tol_that_works(kernel, tol, reason):
    x = mixed_points()
    K = KernelSum(kernel, x, tol=tol)
    with pytest.raises(AccuracyError, match=f"for the gradient, .*{reason}") as refusal:
        K.gradient(x)
    least = float(re.search(r"the least is (\S+)$", str(refusal.value))[1])
    assert np.isfinite(KernelSum(kernel, x, tol=least).gradient(x)).all()


def test_a_function_that_is_summed_directly_is_refused():
    x = np.arange(50.0)
    with pytest.raises(AccuracyError, match="summed directly"):
        KernelSum(lambda d: cos(d / 50) + (d == 7), x).gradient(x)


def test_a_ripple_that_only_the_slope_shows():
    x = np.linspace(0, 1, 300)
    K = KernelSum(lambda d: 1 + 1e-8 * sin(1e4 * d), x, tol=1e-6)
    assert_allclose(K.gradient(x == 0), 1e-4 * cos(1e4 * x) * (x > 0), rtol=0, atol=1e-6)


def test_a_function_that_has_changed_is_refused():
    width = [1.0]
    K = KernelSum(lambda d: exp(-d * d / width[0]), [0, 1, 3])
    width[0] = 2.0
    with pytest.raises(ValueError, match="other values than when the operator was made"):
        K.gradient([1, 1, 1])


@pytest.mark.parametrize("tol", [1e-3, 1e-12])
@pytest.mark.parametrize("screening", [0, 3, 3e4, 1e100])
def test_yukawa_keeps_the_promise_of_coulomb(screening, tol):
    x, kernel = np.sort(mixed_points(5000)), kernels.yukawa(screening)
    f = (np.arange(len(x))[:, None] == np.arange(0, len(x), 333)) * 1.0
    exact = dense_kernel(lambda d: exp(-screening * abs(d)) / abs(d), x, x[::333])
    scale = dense_kernel(lambda d: 1 / abs(d), x, x[::333])
    K = KernelSum(kernel, x, tol=tol)
    others = [KernelSum(kernel, x, tol=2 * tol, approximant=K.approximant)]
    with dask.config.set(scheduler="synchronous"):
        others.append(KernelSum(kernel, da.from_array(x, 2000), tol=tol))
        for operator in K, *others:
            assert (abs(operator @ f - exact) <= operator.error_bound * scale).all()
    with pytest.raises(AccuracyError, match="approximant has a relative error"):
        KernelSum(kernel, x, tol=tol, approximant=ExpSum([1e9], [1]))
