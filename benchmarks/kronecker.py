"""`KroneckerInverse` and `FreeSpacePotential` against dense, iterative and multigrid peers."""

import functools
import math
import time
from collections.abc import Iterator

import numpy as np
import pyamg
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.special
from scipy.sparse.linalg import cg

from fastops import FreeSpacePotential, KroneckerInverse, LowRank

from .support.harness import forget_best_sums, gap, ms, peak, race, table
from .support.operators import diffusion, laplacian

TOL = 1e-8


class FastDiagonalisation:
    """Three matrix products each way, which copy nothing, and a table of the reciprocals."""

    def __init__(self, line: scipy.sparse.csr_array, power: float = 1.0) -> None:
        values, self.vectors = scipy.linalg.eigh_tridiagonal(line.diagonal(), line.diagonal(1))
        self.table = values[:, None, None] + np.add.outer(values, values)
        self.table **= -power

    def turn(self, values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        for _ in range(3):
            values = values.reshape(len(matrix), -1).T @ matrix
        return values.reshape(self.table.shape)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        modes = self.turn(rhs, self.vectors)
        modes *= self.table
        return self.turn(modes, self.vectors.T)


def full_row(size: int, power: float, is_dense: bool = False) -> list[object]:
    line, rhs = diffusion(size), np.random.default_rng(0).standard_normal((size,) * 3)
    factor = line
    if is_dense:  # The same spectrum, with no band to exploit.
        turn = np.linalg.qr(rhs[0])[0]
        factor = turn @ line.toarray() @ turn.T
        factor = (factor + factor.T) / 2

    def plan() -> KroneckerInverse:
        forget_best_sums()
        return KroneckerInverse([factor] * 3, power=power, tol=TOL)

    B, peer = plan(), FastDiagonalisation(line, power)
    if is_dense:
        peer.vectors = turn @ peer.vectors
    ours, theirs, our_whole, their_whole = race(
        lambda: B.solve(rhs),
        lambda: peer.solve(rhs),
        lambda: plan().solve(rhs),
        lambda: FastDiagonalisation(line, power).solve(rhs),
        rounds=15,
        pause=0.15 * (size > 32),
    )
    return [
        f"{size}³",
        "dense" if is_dense else "tridiagonal",
        f"{power:g}",
        ms(ours),
        f"{ms(theirs)}, {theirs / ours:.2f}x",
        ms(our_whole),
        f"{ms(their_whole)}, {their_whole / our_whole:.2f}x",
        gap(B.solve(rhs), peer.solve(rhs)),
    ]


def iterative_rows(size: int = 128) -> Iterator[list[object]]:
    """Each peer stops at the first iterate whose error meets the tolerance."""
    line, rhs = diffusion(size), np.random.default_rng(0).standard_normal(size**3)
    matrix = functools.reduce(scipy.sparse.kronsum, [line] * 3).tocsr()
    exact, B = FastDiagonalisation(line).solve(rhs).ravel(), KroneckerInverse([line] * 3, tol=TOL)
    (ours,) = race(lambda: B @ rhs)
    start = time.perf_counter()
    multigrid = pyamg.ruge_stuben_solver(matrix), time.perf_counter() - start
    start = time.perf_counter()
    aggregated = pyamg.smoothed_aggregation_solver(matrix), time.perf_counter() - start
    for name, (levels, setup) in {
        "`cg`": (None, 0.0),
        "PyAMG, classical, in `cg`": multigrid,
        "PyAMG, aggregation, in `cg`": aggregated,
    }.items():
        errors: list[float] = []
        solve = functools.partial(cg, matrix, rhs, M=levels and levels.aspreconditioner())
        solve(rtol=TOL / 100, callback=lambda x, e=errors: e.append(np.linalg.norm(x - exact)))
        steps = 1 + int(np.argmax(np.array(errors) <= TOL * np.linalg.norm(exact)))
        start = time.perf_counter()
        x, _ = solve(rtol=0, maxiter=steps)
        seconds = time.perf_counter() - start
        yield [name, steps, ms(setup), f"{ms(seconds)}, {seconds / ours:.0f}x", gap(x, exact)]


def rank_one_row(size: int) -> list[object]:
    line, vectors = diffusion(size), np.random.default_rng(0).standard_normal((3, size))
    rhs = LowRank(vectors)
    full = rhs.full()

    def ours() -> LowRank:
        forget_best_sums()
        return KroneckerInverse([line] * 3, tol=TOL).solve(rhs)

    def theirs() -> np.ndarray:
        return FastDiagonalisation(line).solve(full)

    low, expanded, dense = race(ours, lambda: ours().full(), theirs, pause=0.15 * (size > 32))
    return [
        f"{size}³",
        ours().rank,
        ms(low),
        f"{ms(dense)}, {dense / low:.3g}x",
        f"{ms(expanded)}, {dense / expanded:.3g}x",
        gap(ours().full(), theirs()),
    ]


def dimension_rows(size: int = 256) -> Iterator[list[object]]:
    def solve(lines: list[scipy.sparse.csr_array], rhs: LowRank) -> LowRank:
        forget_best_sums()
        return KroneckerInverse(lines, tol=TOL).solve(rhs)

    jobs = {}
    for d in 10, 100, 1000:
        rhs = LowRank(np.random.default_rng(0).standard_normal((d, size)))
        distinct = [diffusion(size, 1 + k / d) for k in range(d)]
        jobs[d, "distinct"] = functools.partial(solve, distinct, rhs)
    jobs[d, "repeated"] = functools.partial(solve, distinct[:1] * d, rhs)
    times = dict(zip(jobs, race(*jobs.values(), rounds=5), strict=True))
    peaks = {key: peak(job) for key, job in jobs.items()}
    for key, job in jobs.items():
        yield [
            *key,
            job().rank,
            f"{ms(times[key])}, {times[key] / times[100, 'distinct']:.3g}x",
            f"{peaks[key] / 1e6:.3g} MB, {peaks[key] / peaks[100, 'distinct']:.3g}x",
        ]


def large_rows() -> Iterator[list[object]]:
    """The error is that of the lowest mode's amplitude, which is known in closed form."""
    for size, d in (10**4, 3), (10**5, 3), (10**5, 100):
        line, vector = laplacian(size), np.random.default_rng(0).random(size)
        rhs = LowRank([vector / np.linalg.norm(vector)] * d)
        mode = LowRank([np.sin(np.arange(1, size + 1) * np.pi / (size + 1)) / size**0.5] * d)

        def plan(lines: list[scipy.sparse.csr_array] = [line] * d) -> KroneckerInverse:
            forget_best_sums()
            return KroneckerInverse(lines, tol=TOL)

        B = plan()
        planning, solving = race(plan, functools.partial(B.solve, rhs), rounds=3)
        u, lowest = B.solve(rhs), 4 * d * math.sin(math.pi / 2 / (size + 1)) ** 2
        error = abs(lowest * mode.dot(u) / mode.dot(rhs) - 1)
        yield [size, d, u.rank, ms(planning), ms(solving), f"{error:.0e}"]


def potential_row(size: int) -> list[object]:
    """The peer is the product of Hockney's method, with a kernel that it need not make."""
    x, spacing = np.linspace(-6, 6, size, retstep=True)
    density = LowRank([np.exp(-(x**2)) / math.sqrt(math.pi)] * 3)
    V = FreeSpacePotential(density.shape, spacing, tol=TOL)
    planning, low = race(
        lambda: FreeSpacePotential(density.shape, spacing, tol=TOL).solve(density),
        lambda: V.solve(density),
    )
    r = np.sqrt(x**2 + 2 * x[size // 2] ** 2)
    exact = scipy.special.erf(r) / (4 * np.pi * r)
    error = np.abs(V.solve(density)[:, size // 2, size // 2] / exact - 1).max()
    cells = [f"{size}³", len(V.approximant), f"{error:.0e}", ms(low), ms(planning)]
    if size > 256:
        return [*cells, "", ""]
    full, symbol = density.full(), np.ones((2 * size, 2 * size, size + 1))

    def padded() -> np.ndarray:
        modes = scipy.fft.rfftn(full, [2 * size] * 3, workers=-1)
        modes *= symbol
        return scipy.fft.irfftn(modes, workers=-1, overwrite_x=True)[:size, :size, :size]

    ours, theirs = race(lambda: V.solve(full), padded, rounds=5)
    return [*cells, ms(ours), f"{ms(theirs)}, {theirs / ours:.2g}x"]


def main() -> None:
    cases = [(8, 1), (32, 1), (64, 1), (128, 1), (256, 1), (128, 0.5), (128, 1, True)]
    table(
        "A full right side against fast diagonalisation",
        "Grid | Factors | Power | Solve | NumPy | With set-up | NumPy with set-up | Gap",
        (full_row(*case) for case in cases),
    )
    table("Iterative solvers on 128³", "Peer | Steps | Set-up | Solve | Error", iterative_rows())
    table(
        "A right side of rank one, set-up included",
        "Grid | Rank | Ours | NumPy | Ours, expanded to an array | Gap",
        map(rank_one_row, (32, 128, 256)),
    )
    table("Many dimensions", "d | Factors | Rank | Time | Peak", dimension_rows())
    table("Factors too large to diagonalise", "n | d | Rank | Plan | Solve | Error", large_rows())
    table(
        "The potential of a Gaussian charge",
        "Grid | Gaussians | Error | Rank one | With set-up | Full | Padded `scipy.fft`",
        map(potential_row, (64, 128, 256, 4096)),
    )
