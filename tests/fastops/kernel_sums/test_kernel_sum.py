import functools
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import POINT_SETS, dense_cauchy, dense_exp_sum, dense_power, points
from scipy.special import digamma

from approximants import AccuracyError, ExpSum, best_inverse, best_power
from fastops import KernelSum, kernels

CAUCHY = kernels.cauchy()
SINGULAR = {
    "cauchy": (CAUCHY, dense_cauchy),
    **{
        f"power {a}": (kernels.power(a), functools.partial(dense_power, a))
        for a in (0.01, 0.5, 1, 2, 9)
    },
}
BOUNDED = {
    "one term": ExpSum([1], [3]),
    "wide": ExpSum(np.linspace(1, 2, 13), np.geomspace(1e-3, 1e9, 13)),
    "damped waves": ExpSum([1 + 1j, 1 - 1j, 2, 2], [5 + 20j, 5 - 20j, 900 + 2e3j, 900 - 2e3j]),
    "complex": ExpSum([1j, 2, 1 - 1j, 0.5], [0.01j, 0, 70 - 100j, 4e4 + 1e4j], origin=1e-6),
}
TOLERANCES = 10.0 ** -np.arange(3, 14)


def assert_contract(operator, dense, x, y, peak=None, seed=0):
    """Check sampled rows for several charges, and whole columns, where no error averages out."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(len(x), size=12), rng.integers(len(y), size=6)
    rows[:2], columns[:2] = (x.argmin(), x.argmax()), (y.argmin(), y.argmax())
    charges = np.zeros((len(y), 8))
    charges[:, 0], charges[:, 1], charges[columns, range(2, 8)] = 1, rng.standard_normal(len(y)), 1
    by_rows, by_columns = dense(x[rows], y), dense(x, y[columns])
    row_scale = np.abs(by_rows) @ np.abs(charges) if peak is None else peak * np.abs(charges).sum(0)
    column_scale = np.abs(by_columns) if peak is None else peak
    for K, tol in operator:
        sums = K @ charges
        assert K.error_bound <= tol
        assert (np.abs(sums[rows] - by_rows @ charges) <= K.error_bound * row_scale).all(), tol
        assert (np.abs(sums[:, 2:] - by_columns) <= K.error_bound * column_scale).all(), tol


def check(kernel, y, x=None, tols=(1e-10,), dense=None, **options):
    operators = [(KernelSum(kernel, y, x, tol=tol, **options), tol) for tol in tols]
    x, peak = y if x is None else x, None
    if isinstance(kernel, ExpSum):
        dense = functools.partial(dense_exp_sum, kernel)
        closest = max(x.min() - y.max(), y.min() - x.max(), 0)
        distances = np.linspace(closest, np.ptp(np.append(x, y)), 500)
        peak = np.abs(dense(distances, [0])).max()
    assert_contract(operators, dense or dense_cauchy, x, y, peak)


@pytest.mark.parametrize("offset", [0, 1.7e9])
@pytest.mark.parametrize("layout", POINT_SETS)
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_kernels_meet_every_tolerance(name, layout, offset):
    kernel, dense = SINGULAR[name]
    tols = TOLERANCES if name == "cauchy" else TOLERANCES[::5]
    check(kernel, offset + points(layout, 7000), tols=tols, dense=dense)


@pytest.mark.parametrize("offset", [0, 1.7e9])
@pytest.mark.parametrize("layout", POINT_SETS)
@pytest.mark.parametrize("name", BOUNDED)
def test_exponential_sums_meet_every_tolerance(name, layout, offset):
    check(BOUNDED[name], offset + points(layout, 5000), tols=TOLERANCES)


def test_a_million_even_points_gather_no_rounding():
    """On the integers, unit charges give harmonic numbers and geometric series."""
    n = 10**6
    i, ones = np.arange(n), np.ones(n)
    left, right = digamma(i + 1) + np.euler_gamma, digamma(n - i) + np.euler_gamma
    errors = KernelSum(CAUCHY, i, tol=3e-14) @ ones - (left - right)
    assert (np.abs(errors) <= 3e-14 * (left + right)).all()
    for rate in 1e-9, 3e-6, 1e-3:
        K = KernelSum(ExpSum([1], [rate]), i, tol=3e-14)
        assert np.abs(K @ (i == 0) - np.exp(-rate * i)).max() <= 3e-14
        exact = (np.expm1(-rate * (i + 1)) + np.expm1(-rate * (n - i))) / np.expm1(-rate) - 1
        assert np.abs(K @ ones - exact).max() <= 3e-14 * n


@given(
    seed=st.integers(0, 10**6),
    sources=st.integers(1, 4000),
    targets=st.none() | st.integers(1, 4000),
    layouts=st.tuples(*[st.sampled_from(list(POINT_SETS))] * 2),
    shift=st.sampled_from([0, 0.3, -50]),
    scale=st.sampled_from([1e-100, 1e-3, 1, 1e100]),
    grid=st.sampled_from([0, 1e-2, 1e-4]),
    digits=st.floats(2, 13),
    name=st.sampled_from(["cauchy", "power 0.5", "power 1", "wide", "complex"]),
)
def test_any_points_meet_the_contract(
    seed, sources, targets, layouts, shift, scale, grid, digits, name
):
    def draw(layout, count, offset):
        values = points(layout, count, seed) + offset
        return scale * (np.round(values / grid) * grid if grid else values)

    y, x = draw(layouts[0], sources, 0), targets and draw(layouts[1], targets, shift)
    if name in SINGULAR:
        kernel, dense = SINGULAR[name]
    else:
        kernel, dense = ExpSum(BOUNDED[name].weights, BOUNDED[name].exponents / scale), None
        digits = min(digits, 12)
    check(kernel, y, x, tols=[10**-digits], dense=dense)


def test_ties_and_near_ties_give_the_direct_sum_in_the_callers_order():
    x, charges = [3, 1, 1, 1 + 1e-12, 2], [1, 2, 3, 4, 5]
    for kernel, dense in SINGULAR["cauchy"], SINGULAR["power 0.5"]:
        assert_allclose(KernelSum(kernel, x) @ charges, dense(x, x) @ charges, rtol=1e-14)
    s = BOUNDED["one term"]
    assert_allclose(KernelSum(s, x) @ charges, dense_exp_sum(s, x, x) @ charges, rtol=1e-10)


def test_masses_of_ties_are_summed_without_loss():
    x = np.arange(900_000) % 3
    sums = KernelSum(CAUCHY, x, tol=1e-13) @ np.full(len(x), 0.1)
    assert_allclose(sums[:3], [-45_000, 0, 45_000], rtol=1e-15, atol=1e-11)
    assert_array_equal(KernelSum(CAUCHY, np.ones(1000)) @ np.ones(1000), 0)


@pytest.mark.parametrize("layout", POINT_SETS)
def test_large_sets_are_sorted_rightly(layout):
    x = points(layout, 280_000)
    x[:4] = 0.0, -0.0, 0.0, x[5]
    expected = dense_cauchy(x, x[5:6])[:, 0].astype(float)
    assert_allclose(KernelSum(CAUCHY, x) @ (np.arange(len(x)) == 5), expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [(3, 100_000), (100_000, 3)])
def test_a_few_points_against_many(shape):
    kernel, dense = SINGULAR["power 0.5"]
    for case in (CAUCHY, dense_cauchy), (kernel, dense):
        check(case[0], points("random", shape[0]), points("even", shape[1]), [1e-13], case[1])


@pytest.mark.parametrize("layout", [*POINT_SETS, "cantor", "halving"])
def test_clusters_keep_the_near_pairs_and_the_memory_linear(layout):
    n = 2**17
    if layout == "cantor":
        x = (np.arange(n)[:, None] >> np.arange(17) & 1) @ 5.0 ** np.arange(17)
    elif layout == "halving":
        x = np.arange(n) // 25 + 0.5 ** (np.arange(n) % 25 + 1)
    else:
        x = points(layout, n)
    KernelSum(CAUCHY, x, workers=2) @ x
    tracemalloc.start()
    K = KernelSum(CAUCHY, x, workers=2)
    K @ x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    starts, _, _, first, last = K._plan.parts[0][0].leaves
    assert np.diff(starts) @ (starts[last + 1] - starts[first]) < 160 * n
    assert peak < 100 * n


def test_a_range_past_the_longest_best_sum_still_meets_tol():
    check(CAUCHY, np.geomspace(1e-80, 1e20, 20_000), tols=[1e-6, 1e-13])
    check(CAUCHY, np.geomspace(1e-160, 1e160, 4000), tols=[1e-2])


def test_steep_and_many_termed_kernels():
    x = points("random", 3000)
    check(kernels.power(20), x, tols=[1e-3, 1e-13], dense=functools.partial(dense_power, 20))
    check(ExpSum(np.ones(150), np.geomspace(1, 1e5, 150)), x[:1200])


@pytest.mark.parametrize(
    "kernel",
    [ExpSum([1, 1], [-4, 2]), ExpSum([1], [3e3j]), ExpSum([1, -1], [50, 51]), ExpSum([3], [0])],
    ids=repr,
)
def test_growing_undamped_cancelling_and_constant_sums(kernel):
    check(kernel, points("random", 6000), tols=[1e-4, 1e-10])


def test_distant_targets_keep_their_own_scale():
    y = points("even", 3000)
    check(ExpSum([1, 1], [60, 300]), y, y + 2)


def test_a_distant_origin_costs_no_accuracy_unannounced():
    x = points("even", 3000)
    check(ExpSum([1], [1.1j], origin=1e3), x, tols=[1e-12])
    check(ExpSum([1], [1.0], origin=500), x, x + 501)
    tiny = KernelSum(ExpSum([1], [1.0], origin=590), x, x + 591) @ np.full(3000, 1e-17)
    assert_allclose(tiny, 1e-17 * np.exp(-1 - x) * np.exp(x).sum(), rtol=1e-10)


def test_a_kernel_that_underflows_everywhere_is_zero():
    K = KernelSum(ExpSum([1], [1]), [0, 1], [2000])
    assert_array_equal(K @ [1, 1], [0])
    with pytest.raises(ValueError, match=r"operand\[1\] is nan"):
        K @ [1, np.nan]


def test_only_a_truly_complex_sum_makes_a_complex_operator():
    assert KernelSum(BOUNDED["damped waves"], [1, 2]).dtype == np.float64
    assert_allclose(KernelSum(ExpSum([2j], [1]), [0, 1]) @ [1, 0], [2j, 2j / np.e])
    assert_array_equal(KernelSum(ExpSum([], []), [0, 1]) @ [1, 1], [0, 0])


@pytest.mark.parametrize("kernel", [CAUCHY, BOUNDED["wide"]], ids=repr)
def test_huge_and_tiny_charges_scale_exactly(kernel):
    x = points("random", 3000)
    K, scales = KernelSum(kernel, x), 2.0 ** np.array([-900, 0, 900])
    assert_array_equal(K @ np.outer(x, scales), np.outer(K @ x, scales))
    with pytest.raises(ValueError, match="overflow"):
        K @ np.full(len(x), 1e308)


@pytest.mark.parametrize("n", [30, 3000])
def test_the_plan_keeps_no_hold_on_the_points(n):
    x = np.linspace(0, 1, n)
    K, charges = KernelSum(CAUCHY, x), x.copy()
    before = K @ charges
    x[:] = 0
    assert_array_equal(K @ charges, before)
    for same in np.arange(n), list(range(n)), np.arange(2 * n, dtype=np.float32)[::2] / 2:
        assert_allclose(KernelSum(CAUCHY, same) @ charges * (n - 1), before, atol=1e-8 * n)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant <= 52, reason="long double is double")
def test_long_double_points_must_be_exact_in_float64():
    x = np.longdouble(1.7e9) + np.array([0, 2, 1], np.longdouble)
    assert_array_equal(KernelSum(CAUCHY, x) @ [1, 1, 1], [-1.5, 1.5, 0])
    with pytest.raises(ValueError, match="float64 would round"):
        KernelSum(CAUCHY, x + 1e-8)


@pytest.mark.parametrize("n", [50, 1000, 20_000])
def test_the_approximant_is_what_it_says(n):
    s = KernelSum(CAUCHY, points("random", n), tol=1e-8).approximant
    d = np.geomspace(*s.interval, 2000)
    assert s.relative and np.abs(s(d) * d - 1).max() <= s.error + 1e-15 < 1e-8
    if n > 4000:
        assert s.lower_bound > 0.999 * s.error


def test_a_ready_approximant_is_used_and_closer_pairs_are_summed_directly():
    x = points("random", 5000)
    for s in KernelSum(CAUCHY, x).approximant, best_inverse((0.1, 2), tol=1e-10, relative=True):
        assert KernelSum(CAUCHY, x, approximant=s).approximant is s
        check(CAUCHY, x, approximant=s)


def test_long_direct_sums_keep_their_small_terms():
    x, s = np.arange(20_000) / 20_000, best_inverse((0.4, 1), tol=1e-15, relative=True)
    charges = np.append(x[7000], 1e-16 * (x[7000] - x[1:]))
    K = KernelSum(CAUCHY, x, tol=5e-13, approximant=s)
    assert abs((K @ charges)[7000] - (1 + 19_998e-16)) <= 1e-13 < K.error_bound


def test_the_approximant_of_a_small_problem_serves_again_at_the_floor():
    x = points("random", 100)
    check(CAUCHY, x, tols=[2.8e-14], approximant=KernelSum(CAUCHY, x, tol=2.8e-14).approximant)


@pytest.mark.parametrize(
    "approximant, message",
    [
        (best_inverse((1e-4, 1), tol=1e-11, relative=True), "distances from .* to 1.99"),
        (best_inverse((1e-4, 2), tol=1e-6, relative=True), "does not meet tol=1e-10"),
        (best_power(0.5, (1e-4, 2), tol=1e-11, relative=True), "relative error of .* for cauchy"),
        (best_inverse((1.9, 2), tol=1e-11, relative=True), "summed directly; the limit"),
        (ExpSum([1, -1], [1, 2]), "positive weights"),
        ("best", "approximant must be an ExpSum"),
    ],
)
def test_an_unfit_approximant_is_refused(approximant, message):
    with pytest.raises((TypeError, ValueError), match=message):
        KernelSum(CAUCHY, points("random", 60_000), approximant=approximant)


@pytest.mark.parametrize(
    "kernel, tol, cause",
    [
        (CAUCHY, 1e-15, "rounding floor"),
        (kernels.power(3), 1e-20, "rounding floor"),
        (ExpSum([1], [1]), 1e-16, "rounding floor"),
        (ExpSum([1e6, -1e6], [1, 1.000001]), 1e-10, "terms cancel"),
        (ExpSum([1], [1.1j], origin=1.7e9), 1e-10, r"exponent \* distance is large"),
        (ExpSum([1], [1e8j]), 1e-10, r"exponent \* distance is large"),
    ],
)
def test_an_unreachable_tol_is_refused_with_one_that_works(kernel, tol, cause):
    x = points("even", 4000)
    with pytest.raises(AccuracyError, match=cause) as refusal:
        KernelSum(kernel, x, tol=tol)
    least = float(re.search(r"least is (\S+)", str(refusal.value))[1])
    dense = functools.partial(dense_power, 3) if kernel == kernels.power(3) else None
    check(kernel, x, tols=[least], dense=dense)


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        ((CAUCHY, [0, np.nan]), {}, r"sources\[1\] is nan"),
        ((CAUCHY, [0, 1], [-np.inf]), {}, r"targets\[0\] is -inf"),
        ((CAUCHY, np.ones((3, 1))), {}, r"sources must be one-dimensional, not of shape \(3, 1\)"),
        ((CAUCHY, [0, 1], 2.0), {}, "targets must be one-dimensional"),
        ((CAUCHY, [1j, 2]), {}, "sources must be real"),
        ((CAUCHY, np.ma.masked_equal([1, 2], 2)), {}, "sources has masked entries"),
        ((CAUCHY, np.arange(3).astype("datetime64[s]")), {}, "sources must hold numbers"),
        ((CAUCHY, 1_700_000_000 * 10**9 + np.arange(3)), {}, "subtract a common offset"),
        ((CAUCHY, [1_700_000_000 * 10**9 + 1, 0.5]), {}, "subtract a common offset"),
        ((ExpSum([1], [1], origin=700), [0, 1], [712]), {}, "move the targets"),
        ((ExpSum([1e200], [1]), [0, 1], [720]), {}, "move the targets"),
        ((ExpSum([1], [-1], origin=800), [0, 500]), {}, "weight at the origin 0"),
        ((ExpSum([1], [1e303]), [0, 1e-305]), {}, "exponent that passes the limit"),
        ((ExpSum([1], [1e99]), [0, 1e-105, 1e200]), {}, "exponent that passes the limit"),
        (
            (best_inverse((1, 2), terms=2, polynomial_degree=0), [0, 1]),
            {},
            "kernel needs a sum without",
        ),
        ((CAUCHY, np.broadcast_to(1.0, 3 * 10**9)), {}, "limit is 2000000000"),
        ((CAUCHY, [0, 1e-310, 1]), {}, "1e-310 apart"),
        ((CAUCHY, [-1e308, 1e308]), {}, "inf apart"),
        ((kernels.power(9), np.geomspace(1e-40, 1, 999)), {}, "rescale sources and targets"),
        ((ExpSum([1], [1]), [-1e308, 1e308]), {}, "rescale"),
        ((ExpSum([1], [-1]), [0, 1000]), {}, "positive real part"),
        ((ExpSum(np.ones(10_001), np.ones(10_001)), [0, 1]), {}, "limit is 10000"),
        ((kernels.cauchy, [0, 1]), {}, r"kernel must be .* kernels.cauchy\(\)"),
        ((CAUCHY, [0, 1]), {"tol": -1}, "tol must be positive"),
        ((CAUCHY, [0, 1]), {"workers": 0}, "workers must be from 1"),
        ((ExpSum([1], [1]), [0, 1]), {"approximant": ExpSum([1], [2])}, "its own approximant"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        KernelSum(*arguments, **options)
