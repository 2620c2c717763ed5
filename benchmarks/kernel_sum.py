"""`KernelSum` against its peers, against the size and the spread of the points, and in memory."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
import scipy.fft
import scipy.signal
from celerite2 import terms

from approximants import ExpSum
from approximants._core.compiler.simd import fma, load, store
from approximants._core.compiler.simd.avx512 import has_tables
from approximants._core.compiler.simd.lowering import LANES, VectorType
from approximants._core.runtime.checks import Floats
from approximants._core.runtime.threads import run_ranges
from fastops import KernelSum, kernels
from fastops.kernel_sums.line.direct_loops import add_near_inverse

from .support.harness import forget_best_sums, ms, race, table

Rows = Iterator[tuple[object, ...]]
N = 10**6
CAUCHY = kernels.cauchy()
rng = np.random.default_rng(0)
SHUFFLED, CHARGES = rng.random(N), rng.standard_normal(N)
SORTED = np.sort(SHUFFLED)


def sampled_error(kernel: object, x: Floats, charges: Floats, sums: Floats) -> str:
    """The worst of eight entries against a direct sum, in the terms of `tol`."""
    errors = []
    for i in np.linspace(0, len(x) - 1, 8).astype(int):
        if isinstance(kernel, ExpSum):
            values, scale = kernel(np.abs(x[i] - x)), abs(kernel(0.0)) * np.abs(charges).sum()
        else:
            values = kernel(x[i] - x)
            scale = np.abs(values * charges).sum()
        errors.append(abs(sums[i] - (values * charges).sum()) / scale)
    return f"{max(errors):.0e}"


def against_celerite() -> Rows:
    """celerite2 takes sorted points only, and has no tolerance, so we also run at 1e-13."""
    cases = {}
    for low, high in (1, 1e3), (1, 1e6), (1, 1e8), (1e5, 1e7):
        rates = np.geomspace(low, high, 32)
        parts = [terms.RealTerm(a=1.0, c=rate) for rate in rates]
        cases[f"real, {low:.0e} to {high:.0e}"] = ExpSum(np.ones(32), rates), parts
    rates = np.geomspace(1, 1e6, 16)
    parts = [terms.ComplexTerm(a=2.0, b=0.0, c=rate, d=3 * rate) for rate in rates]
    waves = ExpSum(np.ones(32), np.outer(rates, [1 + 3j, 1 - 3j]).ravel())
    cases["16 conjugate pairs, 1e+00 to 1e+06"] = waves, parts
    for name, (s, parts) in cases.items():
        peer = partial(terms.TermSum(*parts).dot, SORTED, np.zeros(N), CHARGES)
        ours = [KernelSum(s, SORTED, tol=1e-13), KernelSum(s, SORTED), KernelSum(s, SHUFFLED)]
        theirs, *times = race(peer, *(partial(K.dot, CHARGES) for K in ours), rounds=7)
        errors = (sampled_error(s, SORTED, CHARGES, u) for u in (peer(), ours[0] @ CHARGES))
        yield name, ms(theirs), *(f"{ms(t)}, {theirs / t:.0f}x" for t in times), " / ".join(errors)


def against_fft() -> Rows:
    grid = np.arange(N) / N
    for kernel in CAUCHY, kernels.power(0.5):
        samples = kernel(np.arange(1 - N, N) / N)
        size = scipy.fft.next_fast_len(2 * N - 1, real=True)
        symbol = scipy.fft.rfft(samples, size)

        def kept(symbol: Floats = symbol, size: int = size) -> Floats:
            return scipy.fft.irfft(scipy.fft.rfft(CHARGES, size) * symbol, size)[N - 1 : 2 * N - 1]

        peer = partial(scipy.signal.fftconvolve, CHARGES, samples, "valid")
        for tol in 1e-10, 1e-13:
            K = KernelSum(kernel, SHUFFLED, tol=tol)
            theirs, planned, ours = race(peer, kept, partial(K.dot, CHARGES))
            errors = (
                sampled_error(kernel, grid, CHARGES, peer()),
                sampled_error(kernel, SHUFFLED, CHARGES, K @ CHARGES),
            )
            ratios = (f"{ms(t)}, {t / ours:.1f}x" for t in (theirs, planned))
            yield kernel, tol, len(K.approximant), ms(ours), *ratios, " / ".join(errors)


def plan_and_apply(x: Floats, charges: Floats) -> Floats:
    forget_best_sums()
    return KernelSum(CAUCHY, x) @ charges


def spreads() -> Rows:
    sets = {
        "random": SHUFFLED,
        "random, sorted": SORTED,
        "Chebyshev": rng.permutation(np.cos(np.pi * (np.arange(N) + 0.5) / N)),
        "geometric, 12 decades": rng.permutation(np.geomspace(1e-12, 1, N)),
        "two clusters of width 1e-6, 1e3 apart": 1e-6 * SHUFFLED + 1e3 * rng.integers(2, size=N),
        "timestamps, one day from 1.7e9": 1.7e9 + 86400 * SHUFFLED,
        "random, N = 1e7": rng.random(10 * N),
    }
    base = partial(KernelSum(CAUCHY, SHUFFLED).dot, CHARGES)
    for name, x in sets.items():
        charges = rng.standard_normal(len(x))
        K = KernelSum(CAUCHY, x)
        unit, apply, both = race(base, partial(K.dot, charges), partial(plan_and_apply, x, charges))
        tracemalloc.start()
        plan_and_apply(x, charges)
        peak = tracemalloc.get_traced_memory()[1] / len(x)
        tracemalloc.stop()
        ratios = f"{apply / unit:.1f}", f"{ms(both)}, {both / apply:.1f} applies"
        error = sampled_error(CAUCHY, x, charges, K @ charges)
        yield name, len(K.approximant), ms(apply), *ratios, f"{peak:.0f}", error


@numba.njit(nogil=True, fastmath=True, error_model="numpy")
def _direct_rows(x: Floats, charges: Floats, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        total = 0.0
        for j in range(len(x)):
            d = x[i] - x[j]
            total += charges[j] / d if d != 0 else 0.0
        out[i] = total


def direct(x: Floats, charges: Floats) -> Floats:
    """Vectorised by LLVM, at the limit of the divider; threaded where that pays."""
    out = np.empty(len(x))
    run_ranges(
        partial(_direct_rows, x, charges, out), len(x), max(len(x) // 8, 2**18 // len(x)), None
    )
    return out


def break_even() -> Rows:
    for n in 10, 100, 200, 400, 500, 700, 1000, 1500, 2000, 3000, 4000, 6000, 10_000, 30_000:
        x, charges = SHUFFLED[:n], CHARGES[:n]
        contenders = partial(direct, x, charges), partial(plan_and_apply, x, charges)
        theirs, both, apply = race(
            *contenders, partial(KernelSum(CAUCHY, x).dot, charges), rounds=21
        )
        yield (
            n,
            ms(theirs),
            f"{ms(both)}, {theirs / both:.2g}x",
            f"{ms(apply)}, {theirs / apply:.1f}x",
        )


def cores_and_columns() -> Rows:
    columns = rng.standard_normal((N, 8))
    for kernel in CAUCHY, kernels.power(0.5), ExpSum(np.ones(32), np.geomspace(1, 1e6, 32)):
        one, two = (KernelSum(kernel, SHUFFLED, workers=workers) for workers in (1, 2))
        serial, threaded, wide = race(
            partial(one.dot, CHARGES), partial(two.dot, CHARGES), partial(two.dot, columns)
        )
        yield kernel, ms(serial), f"{ms(threaded)}, {serial / threaded:.2f}x", ms(wide / 8)


@numba.njit
def _spin(values: Floats, steps: int) -> None:
    chains = load(values, 0, 128)
    for _ in range(steps):
        chains = fma(chains, chains, -1.9)  # chaotic, so that every bit toggles
    store(values, 0, chains)


def inner_loops() -> Rows:
    """On one core. An operation is a lane's add, multiply or FMA."""
    spin = partial(_spin, rng.random(128), N)
    plan = KernelSum(CAUCHY, SORTED)._plan.parts[0][0]
    starts, _, _, first, last = plan.leaves
    pairs = np.diff(starts) @ (starts[last + 1] - starts[first])
    charges, sums = np.resize(CHARGES, len(plan.nodes.x)), np.zeros(len(plan.nodes.x))
    near = partial(
        add_near_inverse, plan.nodes.x, charges, plan.leaves, 0, len(first), (1.0, -1.0), sums
    )

    sweep = KernelSum(ExpSum(np.ones(32), np.geomspace(1e6, 1e7, 32)), SORTED)._plan.parts[0][0]
    states = sweep._find_states(charges[None], N, 1)
    steps = partial(
        sweep.receive, charges[None], states, 0, len(sweep.chunk_nodes) - 1, False, sums[None]
    )

    spun, near_time, steps_time = race(spin, near, steps)
    peak, for_exp = 128 * N / spun, 11 if has_tables(VectorType(LANES)) else 16
    yield "FMA peak", "", f"{peak / 1e9:.1f}", f"{2 * peak / 1e9:.0f} GFLOP/s"
    for name, count, rate in (
        ("near pairs of `cauchy`", "30 and a division for 8 pairs", pairs * 30 / 8 / near_time),
        (
            "node-to-node recursion",
            f"{for_exp} for exp and 4 for the sweeps",
            N * 32 * (for_exp + 4) / steps_time,
        ),
    ):
        yield name, count, f"{rate / 1e9:.1f}", f"{rate / peak:.0%}"


def main() -> None:
    table(
        "A 32-term `ExpSum` on 1e6 random points",
        "Exponents | celerite2 | Sorted, tol 1e-13 | Sorted, tol 1e-10 | Shuffled, tol 1e-10 "
        "| Error: theirs / ours at 1e-13",
        against_celerite(),
    )
    table(
        "Singular kernels on 1e6 shuffled random points, against an FFT on an even grid",
        "Kernel | tol | Terms | Apply | `fftconvolve` | FFT, kernel's transform kept "
        "| Error: theirs / ours",
        against_fft(),
    )
    table(
        "`cauchy` at tol 1e-10: spread, size, planning and memory",
        "1e6 points | Terms | Apply | Against random | Plan and apply | Peak bytes a point | Error",
        spreads(),
    )
    table("`cauchy` against a direct sum", "N | Direct | Plan and apply | Apply", break_even())
    table(
        "Cores and columns, on 1e6 shuffled random points",
        "Kernel | One core | Two cores | Each of 8 columns",
        cores_and_columns(),
    )
    table("Inner loops", "Loop | Operations | 1e9 a second | Of the peak", inner_loops())
