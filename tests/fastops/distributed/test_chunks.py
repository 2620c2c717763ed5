"""Awkward chunks, in this process, against direct sums."""

import pickle

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from approximants import ExpSum
from fastops import KernelSum, denominator_sum, kernels, mp2_energy
from fastops.kernel_sums.line.blocks import BlockPlan

RNG = np.random.default_rng(0)
WAVES = ExpSum([1 + 1j, 0.5, 0.01], [2 - 30j, 400, -3])
POINTS = {
    "random": np.sort(RNG.random(900)),
    "ties": np.sort(np.append(RNG.integers(0, 9, 600) / 9, RNG.random(300))),
    "cluster": np.sort(np.append(0.5 + 1e-9 * RNG.random(600), [*RNG.random(298), 1e-9, 1 - 1e-9])),
}
# The kernel, and what `tol` is relative to.
KERNELS = {
    "cauchy": (kernels.cauchy(), abs),
    "power": (kernels.power(2.5), abs),
    "sum": (WAVES, lambda K: abs(K).max() + 0 * K.real),
    "gaussian": (kernels.gaussian(0.1), lambda K: 1 + 0 * K),
    "log": (kernels.log(), lambda K: np.maximum(abs(K), 1)),
    "lopsided": (lambda d: np.exp((2 + 5j) * d - 2) / (2 + d), lambda K: abs(K).max() + 0 * K.real),
    "cot": (kernels.cot(), lambda K: np.maximum(abs(K), 1)),
}


@pytest.fixture(autouse=True)
def in_this_process():
    with dask.config.set(scheduler="synchronous"):
        yield


def dense(kernel, x, y):
    d = x[:, None].astype(np.longdouble) - y
    if kernel == kernels.cot():
        d -= d.round()
    return kernel((abs(d) if kernel is WAVES else d).astype(float))


@pytest.mark.parametrize("points", POINTS)
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_sums_meet_tol(name, points):
    (kernel, scale), y = KERNELS[name], POINTS[points]
    f, matrix = RNG.standard_normal((900, 2, 2)) @ [1, 1j], dense(kernel, y, y)
    K = KernelSum(kernel, da.from_array(y, ((300, 0, 1, 20, 279, 300),)), tol=1e-11)
    result = K @ da.from_array(f, (250, 1))
    assert isinstance(K, KernelSum) and isinstance(result, da.Array) and K.shape == (900, 900)
    assert (abs(result.compute() - matrix @ f) <= 1e-11 * scale(matrix) @ abs(f)).all()


@pytest.mark.parametrize("name", KERNELS)
def test_long_chunks_where_slow_terms_are_polynomials(name):
    (kernel, scale), rng = KERNELS[name], np.random.default_rng(1)
    y = np.sort(np.append(rng.random(110_000), np.full(2000, 0.4)))
    f = rng.standard_normal((len(y), 2, 2)) @ [1, 1j]
    f[:, 1] *= np.arange(len(y)) % 15_000 == 511  # Single charges, whose errors cannot cancel.
    rows = np.append(rng.choice(len(y), 12), [0, 39_999, 40_000, 45_000])
    result = KernelSum(kernel, da.from_array(y, 40_000), tol=2e-12) @ f
    matrix = dense(kernel, y[rows], y)
    assert (abs(result[rows] - matrix @ f) <= 2e-12 * scale(matrix) @ abs(f)).all()


@pytest.mark.parametrize("name", ["cauchy", "sum", "lopsided"])
@pytest.mark.parametrize("shift", [0, 1.0])
def test_separate_targets_and_all_views(name, shift):
    kernel, y, x = KERNELS[name][0], POINTS["random"], np.linspace(0.2, 0.7, 400) + shift
    K = KernelSum(kernel, da.from_array(y, 100), da.from_array(x, ((1, 350, 49),)))
    matrix = dense(kernel, x, y)
    for view, expected in (
        (K, matrix),
        (K.H, matrix.conj().T),
        (K.T, matrix.T),
        (K.H.T, matrix.conj()),
    ):
        f = RNG.standard_normal(view.shape[1])
        assert_allclose((view @ da.from_array(f, 77)).compute(), expected @ f, 1e-9, 1e-7)
        assert_allclose(pickle.loads(cloudpickle.dumps(view)) @ f, expected @ f, 1e-9, 1e-7)
    assert_allclose(
        K.rmatvec(da.ones(400, dtype=int)).compute(), matrix.conj().sum(axis=0), 1e-9, 1e-7
    )


@pytest.mark.parametrize("shift", [0, 1.1, 1.5, -2])
@pytest.mark.parametrize(
    "kernel",
    [kernels.gaussian(0.1), kernels.matern(1.5, 0.02), lambda d: np.exp(-((10 * d - 5) ** 2))],
)
def test_tol_is_relative_to_the_peak_at_the_differences_that_occur(kernel, shift):
    y = np.linspace(0, 1, 1000)
    K = KernelSum(kernel, da.from_array(y, 200), da.from_array(y + shift, 200))
    matrix = kernel(y[:, None] + shift - y)
    for view, expected in (K, matrix), (K.T, matrix.T):
        assert abs(view @ np.ones(1000) - expected.sum(axis=1)).max() <= 1e-7 * matrix.max()


@pytest.mark.parametrize(
    ("kernel", "y", "stretch", "shift", "tol"),
    [
        (ExpSum([1, -1], [1, 2]), np.r_[np.linspace(0, 1e-6, 600), 0.1:1:300j], 1, 0, 1e-10),
        (ExpSum([1], [100]), np.linspace(0, 1, 900), 3, 0, 1e-13),
        (ExpSum([1, 1], [300, -2 + 9j]), np.linspace(0, 1, 900), 1, 1.2, 1e-12),
        (ExpSum([1, 1], [300, 3e3]), np.linspace(0, 1, 900), 1, -1.2, 1e-12),
        (ExpSum([1, 1], [-400, 3]), np.linspace(0, 1, 900), 1, 0, 1e-12),
        (ExpSum([1], [50], origin=10), np.linspace(0, 1, 900), 1, 11, 1e-12),
        (ExpSum([1j, -1j], [-5 + 9j, -5 - 9j]), np.linspace(0, 1, 900), 0.5, 0.2, 1e-12),
    ],
)
def test_a_sum_meets_any_tol_that_it_meets_locally(kernel, y, stretch, shift, tol):
    x = stretch * y + shift
    K = KernelSum(kernel, da.from_array(y, 150), da.from_array(x, 150), tol=tol)
    matrix = kernel(abs(x[:, None] - y))
    for view, expected in (K, matrix), (K.T, matrix.T):
        columns = view @ np.eye(900)[:, [0, 149, 400, 899]]
        assert abs(columns - expected[:, [0, 149, 400, 899]]).max() <= tol * abs(matrix).max()


def test_a_chunk_needs_only_states_and_a_halo_of_the_others(monkeypatch):
    near, emit, points, states = BlockPlan.near, BlockPlan.emit, [], []

    def counted_near(plan, sources, *rest):
        points.append(sum(map(len, sources)))
        return near(plan, sources, *rest)

    def counted_emit(*arguments):
        states.extend(own := emit(*arguments))
        return own

    monkeypatch.setattr(BlockPlan, "near", counted_near)
    monkeypatch.setattr(BlockPlan, "emit", counted_emit)
    x = da.arange(80_000, chunks=10_000)
    (K := KernelSum(kernels.cauchy(), x)) @ np.ones(len(x))
    assert sorted(points) == [10_064] * 2 + [10_128] * 6
    assert len(states) <= 6 * 8 and {state.size for state in states} == {len(K.approximant)}


def test_later_changes_to_the_points_do_not_reach_the_operator():
    y = POINTS["random"]
    K = KernelSum(WAVES, points := da.from_array(y, 300))
    points[:] = 2 * y
    assert_allclose(K @ y, dense(WAVES, y, y) @ y, atol=1e-7)


def test_an_empty_spin_that_is_not_chunked():
    factors = da.ones((1, 2, 300)), np.ones((0, 3, 300))
    assert mp2_energy(factors, ([-1], []), ([1, 2], [1, 2, 3])).total == 0


def test_one_chunk_and_none():
    assert (KernelSum(kernels.cauchy(), da.arange(3)) @ da.ones(3)).compute().tolist() == [
        -1.5,
        0,
        1.5,
    ]
    assert (KernelSum(kernels.cauchy(), da.ones(0), [1, 2]) @ da.ones(0)).compute().tolist() == [
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (
            da.from_array([0, 1, 3, 2], 2),
            r"must be sorted.*sources\[2\] is 3.0 and sources\[3\] is 2.0",
        ),
        (
            da.from_array([0, 2, 1, 3], 2),
            r"must be sorted.*sources\[1\] is 2.0 and sources\[2\] is 1.0",
        ),
        (da.from_array([0, 1, 2, np.nan], 2), r"sources\[3\] is nan"),
        (da.arange(4)[da.arange(4) > 1], "compute_chunk_sizes"),
        (da.arange(900, chunks=300) / 2, "within one period"),
    ],
)
def test_bad_points_are_named(points, message):
    with pytest.raises(ValueError, match=message):
        KernelSum(kernels.cot(1.3), points)


def test_a_bad_operand_is_named():
    K = KernelSum(kernels.cauchy(), da.arange(6, chunks=2))
    with pytest.raises(ValueError, match=r"operand\[3\] is inf"):
        K @ da.from_array([0, 0, 0, np.inf, 0, 0])
    with pytest.raises(ValueError, match="dimension mismatch"):
        K @ da.ones(5)


def test_denominator_sums():
    v, w, x, y = RNG.random(500) + 1j, RNG.random(300), RNG.random(500) - 9, np.arange(300) % 7
    result = denominator_sum(
        [da.from_array(v, 70), w], [da.from_array(x, 99), da.from_array(y, 1000)]
    )
    assert result == pytest.approx(v @ (1 / (x[:, None] + y)) @ w, 1e-10)
    with pytest.raises(
        ValueError, match=r"cross zero: energies\[0\]\[0\] is -2, and energies\[0\]\[5\]"
    ):
        denominator_sum([da.ones(6)], [da.arange(6, chunks=2) - 2])
    with pytest.raises(ValueError, match=r"vectors\[0\]\[4\] is nan"):
        denominator_sum([da.from_array([1, 1, 1, 1, np.nan], 2)], [np.ones(5)])


@pytest.mark.parametrize("method", ["laplace", "pairs"])
@pytest.mark.parametrize("chunks", [(1, -1, -1), (4, -1, -1), (5, 7, 50)])
def test_mp2(method, chunks):
    factors = RNG.standard_normal((2, 9, 11, 120))
    occupied, virtual = -RNG.random((2, 9)) - 0.1, RNG.random((2, 11))
    gaps = virtual[:, None] - occupied[:, :, None]

    def direct(s, t, exchange):
        g = np.einsum("iap,jbp->iajb", factors[s], factors[t])
        return -(
            g * (g - g.swapaxes(1, 3) if exchange else g) / np.add.outer(gaps[s], gaps[t])
        ).sum()

    options = {"tol": 1e-9, "method": method, "max_memory": 14}
    one = mp2_energy(da.from_array(factors[0], chunks), occupied[0], virtual[0], **options)
    two = mp2_energy((da.from_array(factors[0], chunks), factors[1]), occupied, virtual, **options)
    for result, s in (one, 0), (two, 1):
        errors = (
            result.opposite_spin - direct(0, s, False),
            result.same_spin - (direct(0, 0, True) + direct(s, s, True)) / 2,
        )
        assert np.abs(errors).sum() <= result.error_bound <= -1e-9 * result.total
    assert (
        one.error_bound
        >= mp2_energy(factors[0], occupied[0], virtual[0], **options).error_bound / 3
    )
    factors[0, 7, 2, 3] = np.nan
    with pytest.raises(ValueError, match=r"factors\[7, 2, 3\] is nan"):
        mp2_energy(da.from_array(factors[0], chunks), occupied[0], virtual[0], **options)
