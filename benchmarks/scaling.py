"""Ten times the sizes of the other benchmarks: the growth of time and memory, and Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

import fastops
from approximants import ExpSum, fit_samples
from fastops import kernels

from .support.hamiltonians import well
from .support.harness import ms, peak, table, timed
from .support.operators import diffusion, laplacian

Job = Callable[[], object]


def random(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape)


def kernel_sum(kernel: object) -> Callable[[int], Job]:
    def make(n: int) -> Job:
        x = random(n)
        return lambda: fastops.KernelSum(kernel, x) @ x

    return make


def hankel(n: int) -> Job:
    x = random(n)
    return lambda: fastops.Hankel(x, x) @ x


def samples(n: int) -> Job:
    values = 1 / np.linspace(1, 50, n)
    return lambda: fit_samples(values, 1, tol=1e-10)


def denominators(n: int) -> Job:
    x = 0.5 + 50 * random(2, n)
    return lambda: fastops.denominator_sum(x, x)


def sos(n: int) -> Job:
    """Each index grows alike."""
    unit = (n / 63_840_000) ** (1 / 3)
    shape = [round(unit * size) for size in (100, 380, 1680)]
    factors, levels = random(*shape) - 0.4, (-0.5 - random(shape[0]), 4 * random(shape[1]))
    return lambda: fastops.mp2_energy(factors, *levels, tol=1e-5, same_spin=False)


def packet(n: int) -> Job:
    H, state = well(n)
    return lambda: fastops.evolve(H, state, 0.1, tol=1e-8)


def root(n: int) -> Job:
    A, x = laplacian(n), random(n) - 0.5
    return lambda: fastops.MatrixPower(A, -0.5, tol=1e-8) @ x


def full(n: int) -> Job:
    side = round(n ** (1 / 3))
    x = random(side**3)
    return lambda: fastops.KroneckerInverse([diffusion(side)] * 3) @ x


def axes(n: int) -> Job:
    factors, x = [diffusion(256)] * n, fastops.LowRank([random(256) / 9.3] * n)
    return lambda: fastops.KroneckerInverse(factors).solve(x)


def potential(n: int) -> Job:
    x = random(*[round(n ** (1 / 3))] * 3)
    return lambda: fastops.FreeSpacePotential(x.shape, 1).solve(x)


def caputo(n: int) -> Job:
    t = np.linspace(0, 1, n) ** 2
    return lambda: fastops.caputo(t, t, 0.5)


# The size of the other benchmark, and what the method says that ten times as much costs.
# The Hankel product pads to a power of two, so its transform grows 16 times.
CASES: dict[str, tuple[Callable[[int], Job], int, str]] = {
    "`cauchy`, points": (kernel_sum(kernels.cauchy()), 10**6, "12"),
    "`ExpSum`, points": (kernel_sum(ExpSum(np.ones(32), np.geomspace(1, 1e6, 32))), 10**6, "12"),
    "`Hankel`, rows": (hankel, 2**20, "19"),
    "`fit_samples`, samples": (samples, 10**5, "12"),
    "`denominator_sum`, entries": (denominators, 10**7, "10"),
    "SOS-MP2, factors": (sos, 63_840_000, "22"),
    "`evolve`, points": (packet, 200_000, "10"),
    "`MatrixPower`, rows": (root, 10**5, "12"),
    "`KroneckerInverse`, entries": (full, 2**24, "22"),
    "`KroneckerInverse`, axes": (axes, 1000, "10"),
    "`FreeSpacePotential`, entries": (potential, 2**24, "11"),
    "`caputo`, points": (caputo, 10**6, "12"),
}


def longest_wait(job: Job, seconds: float) -> float:
    """From Ctrl-C to the `KeyboardInterrupt`, at five moments of a job that takes this long."""
    waits = [0.0]
    for delay in seconds * np.linspace(0.05, 0.75, 5):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
        start = time.perf_counter()
        try:
            timer.start()
            job()
            time.sleep(seconds + 1)
        except KeyboardInterrupt:
            waits.append(time.perf_counter() - start - delay)
    return max(waits)


def rows() -> Iterator[list[object]]:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name, (make, size, expected) in CASES.items():
        small = make(size)
        first, before = timed(small)[0], peak(small)
        large = make(10 * size)
        second, after = timed(large)[0], peak(large)
        growth = f"{ms(second)}, {second / first:.1f}x", expected
        memory = f"{after / 1e6:.0f} MB, {after / before:.1f}x"
        yield [name, f"{10 * size:.2g}", *growth, memory, ms(longest_wait(large, second))]
        del large


def main() -> None:
    table("Ten times the size", "What grows | To | Time | In theory | Peak | Ctrl-C", rows())
