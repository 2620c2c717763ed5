"""`MatrixPower`, `MatrixDecay` and their approximants, against dense algebra and SciPy."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse.linalg

from approximants import rational_decay, rational_power
from approximants.rational.real import requests as real_requests
from fastops import MatrixDecay, MatrixPower, expm_multiply

from .support.harness import gap, ms, race, table, timed
from .support.operators import laplacian

TOL = 1e-8


def forget() -> None:
    real_requests.power_of_degree.cache_clear()
    real_requests.decay_of_degree.cache_clear()


def exactly(f: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    """f of the Laplacian, by sine transforms."""
    lines = [4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2 for n in values.shape]
    modes = f(functools.reduce(np.add.outer, lines)) * scipy.fft.dstn(values, 1)
    return scipy.fft.idstn(modes, 1).ravel()


def describe(P: MatrixPower | MatrixDecay) -> str:
    return P.method + f", degree {P.degree}" * bool(P.degree)


def power_row(*shape: int) -> list[object]:
    A, grid = laplacian(*shape), np.random.default_rng(0).standard_normal(shape)
    v = grid.ravel()

    def plan() -> MatrixPower:
        forget()
        return MatrixPower(A, -0.5, tol=TOL)

    def dense() -> np.ndarray:
        values, vectors = scipy.linalg.eigh(A.toarray(), driver="evd", overwrite_a=True)
        return vectors @ (v @ vectors / np.sqrt(values))

    P = plan()
    whole, product = race(lambda: plan() @ v, lambda: P @ v, rounds=5)
    theirs = timed(dense)[0] if len(v) <= 4000 else 0
    peer = f"{ms(theirs)}, {theirs / whole:.3g}x" if theirs else ""
    error = gap(P @ v, exactly(lambda x: x**-0.5, grid))
    return [" x ".join(map(str, shape)), describe(P), ms(whole), ms(product), peer, error]


def decay_row(norm: float, *shape: int) -> list[object]:
    scale, grid = norm / (4 * len(shape)), np.random.default_rng(0).standard_normal(shape)
    A, v = scale * laplacian(*shape), grid.ravel()

    def plan() -> MatrixDecay:
        forget()
        return MatrixDecay(A, 1, tol=TOL)

    def drop_in() -> np.ndarray:
        forget()
        return expm_multiply(-A, v)

    P = plan()
    whole, product, exact = race(lambda: plan() @ v, lambda: P @ v, drop_in, rounds=15)
    theirs, result = timed(lambda: scipy.sparse.linalg.expm_multiply(-A, v))
    expected = exactly(lambda x: np.exp(-scale * x), grid)
    errors = (np.linalg.norm(u - expected) / np.linalg.norm(v) for u in (P @ v, drop_in(), result))
    return [
        " x ".join(map(str, shape)),
        f"{norm:.0e}",
        describe(P),
        ms(whole),
        ms(product),
        f"{ms(theirs)}, {theirs / whole:.3g}x",
        f"{ms(exact)}, {theirs / exact:.1f}x",
        " / ".join(f"{error:.0e}" for error in errors),
    ]


def general_rows() -> Iterator[list[object]]:
    """Neither Hermitian nor skew-Hermitian, so both sides take steps of the Taylor series."""
    rng = np.random.default_rng(0)
    line = laplacian(20_000)
    drift = scipy.sparse.diags_array([1.3, -2, 0.7], offsets=[-1, 0, 1], shape=line.shape).tocsr()
    jumps = scipy.sparse.random_array((20_000, 20_000), density=3e-4, rng=rng, format="csr")
    chain = jumps - scipy.sparse.diags_array(jumps.sum(axis=0))
    waves = scipy.sparse.block_array([[None, scipy.sparse.eye_array(20_000)], [-line, None]])
    for name, A in {
        "Advection and diffusion, t = 100": 100 * drift,
        "The same, t = 0.1": 0.1 * drift,
        "The same, t = 100, as a `LinearOperator`": scipy.sparse.linalg.aslinearoperator(
            100 * drift
        ),
        "A Markov chain, t = 20": 20 * chain,
        "The wave equation, t = 100": 100 * waves.tocsr(),
        "A dense random matrix": rng.standard_normal((300, 300)) / 5,
        "A 2 x 2 matrix": np.array([[-1.0, 2], [1, -2]]),
    }.items():
        v = rng.standard_normal(A.shape[0])
        trace = A.trace() if hasattr(A, "trace") else 100 * drift.trace()
        jobs = [
            functools.partial(scipy.sparse.linalg.expm_multiply, A, v, traceA=trace),
            functools.partial(expm_multiply, A, v),
            functools.partial(expm_multiply, A, v, tol=TOL),
        ]
        theirs, *ours = race(*jobs, rounds=7)
        cells = (f"{ms(seconds)}, {theirs / seconds:.2g}x" for seconds in ours)
        yield [name, len(v), ms(theirs), *cells, gap(jobs[1](), jobs[0]())]


def approximant_rows() -> Iterator[list[object]]:
    for name, job in {
        "exp(-x), tol 1e-8": lambda: rational_decay(tol=1e-8),
        "exp(-x), degree 16": lambda: rational_decay(degree=16),
        "x^-1/2 on [1, 1e4], tol 1e-8": lambda: rational_power(0.5, (1, 1e4), tol=1e-8),
        "x^-0.3 on [1, 1e12], tol 1e-12": lambda: rational_power(0.3, (1, 1e12), tol=1e-12),
    }.items():
        yield name, job().degree, ms(race(lambda job=job: (forget(), job()))[0])


def main() -> None:
    table(
        "A^-1/2 v for Laplacians",
        "Grid | Method | With set-up | Product | Dense `eigh` | Error",
        (power_row(*s) for s in [(5, 5), (20, 20), (60, 60), (500, 500), (64, 64, 64), (10**5,)]),
    )
    cases = [(1, 2000), (1e2, 2000), (1e5, 2000), (1e3, 256, 256)]
    table(
        "exp(-A) v for Laplacians",
        "Grid | Norm | Method | With set-up | Product | SciPy | Our `expm_multiply` | Errors",
        (decay_row(*case) for case in cases),
    )
    table(
        "`expm_multiply` for general matrices",
        "Problem | Rows | SciPy | Ours | Ours, with `tol` | Gap",
        general_rows(),
    )
    table("Real rational approximants", "Request | Degree | Time", approximant_rows())
