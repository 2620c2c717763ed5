import functools
import pickle
import re
import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from approximants import AccuracyError, best_power
from fastops import mp2_energy
from fastops.chemistry import laplace_quadrature
from fastops.chemistry.mp2 import laplace

METHODS = ["laplace", "pairs"]


def spin(o, v, n, gap=0.5, seed=0):
    """Factors, and energies in no order, with a core and this gap."""
    rng = np.random.default_rng(seed)
    occupied = -np.append(0, 20 * rng.random(o) ** 4)[:o][::-1]
    virtual = gap + np.append(0, 4 * rng.random(v))[:v]
    return rng.standard_normal((o, v, n)), occupied, virtual


def unrestricted(alpha, beta):
    return tuple(zip(alpha, beta, strict=True))


def textbook(alpha, beta=None, reciprocal=np.reciprocal):
    """The opposite-spin and same-spin energies from all the amplitudes."""

    def parts(one, other):
        integrals = np.tensordot(one[0], other[0], (2, 2)).astype(np.longdouble)
        left, right = (virtual - occupied[:, None] for _, occupied, virtual in (one, other))
        return integrals, -integrals * reciprocal(np.add.outer(left, right))

    def like(one):
        integrals, amplitudes = parts(one, one)
        return (amplitudes * (integrals - integrals.swapaxes(1, 3))).sum() / 2

    beta = beta or alpha
    return np.multiply(*parts(alpha, beta)).sum(), like(alpha) + like(beta)


def assert_promise(result, expected, tol):
    opposite, same = expected[0], 0 if result.same_spin is None else expected[1]
    error = abs(result.opposite_spin - opposite) + abs((result.same_spin or 0) - same)
    assert error <= result.error_bound <= tol * abs(opposite + same)


@given(
    st.tuples(st.integers(1, 7), st.integers(1, 20), st.integers(1, 110)),
    st.one_of(st.none(), st.tuples(st.integers(1, 7), st.integers(1, 20))),
    st.sampled_from(METHODS),
    st.integers(1, 11),
    st.booleans(),
    st.sampled_from([(1, 1), (1e30, 1e-90), (1e-30, 1e90)]),
)
def test_the_bound_holds_and_meets_tol(shape, other, method, digits, same_spin, scales):
    def scaled(factors, occupied, virtual):
        return scales[0] * factors, scales[1] * occupied, scales[1] * virtual

    alpha, beta = scaled(*spin(*shape)), other and scaled(*spin(*other, shape[2], 0.1, 1))
    arguments = unrestricted(alpha, beta) if beta else alpha
    result = mp2_energy(*arguments, tol=10.0**-digits, method=method, same_spin=same_spin)
    assert result.method == method
    assert_promise(result, textbook(alpha, beta), 10.0**-digits)


@pytest.fixture(scope="module")
def large():
    """Enough rows for bins, and fitting functions for several squares."""
    arguments = spin(24, 75, 203)
    return arguments, textbook(arguments)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8, 1e-10])
def test_binned_rows_meet_tol(large, tol):
    assert_promise(mp2_energy(*large[0], tol=tol, method="laplace"), large[1], tol)


@pytest.mark.parametrize("rank", laplace.RANKS)
@pytest.mark.parametrize("tol", [1e-3, 1e-7])
def test_the_bins_keep_their_bound_for_every_denominator(rank, tol):
    binning = laplace.widest_bins(rank, tol)
    gaps = np.sort(np.append(np.exp(3 * binning.width * np.linspace(0, 1, 200) ** 2), [9, 9, 900]))
    s, starts = laplace_quadrature([0], gaps, tol=tol / 100), binning.starts(gaps)
    basis, mix = binning.weigh(gaps, starts, functools.partial(laplace.laplace_weights, s))
    rows = np.einsum("rkm,mr->rk", np.repeat(mix, np.diff(starts), 0), basis)
    error = np.abs(rows @ rows.T * np.add.outer(gaps, gaps) - 1).max()
    assert error <= laplace.interpolation_error(binning) + laplace.amplification(binning) * s.error


def test_the_bound_is_sharp_where_one_denominator_counts():
    factors, occupied, virtual = spin(24, 75, 3)
    factors[:-1] = factors[:, 1:] = 0
    result = mp2_energy(factors, occupied, virtual, method="laplace", same_spin=False)
    error = abs(result.opposite_spin + (factors**2).sum() ** 2)
    assert result.error_bound / 30 < error <= result.error_bound


def test_the_scaled_energies(large):
    result, (opposite, same) = mp2_energy(*large[0]), large[1]
    expected = [opposite + same, 1.3 * opposite, 1.2 * opposite + same / 3]
    np.testing.assert_allclose([result.total, result.sos, result.scs], np.float64(expected), 1e-13)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    skipped = mp2_energy(*large[0], same_spin=False)
    assert skipped.same_spin is skipped.total is skipped.scs is None


def test_auto_takes_the_cheaper_method(large):
    arguments = large[0]
    assert mp2_energy(*arguments).method == "pairs"
    assert mp2_energy(*arguments, same_spin=False).method == "laplace"
    assert mp2_energy(*unrestricted(arguments, arguments)).method == "laplace"
    assert mp2_energy(*arguments, same_spin=False, max_memory=5).method == "pairs"
    assert mp2_energy(*spin(5, 19, 84), same_spin=False).method == "pairs"


def test_a_tol_near_the_floor_is_met_or_refused_with_one_that_works(large):
    arguments, expected = large
    result = mp2_energy(*arguments, tol=1e-12, same_spin=False)
    assert result.method == "pairs"
    assert_promise(result, expected, 1e-12)
    for method in METHODS:
        with pytest.raises(AccuracyError, match="a tol that works") as refusal:
            mp2_energy(*arguments, tol=3e-14, method=method)
        tol = float(re.search(r"works is ([\d.e-]+)", str(refusal.value))[1])
        assert_promise(mp2_energy(*arguments, tol=tol, method=method), expected, tol)
    with pytest.raises(AccuracyError, match="rounding floor"):
        mp2_energy(*arguments, tol=1e-16)


def test_the_quoted_tol_works_where_the_spins_nearly_cancel():
    factors, occupied, virtual = spin(5, 19, 84)
    alpha = np.concatenate([factors, 0 * factors], 2), occupied, virtual
    arguments = unrestricted(alpha, (np.concatenate([0.1 * factors, factors], 2), *alpha[1:]))
    with pytest.raises(AccuracyError) as refusal:
        mp2_energy(*arguments, same_spin=False, tol=1e-13)
    tol = float(re.search(r"works is ([\d.e-]+)", str(refusal.value))[1])
    result = mp2_energy(*arguments, same_spin=False, tol=tol)
    assert abs(result.opposite_spin - textbook(alpha)[0] / 100) <= result.error_bound


def test_small_gaps_take_more_terms():
    lengths = []
    for gap in 0.5, 0.1, 0.005:
        arguments = spin(4, 9, 20, gap)
        result = mp2_energy(*arguments, tol=1e-8, method="laplace")
        assert_promise(result, textbook(arguments), 1e-8)
        lengths.append(len(result.approximant))
    assert lengths[0] < lengths[1] < lengths[2]


@pytest.mark.parametrize("gap", [0, -0.01, 1e-16])
def test_a_closed_gap_names_its_orbitals(gap):
    with pytest.raises(ValueError, match=r"gap virtual\[0\] - occupied\[3\] is"):
        mp2_energy(*spin(4, 9, 20, gap))
    with pytest.raises(ValueError, match=r"gap virtual\[1\]\[0\] - occupied\[1\]\[2\] is"):
        mp2_energy(*unrestricted(spin(4, 9, 20), spin(3, 9, 20, gap)))


@pytest.mark.parametrize("method", METHODS)
def test_empty_blocks_give_exactly_zero(method):
    for shape in (0, 5, 7), (3, 0, 7), (3, 5, 0):
        result = mp2_energy(*spin(*shape), method=method)
        assert (result.total, result.opposite_spin, result.error_bound) == (0, 0, 0)
    alpha = spin(3, 5, 7)
    for beta in spin(0, 8, 7), ([], [], [1, 2]):
        result = mp2_energy(*unrestricted(alpha, beta), method=method)
        assert result.opposite_spin == 0
        assert result.same_spin == pytest.approx(textbook(alpha)[1] / 2, rel=1e-14)
    assert mp2_energy(*spin(1, 5, 7), method=method).same_spin == 0
    assert mp2_energy(np.zeros((3, 5, 7)), *alpha[1:], method=method).total == 0


def test_a_held_quadrature_is_smooth_until_a_gap_leaves_it(large):
    factors, occupied, virtual = large[0]
    s = laplace_quadrature(occupied, virtual, tol=1e-3, margin=1.5)

    def energy(shift):
        arguments = factors, occupied, virtual + shift
        return mp2_energy(*arguments, approximant=s, tol=1e-3, same_spin=False).opposite_spin

    small = spin(3, 9, 30)
    expected = textbook(small, reciprocal=s)[0]
    assert mp2_energy(*small, approximant=s, tol=1e-3).opposite_spin == pytest.approx(
        expected, 1e-13
    )
    energies = np.array([energy(shift) for shift in np.arange(9) * 1e-3])
    assert np.abs(np.diff(energies, 5)).max() < 1e-12 * abs(energies[0])
    with pytest.raises(AccuracyError, match="leave the interval"):
        energy(-0.2)
    with pytest.raises(AccuracyError, match="does not meet tol=1e-06"):
        mp2_energy(*large[0], approximant=s)
    with pytest.raises(AccuracyError, match="relative error of"):
        mp2_energy(*large[0], approximant=best_power(0.5, (0.1, 100), tol=1e-9))


def test_the_quadrature_covers_both_spins():
    alpha, beta = spin(4, 9, 1), spin(3, 10, 1, 0.05, 1)
    s = laplace_quadrature(*unrestricted(alpha, beta)[1:], tol=1e-7)
    gaps = np.concatenate([np.ravel(v - o[:, None]) for _, o, v in (alpha, beta)])
    denominators = np.add.outer(gaps, gaps)
    sums = np.exp(-denominators[..., None] * s.exponents) @ s.weights
    assert np.abs(sums * denominators - 1).max() == pytest.approx(s.error, rel=1e-5)
    assert s.error <= 1e-7 < laplace_quadrature([0], gaps, terms=len(s) - 1).error
    with pytest.raises(ValueError, match="margin is a factor"):
        laplace_quadrature([0], [1], tol=1e-6, margin=0.2)
    with pytest.raises(ValueError, match="at least one occupied"):
        laplace_quadrature([], [1], tol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_any_layout_and_any_workers_give_the_same_bits(large, method):
    factors, occupied, virtual = large[0]
    single = factors.astype(np.float32)
    frozen = single.astype(float)
    frozen.flags.writeable = False
    expected = mp2_energy(frozen, occupied, virtual, method=method, workers=1).total
    for same in single, np.asfortranarray(frozen), frozen.astype(">f8"), frozen.tolist():
        assert mp2_energy(same, list(occupied), virtual, method=method, workers=3).total == expected


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["hdf5", "compressed", "map"])
def test_factors_on_disk_stay_under_max_memory(kind, method, tmp_path):
    factors, occupied, virtual = spin(30, 200, 500)
    factors = factors.astype(np.float32 if kind == "compressed" else float)
    options = {"method": method, "same_spin": False, "tol": 1e-5}
    expected = mp2_energy(factors, occupied, virtual, same_spin=False, tol=1e-10).opposite_spin
    with h5py.File(tmp_path / "factors.h5", "w") as file:
        if kind == "map":
            np.save(tmp_path / "factors.npy", factors)
            stored = np.load(tmp_path / "factors.npy", mmap_mode="r")
        else:
            packing = {"compression": "lzf", "chunks": (1, 200, 500)} if kind != "hdf5" else {}
            stored = file.create_dataset("B", data=factors, **packing)
        with pytest.raises(ValueError, match=r"max_memory leaves 1 MB") as refusal:
            mp2_energy(stored, occupied, virtual, max_memory=1, **options)
        least = int(re.search(r"take (\d+) MB", str(refusal.value))[1])
        mp2_energy(*spin(2, 2, 2), **options)
        for limit in least, 20:
            tracemalloc.start()
            result = mp2_energy(stored, occupied, virtual, max_memory=limit, **options)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            assert peak < 1e6 * limit < 8 * factors.size
            assert abs(result.opposite_spin - expected) <= result.error_bound - 1e-10 * expected


def test_two_spins_in_blocks():
    alpha, beta = spin(9, 40, 200), spin(7, 42, 200, 0.2, 1)
    arguments = unrestricted(*((np.asfortranarray(b), o, v) for b, o, v in (alpha, beta)))
    for method, limit in ("pairs", 0.5), ("laplace", 13):
        assert_promise(
            mp2_energy(*arguments, method=method, max_memory=limit), textbook(alpha, beta), 1e-6
        )


def test_the_progress_bar_is_shown_on_request(large, capsys):
    mp2_energy(*large[0], method="laplace")
    assert not capsys.readouterr().err
    mp2_energy(*large[0], method="laplace", progress=True)
    assert "MP2: 100%" in capsys.readouterr().err


def poisoned(value):
    factors = np.ones((2, 3, 4))
    factors[1, 2, 3] = value
    return factors


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"factors": poisoned(np.nan)}, ValueError, r"factors\[1, 2, 3\] is nan"),
        ({"factors": poisoned(1e200), "method": "laplace"}, ValueError, r"\[1, 2, 3\] is 1e\+200"),
        ({"factors": poisoned(1) * 1e-80}, ValueError, "rescale the factors"),
        ({"factors": poisoned(1) * 1e-200}, ValueError, "rescale the factors"),
        ({"factors": poisoned(1) * 1j}, TypeError, "factors must be real"),
        ({"factors": "factors.npy"}, TypeError, "factors must hold numbers"),
        ({"factors": np.ones((4, 2, 3))}, ValueError, r"\(2, 3, any\), not \(4, 2, 3\)"),
        ({"factors": np.broadcast_to(1.0, (2, 3, 10**6))}, ValueError, "the limit is 100000"),
        ({"occupied": [0, np.nan]}, ValueError, r"occupied\[1\] is nan"),
        ({"occupied": ([0, 0], [0])}, ValueError, "both be pairs"),
        ({"occupied": ([0], [0]), "virtual": ([1], [1])}, ValueError, "factors must be a pair"),
        ({"occupied": np.zeros(10**5), "virtual": np.ones(10**5)}, ValueError, "freeze some"),
        ({"virtual": [1e200] * 3}, ValueError, "rescale the energies"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"method": "fast"}, ValueError, "method must be one of"),
        ({"same_spin": "no"}, TypeError, "same_spin must be True or False"),
        ({"max_memory": -1}, ValueError, "max_memory must be positive"),
        ({"approximant": 7}, TypeError, "approximant must be an ExpSum"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    arguments = {"factors": poisoned(1), "occupied": [0, -1], "virtual": [1, 2, 3]}
    with pytest.raises(error, match=message):
        mp2_energy(**arguments | changes)


def test_the_spins_must_share_a_fitting_basis():
    with pytest.raises(ValueError, match="have 7 and 8 fitting functions"):
        mp2_energy(*unrestricted(spin(3, 5, 7), spin(2, 6, 8)))
