import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import CATALOGUE, POINT_SETS, dense_kernel, has_singularity, points

from approximants import AccuracyError, ExpSum
from fastops import KernelSum, kernels

SINGULAR = {
    "inverse": lambda d: 1 / d,
    "outgoing wave": lambda d: np.exp(30j * np.abs(d)) / np.sqrt(np.abs(d)),
    "standing wave": lambda d: np.cos(20 * d) / np.abs(d) / 10,
    "causal root": lambda d: (d > 0) / np.sqrt(np.abs(d)),
}
BOUNDED = {
    "narrow": lambda d: np.exp(-((d * 1e6) ** 2)),
    "odd": lambda d: d * np.exp(-50 * d * d),
    "off centre": lambda d: np.exp(-30 * (d - 0.2) ** 2),
    "causal": lambda d: np.where(d >= 0, np.exp(-d), 0),
    "sign": np.sign,
    "distance": np.abs,
    "plane wave": lambda d: np.exp(40j * d),
    "growing": lambda d: np.exp(25 * d),
    "pole off the line": lambda d: 1 / (d + 0.01j),
    "huge": lambda d: 1e100 / (1 + d * d),
}
# Each is a kernel, its formula, and whether it is singular.
KERNELS = {name: (f, f, name in SINGULAR) for name, f in (SINGULAR | BOUNDED).items()}
for call, formula in CATALOGUE.items():
    KERNELS[repr(call)] = getattr(kernels, call[0])(*call[1:]), formula, has_singularity(call)


def assert_contract(K, formula, is_singular, sources, targets=None):
    """On single charges, which hide no error."""
    x = sources if targets is None else targets
    ends = np.concatenate([x, sources])
    graded = np.append(0, np.geomspace(1e-9, 1, 1000)) * (np.ptp(ends) or 1)
    peak = np.abs(dense_kernel(formula, np.append(graded, -graded), [0])).max()
    for view, sign, at, of in (K, 1, x, sources), (K.T, -1, sources, x):
        picks = np.unique(
            np.append(np.arange(0, len(of), len(of) // 14 + 1), [of.argmin(), of.argmax()])
        )
        dense = dense_kernel(lambda d, sign=sign: formula(sign * d), at, of[picks])
        scale = np.maximum(np.abs(dense), 1) if is_singular else max(peak, np.abs(dense).max())
        charges = (np.arange(len(of))[:, None] == picks) * 1.0
        assert (np.abs(view @ charges - dense) / scale).max() <= K.error_bound


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10, 1e-12])
@pytest.mark.parametrize("name", KERNELS)
def test_the_tolerance_sweep(name, tol):
    kernel, formula, is_singular = KERNELS[name]
    x = np.random.default_rng(0).random(2500)
    x[:300], x[300] = 0.3 + 1e-4 * x[:300], x[301]
    K = KernelSum(kernel, x, tol=tol)
    assert K.error_bound <= tol and (K.dtype == complex) == np.iscomplexobj(formula(x))
    assert_contract(K, formula, is_singular, x)


@pytest.mark.parametrize("spread", POINT_SETS)
@pytest.mark.parametrize(
    "name",
    ["('log',)", "('cot',)", "('log_sin2',)", "('dirichlet', 50)", "('gaussian', 0.3)", "odd"],
)
def test_any_spread_of_points(name, spread):
    kernel, formula, is_singular = KERNELS[name]
    x = points(spread, 3000)
    # Even long double would round the differences across whole periods.
    exact = x - np.round(x) if hasattr(kernel, "period") else x
    assert_contract(KernelSum(kernel, x), formula, is_singular, exact)


@pytest.mark.parametrize("offset", [0.4, 3, -3])
@pytest.mark.parametrize(
    "name", ["('log',)", "('cot',)", "inverse", "growing", "causal", "off centre"]
)
def test_separate_targets(name, offset):
    kernel, formula, is_singular = KERNELS[name]
    y, x = points("random", 1500), points("random", 700, 1) / 2 + offset
    assert_contract(KernelSum(kernel, y, x), formula, is_singular, y, x)


@pytest.mark.parametrize("name", KERNELS)
def test_ties_and_near_ties_in_the_callers_order(name):
    kernel, formula, is_singular = KERNELS[name]
    for x in np.array([3, 1, 1, 1 + 1e-12, 2]) / 8, np.array([0.25, 0.25]), np.array([0.5, 0.125]):
        assert_contract(KernelSum(kernel, x, tol=1e-7), formula, is_singular, x)


def test_a_narrow_gaussian_is_not_missed():
    x = np.append(0.5 + np.arange(50) * 1e-7, [0, 1])
    sums = KernelSum(BOUNDED["narrow"], x) @ np.ones(52)
    assert sums[25] == pytest.approx(10 * math.sqrt(math.pi), rel=1e-3) and sums[
        -1
    ] == pytest.approx(1)


@pytest.mark.parametrize("call", [("cot",), ("log_sin2",), ("dirichlet", 50)])
def test_points_in_any_period_and_across_its_end(call):
    rng = np.random.default_rng(0)
    x = np.append(
        rng.uniform(-7, 9, 2000), [0.5, -3.5, 2.5 - 1e-13, 1e6 + 0.5 + 1e-9, -1e-20, 1e-20]
    )
    formula, make = CATALOGUE[call], getattr(kernels, call[0])
    reduced = x - np.round(x)
    assert_contract(KernelSum(make(*call[1:]), x), formula, len(call) == 1, reduced)
    assert_contract(KernelSum(make(*call[1:], period=8), 8 * x), formula, len(call) == 1, reduced)


def test_a_dirichlet_kernel_whose_growth_float64_could_not_hold():
    x, kernel = points("random", 3000), kernels.dirichlet(5000)
    K = KernelSum(kernel, x, tol=1e-9)
    assert K.approximant.exponents.real.max() > 2000 and len(K.approximant) < 50
    assert_contract(
        K, lambda d: np.sinc(10_001 * (d - d.round())) / np.sinc(d - d.round()), False, x
    )


@pytest.mark.parametrize(
    "name",
    [
        "('log',)",
        "('cot',)",
        "('dirichlet', 50)",
        "('matern', 1, 0.3)",
        "odd",
        "inverse",
        "off centre",
    ],
)
def test_an_approximant_can_be_reused(name):
    (kernel, formula, is_singular), x = KERNELS[name], points("random", 500)
    s = KernelSum(kernel, x).approximant
    K = KernelSum(kernel, x[:400], tol=1e-9, approximant=s)
    assert K.approximant is s
    assert_contract(K, formula, is_singular, x[:400])
    with pytest.raises(AccuracyError, match="approximant"):
        KernelSum(kernel, x, approximant=1.001 * s)


def test_the_value_at_zero():
    def diagonal(kernel):
        return (KernelSum(kernel, [0, 1, 3]) @ [0, 1, 0])[1]

    assert diagonal(lambda d: math.log(abs(d))) == pytest.approx(0, abs=1e-10)  # It raises there.
    assert diagonal(lambda d: np.sin(d) / d) == pytest.approx(1)
    assert diagonal(lambda d: np.sin(d) ** 6 / d**6) == pytest.approx(1)
    assert diagonal(lambda d: d / np.abs(d)) == pytest.approx(0, abs=1e-10)
    assert diagonal(lambda d: d * d * np.log(np.abs(d))) == pytest.approx(0, abs=1e-9)
    assert diagonal(lambda d: np.exp(-np.sum(d * d))) == pytest.approx(1)
    for cancelling in lambda d: (1 - np.cos(d)) / d**2, lambda d: d / (np.exp(d) - 1):
        with pytest.raises(ValueError, match="define it"):
            diagonal(cancelling)
    assert diagonal(lambda d: np.where(d == 0, 7, 1 / d)) == pytest.approx(7)
    assert diagonal(lambda d: np.exp(-d * d) + 0.5 * (d == 0)) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("kernel", "sources", "targets"),
    [
        (lambda d: np.exp(-d), (0, 100), (99, 105)),
        (lambda d: np.exp(d) * np.cos(d), (0, 300), (-5, 7)),
        (lambda d: np.log(1 + d), (0, 5), (4.5, 5.5)),
        (lambda d: 1 / (d - 1), (0, 1), (5, 6)),
        (lambda d: np.exp(-((d + 1000) ** 2)), (0, 1), (-1000, -999)),
        (lambda d: 1 / (np.abs(d) + 1e-16), (0, 1), (0.0005, 0.7)),
        (lambda d: 1e-250 * np.exp(-d * d), (0, 1), (0, 1)),
        (kernels.gaussian(0.1), (0, 0.1), (0.6, 0.7)),
    ],
)
def test_the_promise_is_for_the_differences_that_occur(kernel, sources, targets):
    y, x = np.linspace(*sources, 500), np.linspace(*targets, 230)
    K, dense = KernelSum(kernel, y, x), kernel(x[:, None] - y)
    bound = K.error_bound * np.abs(dense).max() * 1.05  # The peak may lie between two entries.
    assert np.abs(K @ np.eye(500) - dense).max() <= bound
    assert np.abs(K.T @ np.eye(230) - dense.T).max() <= bound


def test_a_very_close_pair_is_harmless_to_a_smooth_kernel():
    x = np.exp(-(np.linspace(0, 20, 100) ** 2))
    for kernel in kernels.gaussian(1), kernels.matern(1, 1), np.cos:
        assert_allclose(KernelSum(kernel, x) @ np.eye(100), kernel(x[:, None] - x), atol=1e-10)


def test_a_kernel_need_not_exist_on_a_side_without_pairs():
    K = KernelSum(np.log, [0, 1], [2, 3])
    assert_allclose(K @ [1, 1], np.log([2, 6]), atol=1e-9)


@pytest.mark.parametrize("nu", [0.05, 0.5, 1, 2.5, 7.3, 50])
def test_matern_against_mpmath(nu):
    d = np.array([1e-200, 1e-9, 1e-3, 0.7, 9, 1e9])
    with mpmath.workdps(30):
        radii = [mpmath.sqrt(2 * nu) * value / 2 for value in d]
        exact = [float(2 * (r / 2) ** nu * mpmath.besselk(nu, r) / mpmath.gamma(nu)) for r in radii]
    assert_allclose(kernels.matern(nu, 2)(-d), exact, atol=2e-13, rtol=0)
    assert kernels.matern(nu, 2)(0) == 1


@pytest.mark.parametrize(
    "name", ["('log',)", "('cot',)", "('gaussian', 0.3)", "('dirichlet', 50)", "odd", "growing"]
)
def test_the_least_tol_that_is_quoted_is_met(name):
    (kernel, formula, is_singular), x = KERNELS[name], points("even", 3000)
    with pytest.raises(AccuracyError, match="rounding errors are larger") as refusal:
        KernelSum(kernel, x, tol=1e-15)
    least = float(str(refusal.value).split()[-1])
    assert least < 1e-11
    assert_contract(KernelSum(kernel, x, tol=least), formula, is_singular, x)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda x: KernelSum(np.sqrt, x), ValueError, "kernel must be finite"),
        (lambda x: KernelSum(lambda d: "a", x), TypeError, "result of kernel"),
        (lambda x: KernelSum(kernels.gaussian, x), TypeError, "come from a call"),
        (lambda x: KernelSum(np.cos, 1e200 * x), ValueError, "rescale them"),
        (lambda x: KernelSum(kernels.cot(), [0, 1e-200]), ValueError, "merge them"),
        (lambda x: KernelSum(np.cos, x, approximant=ExpSum([1], [1])), AccuracyError, "not match"),
        (lambda x: KernelSum(lambda d: 1 / d, [0, 1e-40, 1]), ValueError, "merge them"),
        (lambda x: kernels.gaussian(0), ValueError, "width must be positive"),
        (lambda x: kernels.matern(80, 1), ValueError, "tends to gaussian"),
        (lambda x: kernels.dirichlet(2.5), TypeError, "n must be an integer"),
        (lambda x: kernels.cot(-1), ValueError, "period must be positive"),
    ],
)
def test_refusals(call, kind, message):
    with pytest.raises(kind, match=message):
        call(np.linspace(0, 1, 50))
