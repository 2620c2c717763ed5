"""`caputo` and `History`, against pycaputo, an FFT, and the same recurrence in NumPy."""

import copy
import functools
import math
import pickle
import time
from collections.abc import Iterator

import numba
import numpy as np
import scipy.fft
import scipy.signal
from pycaputo.differentiation import caputo as methods
from pycaputo.differentiation import diff
from pycaputo.grid import Points

from fastops import History, caputo, fractional_integral, kernels
from fastops.expansions import memory_kernels

from .support.harness import ms, peak, race, table, timed

ORDER, TOL = 0.5, 1e-10


def ours(values: np.ndarray, times: np.ndarray) -> np.ndarray:
    memory_kernels._unit_power.cache_clear()
    return caputo(values, times, ORDER, tol=TOL)


def difference(result: np.ndarray, expected: np.ndarray) -> str:
    return f"{np.abs(result - expected).max() / np.abs(expected).max():.0e}"


def graded_row(size: int) -> list[object]:
    t = np.linspace(0, 1, size) ** 2
    values, points = np.sin(5 * t) + t**0.7, Points(a=0.0, b=1.0, x=t)
    (seconds,) = race(lambda: ours(values, t))
    theirs, expected = timed(lambda: diff(methods.L1(alpha=ORDER), values, points))
    gap = difference(ours(values, t)[1:], expected[1:])
    return [size, ms(seconds), f"{ms(theirs)}, {theirs / seconds:.0f}x", gap]


def even_row(size: int, columns: int) -> list[object]:
    t, h = np.linspace(0, 1, size, retstep=True)
    values, graded = np.sin(np.outer(t, 5 + np.arange(columns))), t**2
    weights = np.diff(np.arange(size) ** (1 - ORDER))[:, None] / (h**ORDER * math.gamma(2 - ORDER))
    length = scipy.fft.next_fast_len(2 * size, real=True)
    symbol = scipy.fft.rfft(weights, length, axis=0)

    def plain() -> np.ndarray:
        return scipy.signal.fftconvolve(np.diff(values, axis=0), weights, axes=0)[: size - 1]

    def kept() -> np.ndarray:
        modes = scipy.fft.rfft(np.diff(values, axis=0), length, axis=0, workers=-1)
        return scipy.fft.irfft(modes * symbol, length, axis=0, workers=-1)[: size - 1]

    seconds, *peers, uneven, integral = race(
        lambda: ours(values, t),
        plain,
        kept,
        lambda: ours(values, graded),
        lambda: fractional_integral(values, t, ORDER),
    )
    ratios = (f"{ms(theirs)}, {theirs / seconds:.2g}x" for theirs in peers)
    gap = difference(ours(values, t)[1:], kept())
    return [f"{size} x {columns}", ms(seconds), *ratios, gap, ms(uneven), ms(integral)]


def history_rows(size: int = 10**4, steps: int = 10**5) -> Iterator[list[object]]:
    """The peer updates the terms that count by one pass of NumPy, and one of BLAS each way."""
    history, value = History(kernels.power(ORDER), 1.01, tol=TOL), np.ones(size)
    s = history.approximant
    is_live = s.exponents < 30 * steps
    decays, state = np.exp(-s.exponents[is_live] / steps), np.zeros((is_live.sum(), size))
    gains, both = np.ones((len(state), 2)), np.ones((2, size))

    def theirs() -> np.ndarray:
        np.multiply(state, decays[:, None], out=state)
        np.add(state, gains @ both, out=state)
        return s.weights[is_live] @ state

    def step(history: History) -> np.ndarray:
        return history.step(history.time + 1 / steps, value)

    history.step(0, value)
    jobs = {}
    for n in range(1, steps + 1):
        step(history)
        if n in (100, steps):
            jobs[n] = functools.partial(step, copy.copy(history))
    *times, peer = race(*jobs.values(), theirs, rounds=301)
    for (n, job), seconds in zip(jobs.items(), times, strict=True):
        sizes = f"{len(pickle.dumps(job.args[0])) / 1e6:.3g} MB", f"{peak(job) / 1e6:.2g} MB"
        yield [n, ms(seconds), f"{ms(peer)}, {peer / seconds:.2g}x", *sizes]


@numba.njit
def run(history: History, steps: int) -> None:
    for n in range(steps):
        history.step(n / steps, 1.0)


def scalar_rows() -> Iterator[list[object]]:
    for name, kernel in {
        "`power(0.5)`": kernels.power(0.5),
        "`exp(-d) * cos(9 * d)`": lambda d: np.exp(-d) * np.cos(9 * d),
        "`exp(-d) / sqrt(d)`": lambda d: np.exp(-d) / np.sqrt(d),
    }.items():
        run(History(kernel, 1), 2)
        memory_kernels._unit_power.cache_clear()
        start = time.perf_counter()
        fresh = pickle.dumps(History(kernel, 1, tol=TOL))
        planning = time.perf_counter() - start
        plain, compiled = race(
            lambda fresh=fresh: run.py_func(pickle.loads(fresh), 10**5),
            lambda fresh=fresh: run(pickle.loads(fresh), 10**5),
            rounds=3,
        )
        yield [name, ms(planning), f"{plain * 1e4:.0f} ns", f"{compiled * 1e4:.0f} ns"]


def main() -> None:
    header = "Graded points | Ours | pycaputo's L1 | Gap"
    table("`caputo` against pycaputo", header, map(graded_row, (20, 2000, 20_000)))
    table(
        "`caputo` against an FFT",
        "Even points | Ours | `fftconvolve` | FFT, kernel kept | Gap | Ours, graded | Integral",
        (even_row(*case) for case in [(1000, 1), (10**6, 1), (10**4, 256)]),
    )
    table("`History` of 1e4 components", "At step | Ours | NumPy | State | Peak", history_rows())
    table("`History` of one number", "Kernel | Plan | Step | From `@njit`", scalar_rows())
