import copy
import math
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import kernel_history, power_history

from approximants import AccuracyError, ExpSum
from fastops import History, kernels
from fastops.memory import state as module

RNG = np.random.default_rng(0)
GRIDS = {
    "even": np.linspace(3, 5, 40),
    "graded": 2 * np.linspace(0, 1, 40) ** 6,
    "wild": np.cumsum(np.append(-1, 0.3 * 10 ** RNG.uniform(-11, 0, 39))),
}
WAVES = ExpSum([1 + 2j, 1 - 2j, 3, -1, 0.5], [1 - 9j, 1 + 9j, 0, 40, -2])
SPIRAL = ExpSum([1j, 2], [3j, 5 - 1j], origin=0.5)


def run(history, times, values):
    return np.array([history.step(t, value) for t, value in zip(times, values, strict=True)])


def signal(*shape):
    return np.random.default_rng(1).standard_normal(shape)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("alpha", [0.001, 0.5, 0.999])
def test_powers_meet_every_tolerance(alpha, grid):
    values = np.column_stack([signal(40), np.ones(40), np.eye(40)[3]])
    exact, sizes = power_history(alpha, GRIDS[grid], values)
    for tol in 1e-2, 1e-6, 1e-10, 6e-14:
        history = History(kernels.power(alpha), 2, tol=tol)
        assert history.error_bound <= tol
        assert (abs(run(history, GRIDS[grid], values) - exact) <= history.error_bound * sizes).all()


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("s", [WAVES, SPIRAL, ExpSum([2], [1]), ExpSum([], [])], ids=len)
def test_sums_are_exact_to_rounding(s, grid):
    values = signal(40, 2) @ [1, 1j]
    exact, _ = kernel_history(s, GRIDS[grid], values)
    _, sizes = kernel_history(s.envelope, GRIDS[grid], values)
    assert (abs(run(History(s, 2, tol=1e-13), GRIDS[grid], values) - exact) <= 1e-13 * sizes).all()


FUNCTIONS = {
    "gaussian": kernels.gaussian(0.3),
    "sinc": lambda d: np.sin(8 * d) / d,
    "spiral": lambda d: np.exp(5j * d) / (1 + d),
    "cusp": lambda d: np.exp(-(d**0.2)),
    "sharp cusp": lambda d: np.exp(-(d**0.1)),
    "tempered": lambda d: np.exp(-d) * d**-0.6,
    "log": kernels.log(),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_meet_tol(name):
    kernel, values = FUNCTIONS[name], signal(40)
    fresh = History(kernel, 2, tol=1e-9)
    mean = np.abs(kernel(np.linspace(0, 2, 1001)[1:])).mean()
    for times in GRIDS.values():
        exact, _ = kernel_history(kernel, times, values)
        _, sizes = kernel_history(lambda d: np.maximum(abs(kernel(d)), mean), times, values)
        result = run(copy.copy(fresh), times, values)
        assert result.dtype == (complex if name == "spiral" else float)
        assert (
            abs(result - exact) <= fresh.error_bound * sizes
        ).all() and fresh.error_bound <= 1e-9
    again = History(kernel, 2, tol=2e-9, approximant=fresh.approximant)
    assert_allclose(run(again, times, values), result, atol=1e-9)


def test_a_strong_singularity_keeps_the_mass_that_no_fit_reaches():
    times, values = GRIDS["graded"], signal(40)
    exact, sizes = power_history(0.95, times, values)
    result = run(History(lambda d: d**-0.95, 2, tol=1e-8), times, values)
    assert (abs(result - exact) <= 1e-8 * sizes).all()


@numba.njit
def relax(history, times, rate):
    """u = 1 - rate * history, implicitly, with a rejected trial before each step."""
    history.step(times[0], 1.0)
    for t in times[1:]:
        history.trial(history.time + (t - history.time) / 1000, 1e9)
        known, coefficient = history.split(t)
        u = (1 - rate * known) / (1 + rate * coefficient)
        history.step(t, u)
    return u


@numba.njit
def feed(history, times, value):
    for t in times:
        result = history.step(t, value)
    return result


def test_an_implicit_scheme_in_compiled_code():
    times = np.linspace(0, 1, 4001) ** 2
    compiled, plain = (History(kernels.power(0.5), 1) for _ in "ab")
    result = relax(compiled, times, 1 / math.sqrt(math.pi))
    assert result == pytest.approx(math.e * math.erfc(1), abs=1e-7)
    assert result == relax.py_func(plain, times, 1 / math.sqrt(math.pi)) and compiled.time == 1


def test_rounding_does_not_add_up_over_millions_of_steps():
    times = np.linspace(0, 9, 3_000_001)
    assert feed(History(kernels.power(0.5), 9, tol=6e-14), times, 0.7) == pytest.approx(
        4.2, 6e-14, 0
    )
    mixed = History(ExpSum([1, 1], [0, 1e9]), 9, tol=1e-13)
    assert feed(mixed, times, 0.7) == pytest.approx(0.7 * (9 + 1e-9), 1e-13, 0)


def test_arrays_and_errors_in_compiled_code():
    value = signal(2, 3) * 1j
    history = History(kernels.power(0.5), 4, shape=(2, 3), dtype=complex)
    assert_allclose(feed(history, np.arange(2.0), value), 2 * value, rtol=1e-10)
    for t, wrong, message in (
        (1, value, "later"),
        (5, value, "horizon"),
        (2, value.T.copy(), "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            feed(history, np.array([t], float), wrong)
    assert_allclose(history.step(4, value), 4 * value, rtol=1e-10)
    with pytest.raises(numba.TypingError, match="shape= and dtype="):
        feed(History(kernels.power(0.5), 4), np.arange(2.0), value)


@pytest.mark.parametrize("kernel", [kernels.power(0.3), WAVES, SPIRAL], ids=repr)
def test_trials_refusals_and_restarts_change_no_bit(kernel):
    times, values = GRIDS["wild"], signal(40, 2, 3)
    expected, history = run(History(kernel, 2), times, values), History(kernel, 2)
    for n, (t, value) in enumerate(zip(times, values, strict=True)):
        if n:
            known, coefficient = history.split(t)
            assert_allclose(known + coefficient * value, expected[n], rtol=1e-12, atol=1e-14)
            history.trial(times[n - 1] + 1e-14, 5 * value)
            assert history.trial(t, 1j * value).dtype == complex
            for wrong, message in {
                (times[n - 1], 1.0): "must be later",
                (1.001, 1.0): "past the horizon",
                (math.nan, 1.0): "t must be a finite",
                (t, math.inf): r"value\[0, 0\] is \(?inf",
                (t, 1e301): "value must be below",
            }.items():
                with pytest.raises(ValueError, match=message):
                    history.step(wrong[0], np.full((2, 3), wrong[1]))
            with pytest.raises(ValueError, match=r"shape \(2, 3\) of this History"):
                history.step(t, 1.0)
        assert_array_equal(history.trial(t, value), expected[n])
        history = pickle.loads(pickle.dumps(history)) if n % 3 == 0 else history
        assert_array_equal(history.step(t, value.tolist()), expected[n], strict=True)


def test_a_signal_may_turn_complex_and_may_be_empty():
    values = [1, np.float32(2), 3j, True]
    exact, _ = power_history(0.5, range(4), np.array(values))
    assert_allclose(run(History(kernels.power(0.5), 3), range(4), values), exact, rtol=1e-10)
    assert run(History(WAVES, 3), range(3), np.ones((3, 0))).shape == (3, 0)


def test_the_state_does_not_grow_with_the_run():
    history = History(kernels.power(0.5), 1, shape=10)
    sizes = []
    for times in np.arange(100), np.arange(100, 10**5):
        feed(history, times / 10**5, np.ones(10))
        sizes.append(len(pickle.dumps(history)))
    assert sizes[0] == sizes[1] < 20_000


def test_threads_change_no_bit_and_an_interrupted_step_is_completed(monkeypatch):
    times, values = GRIDS["wild"][:6], signal(6, 30_000)
    small = run(History(kernels.power(0.5), 2), times, values[:, -5:])
    history = History(kernels.power(0.5), 2, workers=3)
    assert_array_equal(run(history, times[:4], values[:4])[:, -5:], small[:4])

    def interrupt(work, count, size, workers):
        monkeypatch.undo()
        work(0, size)
        raise KeyboardInterrupt

    monkeypatch.setattr(module, "run_ranges", interrupt)
    with pytest.raises(KeyboardInterrupt):
        history.step(times[4], values[4])
    result = history.step(times[5], values[5])
    assert_array_equal(result, run(History(kernels.power(0.5), 2, workers=1), times, values)[-1])


@pytest.mark.parametrize(
    ("kernel", "options", "error", "message"),
    [
        (kernels.cauchy(), {}, ValueError, "no integral"),
        (lambda d: 1 / d, {}, ValueError, "must have an integral"),
        (0.5, {}, TypeError, "kernel must be"),
        (np.exp, {"horizon": math.inf}, ValueError, "horizon must be a finite"),
        (np.exp, {"min_step": 2}, ValueError, "min_step"),
        (np.exp, {"approximant": WAVES}, AccuracyError, "approximant does not match"),
        (lambda d: d**-0.5, {"min_step": 1e-27}, AccuracyError, "min_step=1e-27 is too short"),
        (kernels.power(0.5), {"tol": 1e-15}, AccuracyError, "the least is 5.6e-14"),
        (ExpSum([1], [1e9j]), {}, AccuracyError, "rounding floor"),
        (ExpSum([1], [-1e3]), {}, ValueError, "must not grow"),
        (kernels.power(0.5), {"shape": 10**12}, MemoryError, "the state would take"),
    ],
)
def test_refusals(kernel, options, error, message):
    with pytest.raises(error, match=message):
        History(kernel, **{"horizon": 1} | options)


def test_a_step_below_min_step_is_refused():
    history = History(kernels.power(0.5), 1, min_step=1e-3)
    history.step(0, 1)
    with pytest.raises(ValueError, match="shorter than min_step"):
        history.step(1e-4, 1)
    assert history.step(1e-3, 1) == pytest.approx(2 * 1e-3**0.5)


def test_code_that_numba_cached_under_the_first_release_is_compiled_anew():
    """Its index names the type by this path, and its code reads the arrays of that release."""
    current = numba.typeof(history := History(kernels.power(0.5), 2))
    old = pickle.loads(b"cfastops.convolution.history_numba\nHistoryType\n.")
    assert pickle.loads(pickle.dumps(old(current.name, history._arrays))) != current
