"""`MatrixPower`, `MatrixDecay` and their approximants, against dense algebra and SciPy."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse.linalg

from approximants import rational_decay, rational_power
from approximants.rational import real_requests
from fastops import MatrixDecay, MatrixPower, expm_multiply

from .harness import gap, ms, race, table, timed
from .operators import laplacian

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
    table("Real rational approximants", "Request | Degree | Time", approximant_rows())
